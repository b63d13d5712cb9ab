"""The bytes and lines of a file, plain or inside gzip or zip."""

import codecs
import gzip
import io
import lzma
import os
import re
import stat
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property, lru_cache, partial
from pathlib import Path, PurePath
from types import SimpleNamespace
from typing import IO, Any, cast

from fxladder.errors import UserError
from fxladder.tapes.reading import Reading
from fxladder.text import encoding_of, printable

HEAD_BYTES = 65_536
MAX_LINE_CHARACTERS = 1 << 20
MAX_BLANK_LINES = 1 << 21  # In a row. Excel may save a million empty rows.
MAX_BLANK_CHARACTERS = 1 << 26
MAX_MEMBERS = 20_000  # Two years of a pair's hours.
MAX_DIRECTORY_BYTES = 500 * MAX_MEMBERS

_SHORT_LINE = 200  # Shorter lines skip the checks of length.
_UNDECODED = re.compile("[\udc80-\udcff]").search  # What `surrogateescape` leaves.
_NOT_CP1252 = re.compile("[\udc81\udc8d\udc8f\udc90\udc9d]").search
_LOCAL_HEADER = struct.Struct("<26xHH")  # Ends with the lengths of a member's name and extras.
_DAMAGE = (
    *(OSError, EOFError, NotImplementedError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile, struct.error),
)

Row = tuple[int, list[str]]  # Its number in the file, and its cells, trimmed.


class Source:
    """One file, or one member of a zip. It can be opened any number of times."""

    def __init__(
        self,
        path: Path,
        entry: zipfile.ZipInfo | None = None,
        encoding: str | None = None,
        size: int = 0,
    ) -> None:
        self.path = path
        self._entry = entry
        self.member = entry.filename if entry else None
        self.name = printable(f"{path}:{self.member}" if entry else str(path))
        self.size = size  # On disk.
        self.bytes_read = 0
        self.reading = Reading()
        self.encoding = encoding
        self.cut_line = 0  # The number of a last line that was found cut short.
        self.may_be_empty = False  # Its header alone shows that it is whole.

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
        return codecs.getincrementaldecoder(self._codec)("replace").decode(self.head)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            with ExitStack() as stack:
                file: IO[bytes] = stack.enter_context(io.BufferedReader(_Counted(self)))
                if self._entry:
                    file = stack.enter_context(_open_member(file, self._entry))
                zipped = file.read(2) == b"\x1f\x8b"
                file.seek(0)
                yield cast(IO[bytes], gzip.GzipFile(fileobj=file)) if zipped else file
        except _DAMAGE as error:
            cause = getattr(error, "strerror", None) or f"the file is damaged: {error}"
            raise UserError(f"{self.name}: {cause}") from None

    @contextmanager
    def text(self, errors: str = "strict") -> Iterator[IO[str]]:
        """The file opened as text, with every line end as a line feed."""
        if self.encoding:
            is_given = self._codec == encoding_of(b"", self.encoding)
            origin = "--encoding" if is_given else "its byte-order mark, not --encoding"
            self.reading.note("text", f"in {self._told}, from {origin}")
        elif not self._codec.startswith("utf"):
            self.reading.note("text", f"assumed to be {self._told}; --encoding sets another")
        with self.open() as file:
            try:
                yield io.TextIOWrapper(file, self._codec, errors)
            except UnicodeError:
                raise self._not_decoded(self.name) from None

    def lines(self) -> Iterator[tuple[int, str]]:
        """The number and stripped text of each line that is not blank."""
        last = 0
        for number, line in enumerate(self.whole_lines(), start=1):
            if stripped := line.strip():
                yield (last := number), stripped
            elif number - last > MAX_BLANK_LINES:
                raise self.too_blank(last)

    def whole_lines(self) -> Iterator[str]:
        """Every line, with its spaces and its end."""
        with self.text("surrogateescape") as text:
            read_line, spaces = partial(text.readline, MAX_LINE_CHARACTERS + 1), 0
            for number, line in enumerate(iter(read_line, ""), start=1):
                if len(line) > _SHORT_LINE:
                    spaces += len(line) * line.isspace()
                    self._check_length(number, len(line), spaces)
                if not line.isascii() and _UNDECODED(line):
                    raise self._not_decoded(f"{self.name}, line {number}", line)
                yield line

    def _check_length(self, number: int, characters: int, spaces: int) -> None:
        if characters > MAX_LINE_CHARACTERS:
            raise UserError(
                f"{self.name}, line {number}: the line is too long, "
                f"at over {MAX_LINE_CHARACTERS:,} characters"
            )
        if spaces > MAX_BLANK_CHARACTERS:
            raise UserError(
                f"{self.name}, line {number}: its blank lines hold over "
                f"{MAX_BLANK_CHARACTERS:,} characters; delete them"
            )

    def too_blank(self, last_line: int) -> UserError:
        return UserError(
            f"{self.name}: over {MAX_BLANK_LINES:,} blank lines follow line {last_line}; "
            "delete them"
        )

    @cached_property
    def _codec(self) -> str:
        head = self.head
        while len(self.head) == HEAD_BYTES and head[-1:] >= b"\x80":
            head = head[:-4]  # So that it does not end inside a character.
        return encoding_of(head, self.encoding)

    @property
    def _told(self) -> str:
        return self._codec.removesuffix("-sig")

    def _not_decoded(self, place: str, line: str = "") -> UserError:
        # Latin-1 has a character for every byte, which cp1252 has not.
        other = "cp1252" if self._told != "cp1252" and not _NOT_CP1252(line) else "latin-1"
        if encoding_of(self.head, other) == self._codec:
            remedy = ", though the file's byte-order mark says so; save it again"
        else:
            remedy = f"; give its code page, as in --encoding {other}"
        return UserError(f"{place}: the text is not {self._told}{remedy}")


