"""What is still to settle, by value date and by counterparty."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import reduce
from heapq import nsmallest
from itertools import accumulate

from fxladder.book.ledger.balances import Ledger
from fxladder.book.ledger.chains import Amounts, Posting, Terms
from fxladder.book.part import PartState
from fxladder.messages import encode
from fxladder.messages.money import EXACT, negated, plain_amounts, summed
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
            _post(self._totals, key.split("/")[1], amounts)

    def add(self, postings: Iterable[Posting]) -> None:
        """Post deals that are alike together, which costs far less than one at a time."""
        alike: dict[tuple[date, bool, str | None, str, int], list[Terms]] = defaultdict(list)
        for posting in postings:
            if (ticket := posting.ticket) and (settles := ticket.value_date):
                terms, party = posting.terms, ticket.counterparty
                alike[settles, terms.is_hedge, party, terms.pair, posting.sign].append(terms)
        for (settles, is_hedge, party, pair, sign), deals in alike.items():
            if settles >= self._state.unsettled_from:
                amounts, kind = _total(pair, sign, deals), "fills" if is_hedge else "trades"
                _post(self._lines, f"{kind}/{settles}/{party or ''}", amounts)
                _post(self._totals, str(settles), amounts)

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


def _total(pair: str, sign: int, deals: list[Terms]) -> Amounts:
    base = reduce(EXACT.add, [terms.base_amount for terms in deals])
    quote = reduce(EXACT.add, [terms.quote_amount for terms in deals])
    amounts = {pair[:3]: base, pair[3:]: quote}
    return amounts if sign > 0 else negated(amounts)


def _post(table: dict[str, Amounts], key: str, amounts: Amounts) -> None:
    if total := summed(table.pop(key, {}), amounts):
        table[key] = total


def _shown(amounts: Amounts) -> dict[str, str]:
    return plain_amounts(dict(sorted(amounts.items())))
