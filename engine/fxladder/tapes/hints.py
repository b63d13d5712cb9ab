"""The user's hints on how to read files, and the count of the rows that were skipped."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import tzinfo
from decimal import Decimal
from typing import Literal

from fxladder.desk import Desk
from fxladder.desk.value_dates import Calendar
from fxladder.text import printable

LINES_NAMED = 5


@dataclass(frozen=True)
class Hints:
    """How to read files that do not say for themselves. The comments name the flags."""

    pair: str | None = None  # --pair
    timezone: tzinfo | None = None  # --timezone
    date_order: Literal["dmy", "mdy"] | None = None  # --date-order
    decimal_mark: Literal[".", ","] | None = None  # --decimal-mark
    side_of: Literal["client", "dealer"] | None = None  # --side-of
    symbols: Mapping[str, str] = field(default_factory=dict)  # --symbol 4001=EURUSD
    contract_size: Decimal | None = None  # --contract-size
    id_prefix: str | None = None  # --id-prefix
    encoding: str | None = None  # --encoding
    columns: Mapping[str, str] = field(default_factory=dict)  # --columns time=Stamp,bid=3
    desk_pairs: frozenset[str] = frozenset()  # How the desk names its pairs and feeds.
    calendar: Calendar = field(default_factory=Calendar)  # It tells a forward from spot.

    def for_desk(self, desk: Desk) -> "Hints":
        pairs = frozenset([*desk.pairs, *desk.feeds()])
        return replace(self, desk_pairs=pairs, calendar=Calendar(desk))

    @property
    def flags(self) -> list[str]:
        """The command-line flags of the hints that were given."""
        given = (name for name in OPTIONS if getattr(self, name))
        return [f"--{name.replace('symbols', 'symbol').replace('_', '-')}" for name in given]


# The hints that a user may give. The rest come from the desk.
OPTIONS = [each.name for each in fields(Hints) if each.name not in ("desk_pairs", "calendar")]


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
        """Count a skipped row. `reason` is one of a few; see `deals.NoDeal`."""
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
            lines = ", ".join(map(str, skipped.lines)) + ", ..." * (
                skipped.count > len(skipped.lines) == LINES_NAMED
            )
            yield printable(f"{file}: skipped {skipped.count:,}: {reason} (line {lines})")
