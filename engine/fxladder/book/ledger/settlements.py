"""What is still to settle, by value date and by counterparty."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import reduce
from heapq import nsmallest
from itertools import accumulate

from fxladder.book.ledger.balances import Ledger
from fxladder.book.ledger.chains import Amounts, Posting
from fxladder.book.part import PartState
from fxladder.messages import encode
from fxladder.messages.money import EXACT, ZERO, negated, plain_amounts, summed
from fxladder.messages.outbound import Settlement, Settlements

MOST_DATES = 40


@dataclass
class SettlementState(PartState):
    unsettled_from: date = date.min


class Unsettled:
    """The amounts of the deals whose value dates have not passed.

    `lines` is keyed `fills/DATE/VENUE` and `trades/DATE/CLIENT`. A line is replaced and never
    changed in place, so that a copy of the dictionary shows which lines to store.
    """

    def __init__(self, state: SettlementState, lines: dict[str, Amounts], ledger: Ledger) -> None:
        self._state = state
        self._lines = lines
        self._ledger = ledger
        self._totals: dict[str, Amounts] = {}  # By date.
        for key, amounts in lines.items():
            day = key.split("/")[1]
            self._totals[day] = summed(self._totals.get(day, {}), amounts)

    def add(self, postings: Iterable[Posting]) -> None:
        for posting in postings:
            ticket = posting.ticket
            if ticket and ticket.value_date and ticket.value_date >= self._state.unsettled_from:
                day = ticket.value_date.isoformat()
                kind = "fills" if posting.terms.is_hedge else "trades"
                _post(self._lines, f"{kind}/{day}/{ticket.counterparty or ''}", posting)
                _post(self._totals, day, posting)

    def begin_day(self, today: date) -> None:
        """Forget the lines that have settled."""
        self._state.unsettled_from, first = today, today.isoformat()
        for key in [key for key in self._lines if key.split("/")[1] < first]:
            del self._lines[key]
        self._totals = {day: amounts for day, amounts in self._totals.items() if day >= first}

    def settlements(self, most_lines: int, most_bytes: float = math.inf) -> Settlements:
        """The balances by value date, and the first lines by counterparty. Venues come first."""
        by_date = sorted(self._totals.items())
        unsettled: Amounts = reduce(summed, self._totals.values(), {})
        later: Amounts = reduce(summed, (amounts for _, amounts in by_date[MOST_DATES:]), {})
        lines = [self._line(key) for key in nsmallest(most_lines, self._lines)]
        sizes = accumulate(len(encode(line)) for line in lines)
        lines = lines[: sum(size <= most_bytes for size in sizes)]
        return Settlements(
            earlier=plain_amounts(summed(self._ledger.balances, negated(unsettled))),
            by_date={day: _shown(amounts) for day, amounts in by_date[:MOST_DATES]},
            by_counterparty=lines,
            later=plain_amounts(later),
            left_out=len(self._lines) - len(lines),
        )

    def _line(self, key: str) -> Settlement:
        kind, day, name = key.split("/", 2)
        client, venue = (None, name) if kind == "fills" else (name, None)
        return Settlement(day, _shown(self._lines[key]), client, venue)


def _post(table: dict[str, Amounts], key: str, posting: Posting) -> None:
    terms, amounts = posting.terms, dict(table.get(key, ()))
    base, quote = terms.pair[:3], terms.pair[3:]
    move = EXACT.add if posting.sign > 0 else EXACT.subtract
    amounts[base] = move(amounts.get(base, ZERO), terms.base_amount)
    amounts[quote] = move(amounts.get(quote, ZERO), terms.quote_amount)
    table[key] = amounts
    if not any(amounts.values()):
        del table[key]


def _shown(amounts: Amounts) -> dict[str, str]:
    return plain_amounts({code: amounts[code] for code in sorted(amounts) if amounts[code]})
