"""A client's net open position, which its credit limit bounds."""

from collections import defaultdict
from collections.abc import Callable
from datetime import date
from decimal import Decimal

from fxladder.book.ledger.balances import Terms
from fxladder.desk import legs
from fxladder.messages.money import EXACT
from fxladder.model.parameters import MILLION


class OpenPosition:
    """What the client's unsettled deals come to in each currency, by value date."""

    def __init__(self) -> None:
        self._amounts: dict[date, dict[str, Decimal]] = defaultdict(lambda: defaultdict(Decimal))

    def post(self, terms: Terms, value_date: date, sign: int) -> None:
        """Put a deal in (+1), or take it out again (-1)."""
        amounts, move = self._amounts[value_date], EXACT.add if sign > 0 else EXACT.subtract
        for code, amount in _legs_of(terms):
            amounts[code] = move(amounts[code], amount)

    def millions(
        self, today: date, price_of: Callable[[str], float | None], after: Terms | None = None
    ) -> float | None:
        """The larger of the longs and the shorts, in the reference; None if a price is lacking.

        A deal counts until the trading day of its value date has ended.
        """
        for settled in [value_date for value_date in self._amounts if value_date < today]:
            del self._amounts[settled]
        net: dict[str, Decimal] = defaultdict(Decimal)
        held = [item for amounts in self._amounts.values() for item in amounts.items()]
        for code, amount in held + (_legs_of(after) if after else []):
            net[code] = EXACT.add(net[code], amount)
        longs = shorts = 0.0
        for code, amount in net.items():
            if amount:
                if not (price := price_of(code)):
                    return None
                longs += max(float(amount), 0) * price
                shorts -= min(float(amount), 0) * price
        return max(longs, shorts) / MILLION


def _legs_of(terms: Terms) -> list[tuple[str, Decimal]]:
    return list(zip(legs(terms.pair), (terms.base_amount, terms.quote_amount), strict=True))
