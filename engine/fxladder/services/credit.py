"""The net open position with a client or a provider, which a credit limit bounds."""

from collections import defaultdict
from collections.abc import Callable
from datetime import date
from decimal import Decimal

from fxladder.book.ledger.chains import Terms
from fxladder.desk import legs
from fxladder.messages.money import EXACT, ZERO
from fxladder.model.parameters import MILLION

LEAST_CLOSED_SHARE = 0.98  # A deal closes if the position falls by this share of its size.

PriceOf = Callable[[str], float | None]


class OpenPosition:
    """What the deals come to in each currency, by value date. It changes `amounts` in place."""

    def __init__(self, amounts: dict[date, dict[str, Decimal]] | None = None) -> None:
        self._amounts = {} if amounts is None else amounts

    def post(self, terms: Terms, value_date: date, sign: int) -> None:
        """Add a deal to the position (sign +1), or remove it (sign -1)."""
        amounts = self._amounts.setdefault(value_date, {})
        move = EXACT.add if sign > 0 else EXACT.subtract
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
        """The net open position, in millions of the reference; None if a price is lacking.

        It is the larger of the longs and the shorts. A deal counts until the end of its value date,
        and settling can uncover a later deal, so this is the peak from now until all have settled.
        """
        positions_m = self._as_deals_settle_m(today, price_of)
        return None if positions_m is None else max(positions_m)

    def _as_deals_settle_m(self, today: date, price_of: PriceOf) -> list[float] | None:
        """The position left after each value date, latest first: from zero to the position now."""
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
