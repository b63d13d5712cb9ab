"""The book's balances at the end of a period, beside a back office's."""

from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from math import isqrt
from typing import NamedTuple

from fxladder.book.ledger.chains import Amounts
from fxladder.desk import Desk
from fxladder.messages.money import EXACT, ZERO, minor_units, negated, summed
from fxladder.operations.history import Adjustment, History
from fxladder.operations.reconciliation.adjustments import sets_of
from fxladder.operations.reconciliation.breaks import total
from fxladder.operations.reconciliation.standing import BookDeals


class Balance(NamedTuple):
    """One currency on both sides. They agree if they differ by less than `tolerance`."""

    filed: Decimal | None
    booked: Decimal
    tolerance: Decimal

    @property
    def difference(self) -> Decimal:
        """The file's balance less the book's. A currency that the file lacks counts as zero."""
        return EXACT.subtract(self.filed or ZERO, self.booked)

    @property
    def agrees(self) -> bool:
        return abs(self.difference) < self.tolerance


def compare_balances(
    desk: Desk, filed: Amounts, history: History, to_us: int, undone: list[list[Adjustment]]
) -> dict[str, Balance]:
    """Each currency that either side holds. `undone` has the adjustments that were reversed."""
    codes = sorted({*history.balances, *filed})
    units = {code: Decimal(1).scaleb(-minor_units(code, desk)) for code in codes}
    later = total(each.amounts for each in history.adjustments if each.ts_us >= to_us)
    unrounded: Counter[str] = Counter()
    for deal in BookDeals(desk, history.ledger):
        if deal.dealt_us >= to_us:
            later = summed(later, deal.amounts)
            continue
        for code, amount in deal.amounts.items():
            if code in units and EXACT.remainder(amount, units[code]):
                unrounded[code] += 1
    booked = summed(history.balances, negated(later))

    # A back office rounds each deal, and the errors add up as a random walk does.
    tolerances = {code: unit * (1 + isqrt(unrounded[code])) for code, unit in units.items()}

    def without(mistakes: Sequence[Amounts]) -> dict[str, Balance]:
        held = summed(booked, negated(total(mistakes)))
        return {
            code: Balance(filed.get(code), held.get(code, ZERO), tolerance)
            for code, tolerance in tolerances.items()
            if code in filed or code in held
        }

    # An adjustment that was reversed only after the end was a mistake, or else cash that went out
    # and came back. Only the file can tell which.
    made = (total(each.amounts for each in some if each.ts_us < to_us) for some in undone)
    readings = map(without, [[], *sets_of(list(filter(None, made)))])
    return min(readings, key=lambda balances: sum(not each.agrees for each in balances.values()))
