"""Checking a deal or adjustment against the market and limits, to find any part in question."""

import math
from decimal import Decimal
from functools import cache
from typing import Literal, NamedTuple

from msgspec import Struct

from fxladder.book.ledger.chains import Amounts, Posting
from fxladder.book.risk.limits import RiskLimits
from fxladder.desk import Desk, legs
from fxladder.desk.schema import DAY_US
from fxladder.market.rates import Rates
from fxladder.messages.money import minor_units
from fxladder.model.parameters import BP, MILLION, Model

POSITION_LIMITS_IN_A_DEAL = 3
DEVIATIONS_WITH_AGE = 5
UNPRICED = math.nan, math.nan, math.nan  # NaN fails every comparison.


# The first three hold whole amounts, and the last two what a wrong price added to a real deal.
Account = Literal["trades", "fills", "adjustments", "trade_prices", "fill_prices"]


class Booking(Struct):
    """What a deal or adjustment added to the balances, and what is needed to judge it."""

    account: Account
    amounts: Amounts  # A deal's are its base and then its quote.
    ts_us: int
    price: float | None = None
    dealt_in_base: bool = True
    was_ordered: bool = False  # A fill within what one of our own orders still lacked.
    has_points: bool = False


class Objection(NamedTuple):
    account: Account
    in_question: Amounts
    cause: str
    has_points: bool = False


class MarketCheck:
    def __init__(self, desk: Desk, model: Model, rates: Rates, limits: RiskLimits) -> None:
        self._desk = desk
        self._model = model
        self._rates = rates
        self._limits = limits
        self._tolerance = cache(self._tolerance_of)

    @property
    def currencies_priced(self) -> int:
        return len(self._rates.prices)

    def can_judge(self, booking: Booking) -> bool:
        return booking.amounts.keys() <= self._rates.prices.keys()

    def suspects(self, postings: list[Posting]) -> list[Posting]:
        """The deals that fail a quick check of size and price, and so need the full one."""
        prices, largest = self._rates.prices, self._limits.smallest_position_m * MILLION
        markets = {
            pair: (prices[pair[:3]], prices[pair[3:]], min(self._tolerance(pair), 1) / 2)
            for pair in {posting.terms.pair for posting in postings}
            if pair[:3] in prices and pair[3:] in prices
        }
        suspects = []
        for posting in postings:
            base, quote, tolerance = markets.get(posting.terms.pair, UNPRICED)
            value = posting.base_units * base
            if not (
                abs(value) <= largest
                and abs(value + posting.quote_units * quote) <= tolerance * abs(value)
                and abs(float(posting.terms.price) * quote / base - 1) <= tolerance
            ):
                suspects.append(posting)
        return suspects

    def objection(self, booking: Booking) -> Objection | None:
        prices = self._rates.prices
        values = {code: float(amount) * prices[code] for code, amount in booking.amounts.items()}
        objection = self._off_market(booking, booking.price, values) if booking.price else None
        if booking.was_ordered:  # Skip the size check, as the limit may have just been lowered.
            return objection
        for code, value in values.items():
            if objection:
                value -= float(objection.in_question.get(code, 0)) * prices[code]
            limit_m = self._limits.in_force.position.get(code, math.inf)
            if (value_m := abs(value) / MILLION) > POSITION_LIMITS_IN_A_DEAL * limit_m:
                cause = f"moves {value_m:,.1f} M of {code}, whose limit is {limit_m:,.1f} M"
                return Objection(booking.account, booking.amounts, cause)
        return objection

    def _off_market(
        self, booking: Booking, price: float, values: dict[str, float]
    ) -> Objection | None:
        (base, quote), prices = values, self._rates.prices
        mid, edge = prices[base] / prices[quote], values[base] + values[quote]
        price_gap = max(price / mid, mid / price) - 1
        smaller = min(abs(values[base]), abs(values[quote]))
        tolerance = self._tolerance(base + quote)
        if price_gap <= tolerance and abs(edge) <= tolerance * smaller:
            return None

        apart_us, shares = zip(*(self._rates.leeway(c, booking.ts_us) for c in values), strict=True)
        deviation = self._desk.volatility_bp_of(base + quote) * BP * (max(apart_us) / DAY_US) ** 0.5
        tolerance += sum(shares) + DEVIATIONS_WITH_AGE * deviation
        rounding = sum(prices[code] / 10 ** minor_units(code, self._desk) for code in values)
        if price_gap > tolerance:
            code = quote if booking.dealt_in_base else base
            cause = f"is at {price:.9g}, and the market in {base}{quote} at {mid:.6g}"
        elif abs(edge) > tolerance * smaller + rounding:
            code = max(values, key=lambda each: abs(values[each]))  # Either leg may be the error.
            amounts = " for ".join(f"{float(abs(x)):,.2f} {c}" for c, x in booking.amounts.items())
            cause = f"exchanges {amounts}, and the market is at {mid:.6g}"
        else:
            return None
        excess = f"{edge / prices[code]:.{minor_units(code, self._desk)}f}"
        account: Account = "fill_prices" if booking.account == "fills" else "trade_prices"
        return Objection(account, {code: Decimal(excess)}, cause)

    def _tolerance_of(self, pair: str) -> float:
        """How far from a fresh, calm market a deal may be, as a share of the price."""
        desk = self._desk
        if desk.trades.off_market_bp:
            return desk.trades.off_market_bp * BP
        feeds = [feed for code in legs(pair) for feed, _ in desk.route(code)]
        jump_bp, markup = max(map(desk.jump_bp_of, feeds)), 0.0
        if flows := self._model.flows.get(pair):
            # An upper bound on the markups of a flat book.
            markup = float(((2 + abs(flows.alpha)) / flows.beta + flows.zeta).max())
        return max(desk.volatility_bp_of(pair), 2 * jump_bp) * BP + markup
