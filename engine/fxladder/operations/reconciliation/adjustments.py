"""Which adjustments have been reversed, and which were made in place of a break's deal."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import chain, combinations, islice, pairwise
from typing import NamedTuple, TypeVar

from fxladder.book.ledger.chains import Amounts
from fxladder.messages.money import EXACT, ZERO, negated
from fxladder.operations.history import Adjustment
from fxladder.operations.reconciliation.breaks import Break, total

MOST_TRIED = 500  # Of the sets of several deals or adjustments, for one adjustment.
MOST_ROUNDED = Decimal("0.01")  # The share of an amount that a person may have rounded away.
ALIKE = Decimal("0.05")

T = TypeVar("T")


class StandIn(NamedTuple):
    """Adjustments that moved the balances just as mending these breaks would."""

    adjustments: list[Adjustment]
    breaks: list[Break]


def reversals(adjustments: list[Adjustment]) -> list[list[Adjustment]]:
    """Each set of adjustments that its last one undoes exactly."""
    undone: list[list[Adjustment]] = []
    earlier: list[Adjustment] = []
    for last in adjustments:
        opposite = total([negated(last.amounts)])
        fitting = [each for each in reversed(earlier) if _shares_currency(each.amounts, opposite)]
        found = (some for some in sets_of(fitting) if total(a.amounts for a in some) == opposite)
        if some := next(found, None):
            undone.append([*some, last])
            earlier = [each for each in earlier if each not in some]
        else:
            earlier.append(last)
    return undone


def stand_ins(standing: list[Adjustment], breaks: list[Break], within_us: int) -> list[StandIn]:
    """The adjustments that stand for breaks. Marks each break for which that is unclear."""
    found, rest = [], {each: net for each in breaks if (net := each.net)} if standing else {}
    legs = [each for each in standing if len(each.amounts) == 1]  # A deal may have taken two.
    for some in chain(([each] for each in standing), map(list, pairwise(legs))):
        if any(each not in standing for each in some):
            continue
        amounts, made_us = total(each.amounts for each in some), some[0].ts_us + within_us
        fitting = [
            each
            for each, net in rest.items()
            if each.dealt_us <= made_us and _shares_currency(net, amounts)
        ]
        for deals in sets_of(fitting) if len(amounts) > 1 else ():
            if _is_rounded(amounts, total(rest[each] for each in deals)):
                found.append(StandIn(some, list(deals)))
                standing = [each for each in standing if each not in some]
                rest = {each: net for each, net in rest.items() if each not in deals}
                break
    for adjustment in standing:
        earlier = {b: net for b, net in rest.items() if b.dealt_us <= adjustment.ts_us + within_us}
        together = total(earlier.values())
        for each, net in earlier.items():
            if not each.left_out and _may_include(adjustment.amounts, net, together):
                each.left_out = (
                    f"adjustment {adjustment.id} may stand for it; reverse that with `fxladder "
                    f"adjust`, or if it stands for no deal, give --accept {adjustment.id}"
                )
    return _mendable(found)


def _mendable(found: list[StandIn]) -> list[StandIn]:
    """The stand-ins with no break left out. An adjustment is reversed whole, or not at all."""
    for stand_in in found:
        if blocked := next((each for each in stand_in.breaks if each.left_out), None):
            for each in stand_in.breaks:
                each.left_out = each.left_out or f"one adjustment stands for it and {blocked.id}"
    return [stand_in for stand_in in found if not stand_in.breaks[0].left_out]


def sets_of(items: Sequence[T]) -> Iterator[Sequence[T]]:
    """Each item alone, all of them, and then as many other sets as may be tried."""
    yield from ([item] for item in items)
    if len(items) > 1:
        yield items
    sizes = range(2, len(items))
    yield from islice(chain.from_iterable(combinations(items, n) for n in sizes), MOST_TRIED)


def _shares_currency(one: Amounts, other: Amounts) -> bool:
    return not one.keys().isdisjoint(other)


def _is_rounded(typed: Amounts, exact: Amounts) -> bool:
    """Whether each typed amount is the exact one, to the last digit that is not zero."""
    for code in typed.keys() | exact.keys():
        amount = typed.get(code, ZERO)
        last_digit = Decimal(1).scaleb(int(EXACT.normalize(amount).as_tuple().exponent))
        leeway = max(Decimal(1), min(last_digit, MOST_ROUNDED * abs(amount)))
        if abs(amount - exact.get(code, ZERO)) >= leeway:
            return False
    return True


def _may_include(adjusted: Amounts, net: Amounts, together: Amounts) -> bool:
    """Whether an adjustment looks like a deal in a break's currencies, or like one of its legs."""
    is_exchange = len({amount.is_signed() for amount in adjusted.values()}) > 1
    if is_exchange and _shares_currency(adjusted, net):
        return True
    return any(
        abs(adjusted[code] - amounts.get(code, ZERO)) <= ALIKE * abs(adjusted[code])
        for code in adjusted.keys() & net.keys()
        for amounts in (net, together)
    )
