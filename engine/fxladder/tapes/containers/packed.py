"""Rows held in little memory."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from fxladder.tapes.cells import WorkbookNumber
from fxladder.tapes.containers.source import Row


class PackedRows(Sequence[Row]):
    """Rows as one string each, which takes a fifth of the memory."""

    def __init__(self, rows: Iterable[Row] = ()) -> None:
        self._lines = array("Q")
        self._packed: list[str | list[str]] = []
        for line, cells in rows:
            self.append(line, cells)

    def append(self, line: int, cells: list[str]) -> None:
        self._lines.append(line)
        text = "\n".join(cells)
        is_whole = text.count("\n") == len(cells) - 1 and WorkbookNumber not in map(type, cells)
        self._packed.append(text if is_whole else cells)

    def __len__(self) -> int:
        return len(self._lines)

    def __iter__(self) -> Iterator[Row]:
        return zip(self._lines, map(_unpacked, self._packed), strict=True)

    def __getitem__(self, at: Any) -> Any:
        if isinstance(at, slice):
            return [self[n] for n in range(len(self))[at]]
        return self._lines[at], _unpacked(self._packed[at])

    def drained(self) -> Iterator[Row]:
        """The rows for the last time. Each is freed as it is given."""
        self._packed.reverse()
        return ((line, _unpacked(self._packed.pop())) for line in self._lines)


def _unpacked(row: str | list[str]) -> list[str]:
    return row.split("\n") if isinstance(row, str) else row
