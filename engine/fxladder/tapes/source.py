"""The bytes and lines of a file, plain or inside gzip or zip."""

import gzip
import io
import os
import stat
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial
from pathlib import Path, PurePath
from typing import IO, Any, cast

from fxladder.errors import UserError
from fxladder.tapes.reading import Reading
from fxladder.text import encoding_of

HEAD_BYTES = 65_536
MAX_LINE_CHARACTERS = 1 << 20

Row = tuple[int, list[str]]  # Its number in the file, and its cells, trimmed.


class Source:
    """One file, or one member of a zip. It can be opened any number of times."""

    def __init__(
        self, path: Path, member: str | None = None, encoding: str | None = None, size: int = 0
    ) -> None:
        self.path = path
        self.member = member
        self.name = f"{path}:{member}" if member else str(path)
        self.size = size  # On disk.
        self.bytes_read = 0
        self.reading = Reading()
        self.encoding = encoding

    @property
    def full_path(self) -> PurePath:
        """The absolute path with any zip member, where vendors put the pair and the day."""
        return self.path.absolute() / (self.member or "")

    @property
    def lower_path(self) -> str:
        return PurePath(os.path.normpath(self.full_path)).as_posix().lower()

    @property
    def share_read(self) -> float:
        return min(1.0, self.bytes_read / self.size) if self.size else 1.0

    @property
    def head(self) -> bytes:
        return _head(self)

    @property
    def head_text(self) -> str:
        return self.head.decode(encoding_of(self.head), errors="replace")

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            with ExitStack() as stack:
                file: IO[bytes] = stack.enter_context(io.BufferedReader(_Counted(self)))
                if self.member:
                    file = stack.enter_context(zipfile.ZipFile(file).open(self.member))
                zipped = file.read(2) == b"\x1f\x8b"
                file.seek(0)
                yield cast(IO[bytes], gzip.GzipFile(fileobj=file)) if zipped else file
        except (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError) as error:
            cause = getattr(error, "strerror", None) or f"the file is damaged: {error}"
            raise UserError(f"{self.name}: {cause}") from None

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line that is not blank, stripped, after its number."""
        with self.open() as file:
            text = io.TextIOWrapper(file, self.encoding or encoding_of(self.head))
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


class _Counted(io.FileIO):
    def __init__(self, source: Source) -> None:
        super().__init__(source.path)
        self._source = source

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._source.bytes_read += count or 0
        return count


@lru_cache(maxsize=4)  # Not kept on each source: there may be thousands.
def _head(source: Source) -> bytes:
    with source.open() as file:
        return file.read(HEAD_BYTES)


def sources_in(path: Path, encoding: str | None) -> list[Source]:
    try:
        if not stat.S_ISREG((status := path.stat()).st_mode):
            raise UserError(f"{path}: this is not a file")
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                members = {i.filename: i for i in archive.infolist() if not i.is_dir()}
            if any(info.flag_bits & 1 for info in members.values()):
                raise UserError(f"{path}: the zip has a password; unpack it first")
            if "[Content_Types].xml" not in members:  # A workbook is a zip too.
                return [
                    Source(path, name, encoding, info.compress_size)
                    for name, info in members.items()
                    if not name.startswith("__MACOSX/")
                ]
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    except zipfile.BadZipFile as error:
        raise UserError(f"{path}: the file is damaged: {error}") from None
    return [Source(path, None, encoding, status.st_size)]
