"""A client's net open position, which its credit limit bounds."""

from collections import defaultdict
from collections.abc import Callable
from datetime import date
from decimal import Decimal

from fxladder.book.ledger.balances import Terms
from fxladder.desk import legs
from fxladder.messages.money import EXACT, ZERO
from fxladder.model.parameters import MILLION

LEAST_CLOSED_SHARE = 0.98  # Of a closing deal. The rest allows for the profit or loss on it.

PriceOf = Callable[[str], float | None]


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

    def allows(
        self, terms: Terms, value_date: date, today: date, price_of: PriceOf, limit_m: float
    ) -> bool:
        """Whether a deal stays within the limit, or else only closes what is open.

        A swap into other currencies adds nothing to the position, but is new risk all the same.
        """
        before_m = self._as_deals_settle_m(today, price_of)
        self.post(terms, value_date, +1)
        after_m = self._as_deals_settle_m(today, price_of)
        self.post(terms, value_date, -1)
        if before_m is None or after_m is None:
            return after_m is not None and max(after_m) <= limit_m
        size_m = abs(float(terms.base_amount)) * (price_of(terms.pair[:3]) or 0) / MILLION
        closes = before_m[-1] - after_m[-1] >= LEAST_CLOSED_SHARE * size_m
        return max(after_m) <= (max(limit_m, *before_m) if closes else limit_m)

    def millions(self, today: date, price_of: PriceOf) -> float | None:
        """The larger of the longs and the shorts, in the reference; None if a price is lacking.

        A deal counts until the trading day of its value date has ended. A later deal that it
        offsets then stands alone, so this is the worst of now and of each of those times.
        """
        positions_m = self._as_deals_settle_m(today, price_of)
        return None if positions_m is None else max(positions_m)

    def _as_deals_settle_m(self, today: date, price_of: PriceOf) -> list[float] | None:
        """The position after each value date, from the last, which leaves none, back to now."""
        net: dict[str, Decimal] = defaultdict(Decimal)
        positions_m = [0.0]
        for value_date in sorted((day for day in self._amounts if day >= today), reverse=True):
            for code, amount in self._amounts[value_date].items():
                net[code] = EXACT.add(net[code], amount)
            worths = [
                float(amount) * (price_of(code) or 0) for code, amount in net.items() if amount
            ]
            if not all(worths):
                return None
            longs, shorts = sum(w for w in worths if w > 0), -sum(w for w in worths if w < 0)
            positions_m.append(max(longs, shorts) / MILLION)
        return positions_m
