"""The market's newest mids, which the last look holds a ladder to."""

import math

from fxladder.desk import Desk, legs
from fxladder.market.feeds import MAX_CLOCK_LEAD_US, NEVER_WIDE_IN_JUMPS
from fxladder.messages import Rate
from fxladder.model.parameters import BP


class Mids:
    """Each feed's newest tick is taken as it comes, without the book's guard against jumps.

    A tick that the book would hold back takes the mid away from the ladders, so orders are refused.
    """

    def __init__(self, desk: Desk, last_known: dict[str, float]) -> None:
        self._feeds = desk.feeds()
        self._wide = {f: NEVER_WIDE_IN_JUMPS * desk.jump_bp_of(f) * BP for f in self._feeds}
        self._crossed_tolerance = desk.rates.crossed_tolerance_bp * BP
        self._routes = {code: desk.route(code) for code in desk.codes}
        self._pair_routes = {pair: self._route_of(pair) for pair in desk.pairs}
        self._valuing_feeds = {
            pair: {feed for code in legs(pair) for feed, _ in self._routes[code]}
            for pair in desk.pairs
        }
        self.last_known = {feed: last_known[feed] for feed in self._feeds if feed in last_known}
        self._ticked_us: dict[str, int] = {}
        self._doubt: dict[str, float] = {}  # The factor by which a feed's mid may be out.
        self._untradable: set[str] = set()

    def take(self, rate: Rate, now_us: int) -> None:
        """Ticks are put in time order as the book does it. A withdrawal is never too late."""
        if (feed := rate.pair) not in self._feeds:
            return
        latest_us, last_us = now_us + MAX_CLOCK_LEAD_US, self._ticked_us.get(feed, 0)
        if not rate.ts_us < last_us <= latest_us:
            self._ticked_us[feed] = rate.ts_us if rate.ts_us <= latest_us else now_us
        elif rate.tradable:
            return
        mid, spread = (rate.bid + rate.ask) / 2, rate.ask - rate.bid
        if not rate.tradable or -spread > self._crossed_tolerance * mid:
            self._untradable.add(feed)
        else:
            self.last_known[feed] = mid
            self._doubt[feed] = mid / rate.bid if spread > self._wide[feed] * mid else 1.0
            self._untradable.discard(feed)

    def is_tradable(self, pair: str) -> bool:
        return not any(feed in self._untradable for feed, _ in self._pair_routes[pair])

    def has_prices(self, pair: str) -> bool:
        """Whether both of its currencies can be valued in the reference."""
        return self._valuing_feeds[pair] <= self.last_known.keys()

    def drift(self, pair: str, since_mid: float) -> float:
        """The pair's mid over `since_mid`; or 1 until each feed behind it has ticked in this term.

        A wide tick says only that the price is between its sides, and the book may keep its old
        mid there. So only a move that leaves `since_mid` outside them counts.
        """
        route = self._pair_routes[pair]
        if not (all(feed in self._doubt for feed, _ in route) and (mid := self._along(route))):
            return 1.0
        doubt = math.prod(self._doubt[feed] for feed, _ in route)
        return min(max(since_mid, mid / doubt), mid * doubt) / since_mid

    def has_ticked_since(self, pair: str, ts_us: int) -> bool:
        return any(self._ticked_us.get(feed, 0) >= ts_us for feed, _ in self._pair_routes[pair])

    def price(self, code: str) -> float | None:
        """A currency's last known price in the reference, however old."""
        return self._along(self._routes[code]) if code in self._routes else None

    def _route_of(self, pair: str) -> list[tuple[str, int]]:
        if pair in self._feeds:
            return [(pair, 1)]
        base, quote = (self._routes[code] for code in legs(pair))
        return [
            *(hop for hop in base if hop not in quote),
            *((feed, -power) for feed, power in quote if (feed, power) not in base),
        ]

    def _along(self, route: list[tuple[str, int]]) -> float | None:
        try:
            return math.prod([self.last_known[feed] ** power for feed, power in route], start=1.0)
        except KeyError:
            return None
