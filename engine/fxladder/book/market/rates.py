"""The market as the book sees it: a price for each currency, and a touch for each pair."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from fxladder.book.market.circuit_breaker import SLOT_US
from fxladder.book.market.feeds import Feed
from fxladder.book.market.refusals import EVERY_FEED, NEVER_US, Refusals
from fxladder.book.risk.alarms import Complaints
from fxladder.book.state import SHOCK_HALT, BookState
from fxladder.desk import Desk, legs
from fxladder.messages import Rate
from fxladder.model.parameters import BP

MAX_CLOCK_LEAD_US = 200_000
WIDEST_LEEWAY = 0.02  # Else one absurd tick would excuse a deal at any price.

Route = list[tuple[str, int]]


class Market(NamedTuple):
    """It may be hedged in until `fresh_until_us`. `Rates.unfit` says whether it may be quoted."""

    bid: float
    mid: float
    ask: float
    fresh_until_us: int

    @property
    def half_spread(self) -> float:
        """From the mid to the further side, as a share of the mid."""
        return max(self.ask - self.mid, self.mid - self.bid) / self.mid


class Rates:
    """`prices` (in the reference) and `markets` hold what is believed, fresh or not."""

    def __init__(self, desk: Desk, state: BookState | None = None) -> None:
        state = state or BookState()
        self.prices = {desk.reference: 1.0}
        self.S = np.array([float(code == desk.reference) for code in desk.codes])  # 0 if unknown.
        self.markets: dict[str, Market] = {}
        self.cautious: set[str] = set()  # The pairs that are coming back from a fast market.
        self.closed_feeds: set[str] = set()  # By the schedule. Their ticks are not a market's.
        self._index = {code: i for i, code in enumerate(desk.codes)}
        self._ticks, self._jumps = state.ticks, state.jumps
        self._refusals = Refusals(state.refusals)
        self._feeds = {name: Feed(desk, name, state) for name in desk.feeds()}
        self._currency_routes = {code: desk.route(code) for code in desk.currencies}
        self._legs = {pair: through_legs(desk, pair) for pair in desk.pairs}
        self._routes = self._legs | {n: [(n, 1)] for n, p in desk.pairs.items() if p.own_rate}
        crosses = [pair for pair, route in self._routes.items() if route != self._legs[pair]]
        self._carry = {pair: desk.carry_bp_of(pair) * BP for pair in crosses}
        self._currencies_on = {
            name: [code for code, route in self._currency_routes.items() if name in dict(route)]
            for name in self._feeds
        }
        self._pairs_on = {
            name: [p for p in desk.pairs if name in dict(self._routes[p] + self._legs[p])]
            for name in self._feeds
        }
        self._pairs_under_breaker = {name: set(pairs) for name, pairs in self._pairs_on.items()}
        for code, route in self._currency_routes.items():
            self._pairs_under_breaker[route[0][0]] |= {p for p in desk.pairs if code in legs(p)}
        self._troubled: dict[str, Feed] = {}  # Those blown out, or whose breaker has tripped.
        self._cross_gaps: dict[str, float] = {}
        self._moved = set(self._feeds)
        self.reprice()

    def take(self, rate: Rate, now_us: int) -> str:
        """Note a rate, and return the name under which to count it."""
        if (feed := self._feeds.get(rate.pair)) is None:
            return "rates_unused"
        # A stamp far in the future would stay fresh for ever, and lock out the ticks after it.
        # So would one stored by an earlier leader whose clock was ahead of ours.
        latest_us, last = now_us + MAX_CLOCK_LEAD_US, self._ticks.get(rate.pair)
        if last and rate.pair in self.closed_feeds:  # A first tick at least values a position.
            return "rates_unused"
        ts_us = now_us if rate.ts_us > latest_us else rate.ts_us
        if last and rate.ts_us < last.ts_us <= latest_us:
            if rate.tradable:
                self.refuse(rate.pair, now_us)
                return "rates_out_of_order"
            ts_us = last.ts_us  # A withdrawal is never too late.
        if self._refusals.runs:
            self._refusals.end(rate.pair)
            if self._refusals.end(EVERY_FEED):
                self._moved.update(self._feeds)
        self._moved.add(rate.pair)
        return "rates_held" if feed.take(rate, ts_us) else "rates"

    def refuse(self, feed: str | None, now_us: int) -> None:
        """Note a tick that could not be used. If it names no feed, it may have been any."""
        if feed is None or (feed in self._feeds and feed not in self.closed_feeds):
            self._refusals.note(feed or EVERY_FEED, now_us)
            self._moved.update([feed] if feed else self._feeds)

    def reprice(self) -> set[str]:
        """Bring prices and markets up to the rates taken, and return the pairs that they touch."""
        pairs: set[str] = set()
        if not self._moved:
            return pairs
        priced_before, troubled_before = len(self.prices), bool(self._troubled)
        for name in self._moved:
            pairs.update(self._pairs_on[name])
            for code in self._currencies_on[name]:
                if market := self._along(self._currency_routes[code]):
                    self.prices[code] = self.S[self._index[code]] = market.mid
            feed = self._feeds[name]
            if self._troubled.pop(name, None):
                pairs |= self._pairs_under_breaker[name]
            if feed.breaker.state.phase != "normal" or feed.blown_out:
                self._troubled[name] = feed
                pairs |= self._pairs_under_breaker[name]
        self._moved.clear()
        if len(self.prices) > priced_before:
            pairs = set(self._routes)
        if troubled_before or self._troubled:
            self.cautious = self._pairs_in_phase("cautious")
        all_priced = len(self.prices) == len(self._index)
        for pair in pairs:
            market = self._along(self._routes[pair])
            if market and (all_priced or all(code in self.prices for code in legs(pair))):
                self.markets[pair] = self._checked(pair, market) if pair in self._carry else market
        return pairs

    def is_fresh(self, pair: str, now_us: int) -> bool:
        return pair in self.markets and self.markets[pair].fresh_until_us > now_us

    def unfit(self, pairs: list[str], now_us: int) -> dict[str, str]:
        """The reason for each of these pairs whose market is not one to quote on."""
        reasons, markets = {}, self.markets
        fast = self._pairs_in_phase("fast", "halted") if self._troubled else ()
        for pair in pairs:
            if pair not in markets:
                reasons[pair] = "no_rate"
            elif pair in fast:
                reasons[pair] = "fast_market"
            elif markets[pair].fresh_until_us <= now_us:
                reasons[pair] = self._why_not_fresh(pair, now_us)
            elif self._troubled and any(self._feeds[f].blown_out for f, _ in self._routes[pair]):
                reasons[pair] = "wide_spread"
        return reasons

    @property
    def halted_feeds(self) -> list[str]:
        """Those whose pairs wait for a person, after a shock."""
        return [name for name, feed in self._feeds.items() if feed.breaker.state.phase == "halted"]

    def release(self, pair: str | None) -> list[str]:
        """Lift the halts that shocks have put on this pair, or on any. Returns their feeds."""
        names = [n for n in self.halted_feeds if not pair or pair in self._pairs_under_breaker[n]]
        for name in names:
            self._feeds[name].release()
        self._moved.update(names)
        return names

    def report(self, complaints: Complaints, now_us: int) -> None:
        """Trip an alarm for each guard that now holds prices back."""
        if not (self._jumps or self._troubled or self._cross_gaps or self._refusals.runs):
            return
        trip = complaints.trip
        for name, feed in self._feeds.items():
            tick, breaker = self._ticks.get(name), feed.breaker.state
            if name in self.closed_feeds and breaker.phase != "halted":
                continue
            if self._refusals.broken_from_us(name) <= now_us:
                detail = f"nothing that has lately come from {name} is valid and in time order"
                trip("unusable_rates", name, detail, lingers=True)
            if tick is None:
                continue
            if breaker.phase in ("fast", "halted"):
                newest = self._jumps.get(name, [tick])[-1]
                moved = f"{name} has moved from {breaker.began_at:.9g} to {newest.mid:.9g}"
                if breaker.phase == "fast":
                    trip("fast_market", name, f"{moved}; prices will return when it is calm")
                else:
                    trip(SHOCK_HALT, name, f"{moved}; prices wait for a `resume`")
            elif held := self._jumps.get(name):
                detail = f"{name} went from {tick.mid:.9g} to {held[-1].mid:.9g}"
                trip("rate_jump", name, detail, lingers=True)
            elif tick.usable and feed.blown_out:
                detail = f"{name} is {tick.bid:.9g} to {tick.ask:.9g}, far wider than usual"
                trip("wide_spread", name, detail, lingers=True)
            if gap := self._cross_gaps.get(name):
                detail = f"{name} is {gap / BP:+.1f} bp from the rate that its legs imply"
                trip("cross_gap", name, detail, lingers=True)
        any_open = len(self.closed_feeds) < len(self._feeds)
        if any_open and self._refusals.broken_from_us(EVERY_FEED) <= now_us:
            detail = "nothing that has lately come among the rates can be read"
            trip("unusable_rates", None, detail, lingers=True)

    def leeway(self, code: str, ts_us: int) -> tuple[int, float]:
        """Why a currency's price at that time may differ from ours.

        Returns how far in time its rates are from then, and the share that their spreads, their
        last minute's range and any held jump add up to.
        """
        apart_us, share = 0, 0.0
        for feed, _ in self._currency_routes.get(code, []):
            tick, ranges = self._ticks[feed], self._feeds[feed].breaker.state.ranges
            # An untradable tick renews the stamp, but not the price.
            priced_us = ranges[-1].slot * SLOT_US if ranges and not tick.usable else tick.ts_us
            apart_us = max(apart_us, abs(priced_us - ts_us))
            mids = [tick.mid, *(mid for each in ranges for mid in (each.low, each.high))]
            unproven = [tick.bid, tick.ask, *(held.mid for held in self._jumps.get(feed, ()))]
            share += (
                max(mids) / min(mids) - 1 + min(max(unproven) / min(unproven) - 1, WIDEST_LEEWAY)
            )
        return apart_us, share

    def last_fresh_us(self) -> int:
        """When every market will be stale, if no rate comes."""
        return max([market.fresh_until_us for market in self.markets.values()], default=0)

    def ticked_since(self, code: str, ts_us: int) -> bool:
        """Whether every rate behind a currency's price has had a usable tick since then."""
        ticks = [self._ticks.get(feed) for feed, _ in self._currency_routes.get(code, [])]
        return all(tick and tick.usable and tick.ts_us >= ts_us for tick in ticks)

    def _checked(self, cross: str, own: Market) -> Market:
        """A cross's own market, which is not to be dealt on while its legs contradict it."""
        implied = self._along(self._legs[cross])
        self._cross_gaps.pop(cross, None)
        if any(feed in self._jumps for feed, _ in self._legs[cross]):
            return own._replace(fresh_until_us=0)
        if not (
            implied and own.fresh_until_us and implied.fresh_until_us > self._ticks[cross].ts_us
        ):
            return own
        if abs(gap := own.mid / implied.mid - 1) <= self._carry[cross]:
            return own
        self._cross_gaps[cross] = gap
        return own._replace(fresh_until_us=0)

    def _why_not_fresh(self, pair: str, now_us: int) -> str:
        feeds = [feed for feed, _ in self._routes[pair]]
        if any(feed in self._jumps for feed, _ in self._routes[pair] + self._legs[pair]):
            return "rate_jump"
        if self._refusals.broken_from_us(*feeds, EVERY_FEED) <= now_us:
            return "unusable_rates"
        return "cross_gap" if pair in self._cross_gaps else "stale_rate"

    def _pairs_in_phase(self, *phases: str) -> set[str]:
        feeds = [n for n, feed in self._troubled.items() if feed.breaker.state.phase in phases]
        return {pair for name in feeds for pair in self._pairs_under_breaker[name]}

    def _along(self, route: Route) -> Market | None:
        """The market made by dealing through each pair of a route in turn."""
        bid = mid = ask = 1.0
        fresh_until_us = NEVER_US
        for feed, power in route:
            tick = self._ticks.get(feed)
            if tick is None:
                return None
            if power > 0:
                bid, mid, ask = bid * tick.bid, mid * tick.mid, ask * tick.ask
            else:
                bid, mid, ask = bid / tick.ask, mid / tick.mid, ask / tick.bid
            expiry_us = tick.ts_us + self._feeds[feed].stale_after_us if tick.usable else 0
            if self._refusals.runs:
                expiry_us = min(expiry_us, self._refusals.broken_from_us(feed, EVERY_FEED))
            if expiry_us < fresh_until_us:
                fresh_until_us = expiry_us
        return Market(bid, mid, ask, fresh_until_us)


def through_legs(desk: Desk, pair: str) -> Route:
    """The sources behind a pair. Those that its currencies share cancel: NOKSEK needs no EURUSD."""
    base, quote = legs(pair)
    powers = Counter(dict(desk.route(base)))
    powers.subtract(dict(desk.route(quote)))
    return [(feed, power) for feed, power in powers.items() if power]
