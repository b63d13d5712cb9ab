"""The side of each deal in a table, as the client's."""

from functools import cache
from itertools import combinations

from fxladder.messages.inbound import Side
from fxladder.tapes.cells import AmbiguousInput
from fxladder.tapes.deals.layouts import LEGS, SIGNS, DealLayout, holds_signs
from fxladder.tapes.deals.rules import OPPOSITE
from fxladder.tapes.hints import Hints
from fxladder.tapes.reading import Reading, beside
from fxladder.tapes.skips import Skip
from fxladder.tapes.tables.columns import Columns
from fxladder.tapes.tables.words import side_named, whose
from fxladder.tapes.ticks.layouts import holds_both_sides


class Sides:
    """Reads each deal's side. Raises `AmbiguousInput` if no column gives it, or two disagree."""

    def __init__(
        self, columns: Columns, layout: DealLayout, hints: Hints, reading: Reading, has_legs: bool
    ) -> None:
        self._columns, self._given, self._reading = columns, hints.side_of, reading
        self._is_signed = not (has_legs or "side" in columns)
        self._codes = SIGNS if "side" in columns and holds_signs(columns["side"]) else layout.sides
        owners = {whose(columns.heading(name)) for name in (LEGS if has_legs else ["side"])}
        if len(owners := owners - {None}) > 1:
            raise AmbiguousInput("the two legs are named for different parties; rename one")
        self._owner = next(iter(owners), None)
        if self._is_signed:
            self._check_signs(layout)
        elif not has_legs and "side" not in columns.given:
            self._check_others()
        self.of_client = cache(self._of_client)  # The same few words come on every row.

    @property
    def are_ours(self) -> bool:
        return (self._owner or self._given) == "dealer"

    def check_dealt_in_quote(self) -> None:
        """Refuse a sign for a deal in the quote currency, unless the user has confirmed it."""
        columns = self._columns
        if self._codes is SIGNS and "side" not in columns.given:
            raise AmbiguousInput(
                f"the sign in {columns['side'].label} may be of the pair, or of the dealt "
                f"currency; if it is of that, give {columns.flag(side=columns['side'])}"
            )
        self._reading.note("a side is of the dealt currency,", "also where that is the second")

    def _of_client(self, text: str, is_positive: bool) -> Side:
        side = side_named(self._codes.get(text, text))
        if self._is_signed:
            side = "buy" if is_positive else "sell"
        if side is None:
            raise Skip("the side is not a word for buy or sell")
        if side == "buy" and not is_positive:
            raise Skip("a buy of a negative amount")
        if owner := whose(text) or self._owner:
            overruled = beside("--side-of", self._given, owner)
            self._reading.note("sides", f"are the {owner}'s, as the file says{overruled}")
        elif owner := self._given:
            self._reading.note("sides", f"are the {owner}'s, by --side-of")
        else:
            raise AmbiguousInput(
                "the file does not say whose side this is; "
                "give --side-of client or --side-of dealer"
            )
        return side if owner == "client" else OPPOSITE[side]

    def _check_signs(self, layout: DealLayout) -> None:
        columns = self._columns
        amounts = columns["amount" if "amount" in columns else "base"].values
        if not (layout.is_signed or "side" in columns.given or any(a[0] in "-(−" for a in amounts)):
            sides = [column for column in columns.unknown if any(map(side_named, column.values))]
            what = "no column names the side and holds words such as buy and sell"
            raise AmbiguousInput(
                f"{columns.lacks(what, side=sides[0] if sides else 'N')} ; "
                f"or if a sale would be negative, give {columns.flag(side='')}"
                + "".join(
                    f" ; if the rows are bids and asks, give {columns.flag(bid_or_ask=column)}"
                    for column in filter(holds_both_sides, columns.unknown)
                )
            )
        told = ", by --columns" if "side" in columns.given else ""
        self._reading.note("side", f"from the sign of the amount{told}")

    def _check_others(self) -> None:
        first = self._columns["side"]
        # Beside another side, a `Type` of `S` is spot. One that names no party yields.
        rivals = [
            other
            for other in self._columns.others("side")
            if not other.name.endswith("type") or "buy" in map(side_named, other.values)
            if whose(other.heading) or not self._owner
        ]
        for one, other in combinations([first, *rivals], 2):
            both = zip(map(side_named, one.cells), map(side_named, other.cells), strict=True)
            if {a == b for a, b in both if a and b} - {whose(one.heading) == whose(other.heading)}:
                raise self._columns.either("side", *sorted((one, other), key=lambda c: c.place))
