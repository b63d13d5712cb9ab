"""A day's file while it is being written."""

import zlib
from pathlib import Path
from typing import BinaryIO

from fxladder.operations.archive.folder import sync

GZIP = 16 + zlib.MAX_WBITS
LEVEL = 4
COPY_BYTES = 1 << 20


class Draft:
    """A gzip file of several members, any run of which can be copied without being unpacked."""

    def __init__(self, file: BinaryIO) -> None:
        self.name = Path(file.name).name
        self._file = file
        self._member = zlib.compressobj(LEVEL, wbits=GZIP)
        self._has_text = False

    def write(self, text: bytes) -> None:
        self._file.write(self._member.compress(text))
        self._has_text = True

    def end_member(self) -> int:
        """End the member being written, and return where the next will start."""
        if self._has_text:
            self._file.write(self._member.flush())
            self._member, self._has_text = zlib.compressobj(LEVEL, wbits=GZIP), False
        return self._file.tell()

    def copy(self, source: Path, start: int = 0) -> None:
        """Append another draft's members, from this byte on."""
        self.end_member()
        with source.open("rb") as file:
            file.seek(start)
            self._file.writelines(iter(lambda: file.read(COPY_BYTES), b""))

    def flush(self) -> None:
        self.end_member()
        sync(self._file)

    def close(self) -> None:
        self._file.close()
