"""The prices of many pairs at once: the policy's markups, rounded, and cut to the limits."""

from bisect import bisect_right
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from fxladder.book.hedging.throttle import Throttle
from fxladder.book.market.circuit_breaker import CAUTIOUS_WIDENING
from fxladder.book.market.rates import Market, Rates
from fxladder.book.quoting.rounding import Grid, prices_of_pairs
from fxladder.book.quoting.widening import Widenings
from fxladder.book.risk.exposure import Exposure
from fxladder.desk import Desk
from fxladder.model import kernel
from fxladder.model.parameters import MILLION, Floats
from fxladder.model.policy import Policy

Sides = list[list[float]]
Row = tuple[Sides, str | None, str | None]  # A ladder's prices, `reason` and `widened`.
WIDENED = (None, "spread_floor")


class Layout(NamedTuple):
    number: int
    tiers: list[str]
    size_currency: str
    sizes: list[int | float]
    grid: Grid


class Pricer:
    """Two compiled calls price a whole step. A call for each pair would cost more than the work."""

    def __init__(
        self, desk: Desk, rates: Rates, exposure: Exposure, throttle: Throttle, widenings: Widenings
    ) -> None:
        quoted = [name for name, pair in desk.pairs.items() if pair.demand]
        self.layouts = {name: _layout(desk, name, n) for n, name in enumerate(quoted)}
        self._rates = rates
        self._exposure = exposure
        self._throttle = throttle
        self._widenings = widenings
        layouts = self.layouts.values()
        shape = sum(len(x.tiers) for x in layouts), 2, max(len(x.sizes) for x in layouts)
        self._ragged = any(len(layout.sizes) < shape[2] for layout in layouts)
        by_size = sorted(layouts, key=lambda layout: layout.sizes[-1])
        self._largest_m = {x.size_currency: x.sizes[-1] / MILLION for x in by_size}
        self._grids = np.array([layout.grid for layout in layouts])
        self._touches = np.zeros((len(quoted), 3))
        self._touches_of: list[Market | None] = [None] * len(quoted)
        self._delta, self._prices = np.zeros(shape), np.zeros(shape)
        self._widened = np.zeros(shape[0], np.bool_)

    def price(
        self,
        pairs: list[str],
        policy: Policy,
        Y: Floats,
        safe_m: float,
        if_confirmed: Floats | None = None,
    ) -> Iterator[Row]:
        """A row for each pair and tier. No deal of up to `safe_m` can meet a limit.

        `if_confirmed` is a second inventory that the rungs must keep within the limits.
        """
        numbers, markets, table = [], self._rates.markets, policy.model.table
        for pair in pairs:
            number, market = self.layouts[pair].number, markets[pair]
            if self._touches_of[number] is not market:
                self._touches_of[number], self._touches[number] = market, market[:3]
            numbers.append(number)
        due, delta = np.array(numbers, np.int64), self._delta
        kernel.markups_of_pairs(policy.A, policy.B, Y, self._rates.S, due, *table, delta)
        cautious = self._rates.cautious and self._rates.cautious.intersection(pairs)
        for pair in cautious:
            first, end = table.places[self.layouts[pair].number, :2]
            delta[first:end] = self.cautious_markups(pair, delta[first:end])
        count, lowest = prices_of_pairs(
            delta, due, table.places, self._touches, self._grids, self._prices, self._widened
        )
        widened = [WIDENED[floored] for floored in self._widened[:count].tolist()]
        if count and (cautious or self._widenings.any):
            self._widen(pairs, widened)
            lowest = float(self._prices[:count, 0].min())
        sides = self._prices[:count].tolist()
        reasons: list[str | None] = [None] * count
        if cautious or self._throttle.stopped_by or if_confirmed is not None:
            safe_m = 0.0
        if lowest <= 0 or self._ragged or self._largest_deal_m() > safe_m:
            reasons = list(self._cut(sides, pairs, policy, Y, safe_m, if_confirmed))
        return zip(sides, reasons, widened, strict=True)

    def cautious_markups(self, pair: str, delta: Floats) -> Floats:
        """A pair's markups, spread further apart while it is coming back from a fast market."""
        if pair not in self._rates.cautious:
            return delta
        half_spread: Floats = delta.mean(axis=1, keepdims=True)
        return delta + (CAUTIOUS_WIDENING - 1) * half_spread

    def rungs_within_limits(
        self, pair: str, policy: Policy, Y: Floats, if_confirmed: Floats | None
    ) -> list[tuple[int, str]]:
        """For each side, how many rungs may stand, and the limit that takes the rest."""
        flows, kept = policy.model.flows[pair], []
        z = flows.z(self._rates.prices).tolist()
        for receive, pay in ((flows.base, flows.quote), (flows.quote, flows.base)):
            room, limit = self._exposure.headroom(Y, receive, pay, self._throttle.stopped_by)
            if if_confirmed is not None:
                doubted_room, _ = self._exposure.headroom(if_confirmed, receive, pay)
                room, limit = min((room, limit), (doubted_room, "in_doubt"), key=itemgetter(0))
            kept.append((bisect_right(z, room), limit))
        if pair in self._rates.cautious:
            return [min(side, (max(len(z) // 2, 1), "fast_market")) for side in kept]
        return kept

    def _widen(self, pairs: list[str], widened: list[str | None]) -> None:
        """Widen the rows that a trader or the schedule asks for, and note each row's reason."""
        rows = ((pair, tier) for pair in pairs for tier in self.layouts[pair].tiers)
        for row, (pair, tier) in enumerate(rows):
            if widening := self._widenings.of(pair, tier):
                factor, widened[row] = widening
                self._prices[row] = self.layouts[pair].grid.widened(self._prices[row], factor)
            elif pair in self._rates.cautious:
                widened[row] = "fast_market"

    def _largest_deal_m(self) -> float:
        prices = self._rates.prices
        return max([size_m * prices.get(code, 0) for code, size_m in self._largest_m.items()])

    def _cut(
        self,
        sides: list[Sides],
        pairs: list[str],
        policy: Policy,
        Y: Floats,
        safe_m: float,
        if_confirmed: Floats | None,
    ) -> Iterator[str | None]:
        """Take from each row its padding and the rungs that may not stand, and yield the reason."""
        rows = iter(sides)
        for pair in pairs:
            _, tiers, size_currency, sizes, _ = self.layouts[pair]
            kept = [(len(sizes), "")] * 2
            if sizes[-1] / MILLION * self._rates.prices[size_currency] > safe_m:
                kept = self.rungs_within_limits(pair, policy, Y, if_confirmed)
            limit = next((limit for count, limit in kept if count < len(sizes)), None)
            for bid, ask in islice(rows, len(tiers)):
                del bid[kept[0][0] :], ask[kept[1][0] :]
                through_zero = bid and bid[-1] <= 0  # An absurd inventory can skew a price so far.
                if through_zero:
                    bid[:] = [price for price in bid if price > 0]
                yield "no_price" if through_zero else limit


def _layout(desk: Desk, pair: str, number: int) -> Layout:
    units = [Decimal(str(size)) * MILLION for size in desk.sizes_of(pair)]
    return Layout(
        number=number,
        tiers=list(desk.pairs[pair].demand),
        size_currency=desk.size_currency(pair),
        sizes=[float(size) if size % 1 else int(size) for size in units],
        grid=Grid.of(desk, pair),
    )
