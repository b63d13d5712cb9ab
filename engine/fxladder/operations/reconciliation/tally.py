"""What the paired deals add up to, so that those which agree need not be kept."""

from array import array
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal

from fxladder.book.ledger.chains import Amounts
from fxladder.messages.money import EXACT, summed
from fxladder.operations.reconciliation.comparison import Tolerance, compare_tickets
from fxladder.operations.reconciliation.deal import StandingDeal
from fxladder.operations.reconciliation.standing import Blotter, BookDeals


class Group:
    """The matches that share a pair and both tickets. `filed` and `booked` are the first."""

    def __init__(
        self, filed: StandingDeal, booked: StandingDeal, blotter: Blotter, book: BookDeals
    ) -> None:
        self.filed, self.booked = filed, booked
        self.tickets = compare_tickets(filed, booked, book, files_mark_fills=blotter.has_fills)
        self.is_chosen = any(
            blotter.parties.has(deal.terms.is_hedge, deal.counterparty) for deal in (filed, booked)
        )
        self.count = 0
        self.times_us = array("q")  # In the book, of the matches that are certain.
        self.rounding = [Decimal(0), Decimal(0)]


class Tally:
    """Counts each match. A match is compared if either of its deals is in the period and chosen."""

    def __init__(self, blotter: Blotter, book: BookDeals, tolerance: Tolerance) -> None:
        self._blotter, self._book, self._tolerance = blotter, book, tolerance
        self._groups: dict[object, Group] = {}
        self.outside_period = self.of_others = 0

    def compare(self, filed: StandingDeal, booked: StandingDeal) -> tuple[Group, list[str]]:
        """A match's group, and the fields in which its two deals differ."""
        ours = booked.terms
        key = ours.pair, ours.is_hedge, booked.ticket, filed.terms.is_hedge, filed.ticket
        if not (group := self._groups.get(key)):
            group = self._groups[key] = Group(filed, booked, self._blotter, self._book)
        return group, self._tolerance.differences(filed, booked)

    def group_if_agreed(self, filed: StandingDeal, booked: StandingDeal) -> Group | None:
        group, fields = self.compare(filed, booked)
        return None if fields or group.tickets.different else group

    def add_agreed(self, group: Group, filed: StandingDeal, booked: StandingDeal) -> None:
        if self.add(group, filed, booked):
            self.add_rounding(group, filed, booked)

    def add(
        self, group: Group, filed: StandingDeal, booked: StandingDeal, *, is_certain: bool = True
    ) -> bool:
        """Count a match, and return whether it is one of those compared."""
        if not (filed.in_period or booked.in_period):  # They may lie either side of the edge.
            self.outside_period += 1
        elif not group.is_chosen:
            self.of_others += 1
        else:
            group.count += 1
            if is_certain:
                group.times_us.append(booked.dealt_us)
            return True
        return False

    def add_rounding(self, group: Group, filed: StandingDeal, booked: StandingDeal) -> None:
        theirs, ours, sums = filed.terms, booked.terms, group.rounding
        if theirs.base_amount != ours.base_amount:
            sums[0] = EXACT.add(sums[0], EXACT.subtract(theirs.base_amount, ours.base_amount))
        if theirs.quote_amount != ours.quote_amount:
            sums[1] = EXACT.add(sums[1], EXACT.subtract(theirs.quote_amount, ours.quote_amount))

    @property
    def groups(self) -> Iterator[Group]:
        return (group for group in self._groups.values() if group.count)

    @property
    def booked(self) -> Iterator[StandingDeal]:
        """One of the book's deals from each group, compared or not."""
        return (group.booked for group in self._groups.values())

    @property
    def count(self) -> int:
        return sum(group.count for group in self.groups)

    @property
    def has_a_fill(self) -> bool:
        return any(group.booked.terms.is_hedge for group in self.groups)

    @property
    def rounding(self) -> Amounts:
        total: Amounts = {}
        for group in self.groups:
            total = summed(total, dict(zip(group.booked.amounts, group.rounding, strict=True)))
        return dict(sorted(total.items()))

    @property
    def fields_not_compared(self) -> dict[str, dict[str, int]]:
        """For each field, how many matches lack it, by the side that does."""
        counts: Counter[tuple[str, str]] = Counter()
        for group in self.groups:
            counts.update(dict.fromkeys(group.tickets.not_compared, group.count))
        by_field: dict[str, dict[str, int]] = {}
        for (name, side), count in sorted(counts.items()):
            by_field.setdefault(name, {})[side] = count
        return by_field
