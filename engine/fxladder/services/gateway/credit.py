"""A client's net open position, which its credit limit bounds."""

from collections import defaultdict
from collections.abc import Callable
from datetime import date
from decimal import Decimal

from fxladder.book.ledger.balances import Terms
from fxladder.desk import legs
from fxladder.messages.money import EXACT, ZERO
from fxladder.model.parameters import MILLION


class OpenPosition:
    """What the client's deals come to in each currency, by value date."""

    def __init__(self) -> None:
        self._amounts: dict[date, dict[str, Decimal]] = defaultdict(dict)

    def post(self, terms: Terms, value_date: date, sign: int) -> None:
        """Put a deal in (+1), or take it out again (-1)."""
        amounts, move = self._amounts[value_date], EXACT.add if sign > 0 else EXACT.subtract
        moves = zip(legs(terms.pair), (terms.base_amount, terms.quote_amount), strict=True)
        for code, amount in moves:
            amounts[code] = move(amounts.get(code, ZERO), amount)
        if not any(amounts.values()):
            del self._amounts[value_date]

    def millions(self, today: date, price_of: Callable[[str], float | None]) -> float | None:
        """The larger of the longs and the shorts, in the reference; None if a price is lacking.

        A deal counts until the trading day of its value date has ended. A later deal that it
        offsets then stands alone, so this is the worst of now and of each of those times.
        """
        net: dict[str, Decimal] = defaultdict(Decimal)
        worst = 0.0
        for value_date in sorted((day for day in self._amounts if day >= today), reverse=True):
            for code, amount in self._amounts[value_date].items():
                net[code] = EXACT.add(net[code], amount)
            worths = [
                float(amount) * (price_of(code) or 0) for code, amount in net.items() if amount
            ]
            if not all(worths):
                return None
            worst = max(worst, sum(w for w in worths if w > 0), -sum(w for w in worths if w < 0))
        return worst / MILLION
