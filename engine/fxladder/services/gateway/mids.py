"""The market's newest mids, which the last look holds a ladder to."""

import math

from fxladder.desk import Desk, legs
from fxladder.messages import Rate
from fxladder.model.parameters import BP

MAX_CLOCK_LEAD_US = 200_000


class Mids:
    """Each feed's newest tick is taken as it comes, with none of the book's guards.

    A tick that the book would hold back takes the mid away from the ladders, so orders are refused.
    """

    def __init__(self, desk: Desk, last_known: dict[str, float]) -> None:
        self._feeds = desk.feeds()
        self._crossed_tolerance = desk.rates.crossed_tolerance_bp * BP
        self._routes = {code: desk.route(code) for code in desk.codes}
        self._pair_routes = {pair: self._route_of(pair) for pair in desk.pairs}
        self.last_known = {feed: last_known[feed] for feed in self._feeds if feed in last_known}
        self._ticked_us: dict[str, int] = {}
        self._untradable: set[str] = set()

    def take(self, rate: Rate, now_us: int) -> None:
        if (feed := rate.pair) not in self._feeds:
            return
        mid = (rate.bid + rate.ask) / 2
        if not rate.tradable or rate.bid - rate.ask > self._crossed_tolerance * mid:
            self._untradable.add(feed)
        elif not rate.ts_us < self._ticked_us.get(feed, 0) <= now_us + MAX_CLOCK_LEAD_US:
            self._ticked_us[feed], self.last_known[feed] = rate.ts_us, mid
            self._untradable.discard(feed)

    def is_tradable(self, pair: str) -> bool:
        return not any(feed in self._untradable for feed, _ in self._pair_routes[pair])

    def newest(self, pair: str) -> float | None:
        """A pair's mid, once each feed behind it has ticked in this term."""
        route = self._pair_routes[pair]
        return self._along(route) if all(feed in self._ticked_us for feed, _ in route) else None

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
