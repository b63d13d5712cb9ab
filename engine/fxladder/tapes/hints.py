"""The user's hints on how to read files."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import tzinfo
from decimal import Decimal
from typing import Literal

from fxladder.desk import Desk
from fxladder.desk.value_dates import Calendar

# An empty book, one that the deals are compared with, or one that may already have some of them.
Book = Literal["new", "compared", "unseen"]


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
    ignore_tags: str | None = None  # --ignore-tags 9001,9002
    encoding: str | None = None  # --encoding
    columns: Mapping[str, str] = field(default_factory=dict)  # --columns time=Stamp,bid=3
    desk_pairs: frozenset[str] = frozenset()  # How the desk names its pairs and feeds.
    calendar: Calendar = field(default_factory=Calendar)  # It tells a forward from spot.
    book: Book = "new"  # It decides what becomes of an amendment without its trade.
    keeps_forwards: bool = False  # Forwards and legs of swaps count, if they have a value date.

    def for_desk(self, desk: Desk) -> "Hints":
        pairs = frozenset([*desk.pairs, *desk.feeds()])
        return replace(self, desk_pairs=pairs, calendar=Calendar(desk))

    @property
    def flags(self) -> list[str]:
        """The command-line flags of the hints that were given."""
        given = (name for name in OPTIONS if getattr(self, name))
        return [f"--{name.replace('symbols', 'symbol').replace('_', '-')}" for name in given]


# The hints that a user may give. The rest come from the desk and the command.
_NOT_OPTIONS = "desk_pairs", "calendar", "book", "keeps_forwards"
OPTIONS = [f.name for f in fields(Hints) if f.name not in _NOT_OPTIONS]