def _open_member(file: IO[bytes], entry: zipfile.ZipInfo) -> IO[bytes]:
    """Open a zip member directly, since `ZipFile` would reread the directory for each one."""
    file.seek(entry.header_offset)
    file.seek(sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))), os.SEEK_CUR)
    return cast(IO[bytes], zipfile.ZipExtFile(file, "r", entry))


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


def members_of(file: IO[bytes], name: str) -> list[zipfile.ZipInfo]:
    """The files in a zip."""
    too_many = UserError(f"{name}: the zip has over {MAX_MEMBERS:,} members; split it")

    def read(size: int = -1) -> bytes:  # `ZipFile` takes the whole directory in one read.
        if size > MAX_DIRECTORY_BYTES:
            raise too_many
        return file.read(size)

    bounded: Any = SimpleNamespace(read=read, seek=file.seek, tell=file.tell)
    with zipfile.ZipFile(bounded) as archive:
        members = [entry for entry in archive.infolist() if not entry.filename.endswith("/")]
    if len(members) > MAX_MEMBERS:
        raise too_many
    if any(entry.flag_bits & 1 for entry in members):
        raise UserError(f"{name}: the zip has a password; unpack it first")
    return members


def sources_in(path: Path, encoding: str | None) -> list[Source]:
    try:
        "a".encode(encoding or "ascii").decode(encoding or "ascii", "replace")
    except (LookupError, ValueError):
        raise UserError(f"--encoding: {encoding!r:.40} is not a code page such as cp1250") from None
    try:
        if not stat.S_ISREG((status := path.stat()).st_mode):
            raise UserError(f"{path}: this is not a file")
        if zipfile.is_zipfile(path):
            with path.open("rb") as file:
                members = {entry.filename: entry for entry in members_of(file, str(path))}
            if "[Content_Types].xml" not in members:  # A workbook is a zip too.
                return [
                    Source(path, entry, encoding, entry.compress_size)
                    for name, entry in members.items()
                    if not name.startswith("__MACOSX/")
                ]
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError) as error:
        raise UserError(f"{path}: the file is damaged: {error}") from None
    return [Source(path, None, encoding, status.st_size)]
