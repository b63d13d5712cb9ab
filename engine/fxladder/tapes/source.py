"""The bytes and lines of a file, plain or inside gzip or zip."""

import gzip
import io
import stat
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from pathlib import Path, PurePath
from typing import IO, cast

from fxladder.errors import UserError
from fxladder.text import encoding_of

HEAD_BYTES = 65_536
MAX_LINE_CHARACTERS = 1 << 20


class Source:
    """One file, or one member of a zip. It can be opened any number of times."""

    def __init__(self, path: Path, member: str | None = None, encoding: str | None = None) -> None:
        self.path = path
        self.member = member
        self.name = f"{path}:{member}" if member else str(path)
        self._encoding = encoding

    @property
    def full_path(self) -> PurePath:
        """Vendors put the pair and the day in the names of folders, files and members."""
        return self.path.absolute() / (self.member or "")

    @cached_property
    def head(self) -> bytes:
        with self.open() as file:
            return file.read(HEAD_BYTES)

    @cached_property
    def head_text(self) -> str:
        return self.head.decode(encoding_of(self.head), errors="replace")

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            with ExitStack() as stack:
                file: IO[bytes] = stack.enter_context(self.path.open("rb"))
                if self.member:
                    file = stack.enter_context(zipfile.ZipFile(file).open(self.member))
                zipped = file.read(2) == b"\x1f\x8b"
                file.seek(0)
                yield cast(IO[bytes], gzip.GzipFile(fileobj=file)) if zipped else file
        except (OSError, EOFError, zlib.error, zipfile.BadZipFile) as error:
            cause = getattr(error, "strerror", None) or f"the file is damaged: {error}"
            raise UserError(f"{self.name}: {cause}") from None

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line that is not blank, stripped, after its number."""
        with self.open() as file:
            text = io.TextIOWrapper(file, self._encoding or encoding_of(self.head))
            number = 0
            try:
                read_line = partial(text.readline, MAX_LINE_CHARACTERS + 1)
                for number, line in enumerate(iter(read_line, ""), start=1):
                    if len(line) > MAX_LINE_CHARACTERS:
                        raise UserError(f"{self.name}, line {number}: the line is too long")
                    if stripped := line.strip():
                        yield number, stripped
            except UnicodeError:
                raise UserError(
                    f"{self.name}: the text after line {number} is not Unicode; "
                    "give its code page with --encoding"
                ) from None


def sources_in(path: Path, encoding: str | None) -> list[Source]:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise UserError(f"{path}: this is not a file")
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                members = [info.filename for info in archive.infolist() if not info.is_dir()]
            if "[Content_Types].xml" not in members:  # A workbook is a zip too.
                return [Source(path, member, encoding) for member in members]
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    return [Source(path, None, encoding)]
