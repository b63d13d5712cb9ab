"""The market as the book sees it: a price for each currency, and a touch for each pair."""

from collections import Counter
from typing import NamedTuple

from fxladder.book.state import Tick
from fxladder.desk import Desk, legs, micros
from fxladder.messages import Rate
from fxladder.model.parameters import BP

MAX_CLOCK_LEAD_US = 5_000_000

Route = list[tuple[str, int]]


class Market(NamedTuple):
    bid: float
    mid: float
    ask: float
    fresh_until_us: int


class Rates:
    """`prices` (in the reference) and `markets` hold what is known, fresh or not."""

    def __init__(self, desk: Desk, ticks: dict[str, Tick]) -> None:
        self.prices = {desk.reference: 1.0}
        self.markets: dict[str, Market] = {}
        self._ticks = ticks
        self._crossed_tolerance = desk.rates.crossed_tolerance_bp * BP
        self._currency_routes = {code: desk.route(code) for code in desk.currencies}
        self._pair_routes = {pair: _pair_route(desk, pair) for pair in desk.pairs}
        self._stale_after_us: dict[str, int] = {}
        for feed in desk.feeds():
            own = desk.pairs[feed].stale_after_s if feed in desk.pairs else None
            self._stale_after_us[feed] = micros(own or desk.rates.stale_after_s)
        self._currencies_on = _users(self._currency_routes, desk.feeds())
        self._pairs_on = _users(self._pair_routes, desk.feeds())
        self._moved = set(desk.feeds())
        self.reprice()

    def take(self, rate: Rate, now_us: int) -> str:
        """Note a rate, and return the name under which to count it."""
        if rate.pair not in self._stale_after_us:
            return "rates_unused"
        # A stamp far in the future would stay fresh for ever, and lock out the ticks after it.
        # So would one stored by an earlier leader whose clock was ahead of ours.
        latest_us, last = now_us + MAX_CLOCK_LEAD_US, self._ticks.get(rate.pair)
        ts_us = now_us if rate.ts_us > latest_us else rate.ts_us
        if last and rate.ts_us < last.ts_us <= latest_us:
            return "rates_out_of_order"
        mid = (rate.bid + rate.ask) / 2
        usable = rate.tradable and rate.bid - rate.ask <= self._crossed_tolerance * mid
        if usable or last is None:
            self._ticks[rate.pair] = Tick(min(rate.bid, mid), max(rate.ask, mid), ts_us, usable)
        else:
            self._ticks[rate.pair] = Tick(last.bid, last.ask, ts_us, usable)
        self._moved.add(rate.pair)
        return "rates"

    def reprice(self) -> set[str]:
        """Bring prices and markets up to the rates taken, and return the pairs that they touch."""
        priced_before = len(self.prices)
        pairs: set[str] = set()
        for feed in self._moved:
            pairs.update(self._pairs_on[feed])
            for code in self._currencies_on[feed]:
                if market := self._along(self._currency_routes[code]):
                    self.prices[code] = market.mid
        self._moved.clear()
        if len(self.prices) > priced_before:
            pairs = set(self._pair_routes)
        for pair in pairs:
            market, (base, quote) = self._along(self._pair_routes[pair]), legs(pair)
            if market and base in self.prices and quote in self.prices:
                self.markets[pair] = market
        return pairs

    def last_fresh_us(self) -> int:
        """When every market will be stale, if no rate comes."""
        return max([market.fresh_until_us for market in self.markets.values()], default=0)

    def ticked_since(self, code: str, ts_us: int) -> bool:
        """Whether every rate behind a currency's price has had a usable tick since then."""
        ticks = [self._ticks.get(feed) for feed, _ in self._currency_routes.get(code, [])]
        return all(tick and tick.usable and tick.ts_us >= ts_us for tick in ticks)

    def _along(self, route: Route) -> Market | None:
        """The market made by dealing through each pair of a route in turn."""
        bid = mid = ask = 1.0
        expiries_us = []
        for feed, power in route:
            tick = self._ticks.get(feed)
            if tick is None:
                return None
            tick_mid = (tick.bid + tick.ask) / 2
            if power > 0:
                bid, mid, ask = bid * tick.bid, mid * tick_mid, ask * tick.ask
            else:
                bid, mid, ask = bid / tick.ask, mid / tick_mid, ask / tick.bid
            expiries_us.append(tick.ts_us + self._stale_after_us[feed] if tick.usable else 0)
        return Market(bid, mid, ask, min(expiries_us))


def _pair_route(desk: Desk, pair: str) -> Route:
    """The feeds behind a pair. Those that its currencies share cancel: NOKSEK needs no EURUSD."""
    if desk.pairs[pair].own_rate:
        return [(pair, 1)]
    base, quote = legs(pair)
    powers = Counter(dict(desk.route(base)))
    powers.subtract(dict(desk.route(quote)))
    return [(feed, power) for feed, power in powers.items() if power]


def _users(routes: dict[str, Route], feeds: list[str]) -> dict[str, list[str]]:
    return {feed: [name for name, route in routes.items() if feed in dict(route)] for feed in feeds}
