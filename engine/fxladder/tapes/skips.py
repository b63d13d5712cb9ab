"""The rows that give no message: why, and how many."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from fxladder.text import printable

LINES_NAMED = 5


class Skip(Exception):
    """Raised for a row that gives no message. The text is the reason, and quotes none of it."""


class NoDeal(Skip):
    """Raised for a row that was understood, and holds no new spot FX deal."""


# The reasons for passing over a deal that was understood.
NOT_SPOT, NOT_DONE = "not spot", "not a done deal"
REPEAT = "a repeat of an earlier deal"
UNCHANGED = "an amendment that changes nothing"
UNDERSTOOD = NOT_SPOT, NOT_DONE, REPEAT, UNCHANGED


@dataclass
class _Skipped:
    count: int = 0
    unread: int = 0
    lines: list[int] = field(default_factory=list)


class SkippedRows:
    """The rows that gave no message, by file and reason."""

    def __init__(self) -> None:
        self._skipped: dict[tuple[str, str], _Skipped] = {}

    def note(self, file: str, line: int, reason: str, *, no_deal: bool = False) -> None:
        """Count a skipped row. `reason` is one of a few; see `NoDeal`."""
        skipped = self._skipped.setdefault((file, reason), _Skipped())
        skipped.count += 1
        skipped.unread += not no_deal
        if len(skipped.lines) < LINES_NAMED and line not in skipped.lines:
            skipped.lines.append(line)

    def add(self, other: "SkippedRows") -> None:
        for key, more in other._skipped.items():
            self._skipped[key] = more  # A file given twice has the same rows.

    @property
    def reasons(self) -> set[str]:
        return {reason for _, reason in self._skipped}

    @property
    def count(self) -> int:
        return sum(skipped.count for skipped in self._skipped.values())

    @property
    def unread(self) -> int:
        """How many of the skipped rows may hold a deal."""
        return sum(skipped.unread for skipped in self._skipped.values())

    def sentences(self) -> Iterator[str]:
        for (file, reason), skipped in self._skipped.items():
            lines = ", ".join(map(str, skipped.lines))
            if skipped.count > len(skipped.lines) == LINES_NAMED:
                lines += ", ..."
            yield printable(f"{file}: skipped {skipped.count:,}: {reason} (line {lines})")
