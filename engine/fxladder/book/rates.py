"""The market as the book sees it: a price for each currency, and a touch for each pair."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from fxladder.book.state import Tick
from fxladder.desk import Desk, legs, micros
from fxladder.messages import Rate
from fxladder.model.parameters import BP

NEVER_US = 2**62
MAX_CLOCK_LEAD_US = 200_000
REPEAT_COUNTS_AFTER_US = 1_000_000
TICKS_TO_FOLLOW_A_JUMP = 3

Route = list[tuple[str, int]]


class Market(NamedTuple):
    bid: float
    mid: float
    ask: float
    fresh_until_us: int


class Rates:
    """`prices` (in the reference) and `markets` hold what is known, fresh or not.

    Given `jumps`, it holds there each tick that is too far from the last, until it is confirmed.
    """

    def __init__(
        self, desk: Desk, ticks: dict[str, Tick], jumps: dict[str, list[Tick]] | None = None
    ) -> None:
        self.prices = {desk.reference: 1.0}
        self.S = np.array([float(code == desk.reference) for code in desk.codes])  # 0 if unknown.
        self._index = {code: i for i, code in enumerate(desk.codes)}
        self.markets: dict[str, Market] = {}
        self._ticks = ticks
        self._jumps = jumps
        self._crossed_tolerance = desk.rates.crossed_tolerance_bp * BP
        self._currency_routes = {code: desk.route(code) for code in desk.currencies}
        self._pair_routes = {pair: _pair_route(desk, pair) for pair in desk.pairs}
        self._stale_after_us: dict[str, int] = {}
        self._largest_ratio: dict[str, float] = {}
        for feed in desk.feeds():
            own = desk.pairs[feed].stale_after_s if feed in desk.pairs else None
            self._stale_after_us[feed] = micros(own or desk.rates.stale_after_s)
            self._largest_ratio[feed] = 1 + desk.jump_bp_of(feed) * BP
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
        tick = Tick(min(rate.bid, mid), max(rate.ask, mid), ts_us, usable)
        sound = tick
        if last:
            sound = self._past_jump_filter(rate.pair, tick, last) if usable else last
        self._ticks[rate.pair] = tick if sound is tick else Tick(sound.bid, sound.ask, ts_us, False)
        self._moved.add(rate.pair)
        return "rates_held" if usable and sound is not tick else "rates"

    def unfit(self, pairs: list[str], now_us: int) -> dict[str, str]:
        """The reason for each of these pairs whose market is not one to deal on."""
        reasons, markets = {}, self.markets
        for pair in pairs:
            if pair not in markets:
                reasons[pair] = "no_rate"
            elif markets[pair].fresh_until_us <= now_us:
                held = any(feed in (self._jumps or ()) for feed, _ in self._pair_routes[pair])
                reasons[pair] = "rate_jump" if held else "stale_rate"
        return reasons

    def reprice(self) -> set[str]:
        """Bring prices and markets up to the rates taken, and return the pairs that they touch."""
        pairs: set[str] = set()
        if not self._moved:
            return pairs
        priced_before = len(self.prices)
        for feed in self._moved:
            pairs.update(self._pairs_on[feed])
            for code in self._currencies_on[feed]:
                if market := self._along(self._currency_routes[code]):
                    self.prices[code] = self.S[self._index[code]] = market.mid
        self._moved.clear()
        if len(self.prices) > priced_before:
            pairs = set(self._pair_routes)
        all_priced = len(self.prices) == len(self._index)
        for pair in pairs:
            market = self._along(self._pair_routes[pair])
            if market and (all_priced or all(code in self.prices for code in legs(pair))):
                self.markets[pair] = market
        return pairs

    def last_fresh_us(self) -> int:
        """When every market will be stale, if no rate comes."""
        return max([market.fresh_until_us for market in self.markets.values()], default=0)

    def ticked_since(self, code: str, ts_us: int) -> bool:
        """Whether every rate behind a currency's price has had a usable tick since then."""
        ticks = [self._ticks.get(feed) for feed, _ in self._currency_routes.get(code, [])]
        return all(tick and tick.usable and tick.ts_us >= ts_us for tick in ticks)

    def _past_jump_filter(self, feed: str, tick: Tick, last: Tick) -> Tick:
        """The tick itself if it is believed; else the one by which to value the position."""
        if self._jumps is None:
            return tick
        if not self._near(feed, tick, last):
            held = self._jumps.setdefault(feed, [])
            same_us = [each.ts_us for each in held if each.mid == tick.mid]
            if same_us and tick.ts_us < same_us[-1] + REPEAT_COUNTS_AFTER_US:
                return last  # A bad tick that is merely sent again confirms nothing.
            held[:] = [*held, tick][-TICKS_TO_FOLLOW_A_JUMP:]
            if len(held) < TICKS_TO_FOLLOW_A_JUMP:
                return last
            if not any(self._near(feed, tick, other) for other in held[:-1]):
                # The market has left, and not yet settled. No one tick can move the median far.
                return replace(sorted(held, key=lambda each: each.mid)[len(held) // 2])
        self._jumps.pop(feed, None)
        return tick

    def _near(self, feed: str, tick: Tick, other: Tick) -> bool:
        largest = self._largest_ratio[feed]
        return 1 / largest <= tick.mid / other.mid <= largest

    def _along(self, route: Route) -> Market | None:
        """The market made by dealing through each pair of a route in turn."""
        bid = mid = ask = 1.0
        fresh_until_us = NEVER_US
        for feed, power in route:
            tick = self._ticks.get(feed)
            if tick is None:
                return None
            its_mid = (tick.bid + tick.ask) / 2
            if power > 0:
                bid, mid, ask = bid * tick.bid, mid * its_mid, ask * tick.ask
            else:
                bid, mid, ask = bid / tick.ask, mid / its_mid, ask / tick.bid
            expiry_us = tick.ts_us + self._stale_after_us[feed] if tick.usable else 0
            if expiry_us < fresh_until_us:
                fresh_until_us = expiry_us
        return Market(bid, mid, ask, fresh_until_us)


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
