"""ζ = c√z for each tier, from how far the mid moved against us after each trade."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fxladder.desk import Desk, legs
from fxladder.desk.schema import SIDES
from fxladder.lab.calibration.estimate import Estimate, rounded
from fxladder.market.rates import Rates
from fxladder.model.parameters import BP

SOONEST_US, LATEST_US = 10_000_000, 60_000_000
BURST_US = LATEST_US  # Trades this close may share one move.
MIN_BURSTS = 100  # With fewer, the error itself is too uncertain to judge by.


@dataclass(slots=True)
class Markout:
    pair: str
    tier: str
    side: int
    rung: int
    ts_us: int
    mid: float
    loss_bp: float | None = None  # The markout at 0 s less the later one, once that is known.


class _Slope:
    """Least squares of the loss on √z, in which each burst weighs as one trade."""

    def __init__(self) -> None:
        self._bursts = 0
        self._start_us = 0
        self._open = np.zeros(3)  # The last burst's Σ √z·loss, Σ z and count.
        self._sums, self._squares = np.zeros(2), np.zeros((2, 2))

    def add(self, ts_us: int, z: float, loss_bp: float) -> None:
        if abs(ts_us - self._start_us) >= BURST_US:
            self._end_burst()
            self._start_us = ts_us
        self._open += math.sqrt(z) * loss_bp, z, 1

    def fit(self) -> tuple[float, float]:
        """c and its standard error."""
        self._end_burst()
        if self._bursts < MIN_BURSTS:
            return 0.0, math.inf
        c, weight = float(self._sums[0] / self._sums[1]), float(self._sums[1])
        residual = np.array([1, -c])
        return c, math.sqrt(max(residual @ self._squares @ residual, 0)) / weight

    def _end_burst(self) -> None:
        if self._open[2]:
            means = self._open[:2] / self._open[2]
            self._sums += means
            self._squares += np.outer(means, means)
            self._bursts += 1
            self._open[:] = 0


class Markouts:
    def __init__(self, desk: Desk, rates: Rates) -> None:
        self._desk, self._rates = desk, rates
        self._waiting: dict[str, deque[Markout]] = {pair: deque() for pair in desk.pairs}
        self._slopes = defaultdict[str, _Slope](_Slope)
        self._z: dict[tuple[str, str], list[float]] = {}  # Sizes in M, by pair and tier.

    def watch(self, markout: Markout) -> None:
        self._waiting[markout.pair].append(markout)

    def mark(self, pair: str, now_us: int) -> None:
        """Complete the pair's markouts whose horizon has passed, at its new mid."""
        waiting, rates = self._waiting[pair], self._rates
        while waiting and (due_us := waiting[0].ts_us + SOONEST_US) <= now_us:
            first = waiting[0]
            if now_us <= first.ts_us + LATEST_US:
                # A cross needs new rates in both legs, or its mid would show only part of the move.
                ticked = all(rates.ticked_since(code, due_us) for code in legs(pair))
                if not ticked or (market := rates.markets.get(pair)) is None:
                    return
                if market.fresh_until_us > now_us:
                    first.loss_bp = (market.mid / first.mid - 1) * (2 * first.side - 1) / BP
            waiting.popleft()

    def count(self, markout: Markout) -> None:
        if markout.loss_bp is None:
            return
        pair, tier = place = markout.pair, markout.tier
        if place not in self._z:
            price = self._rates.prices[self._desk.size_currency(pair)]
            self._z[place] = [size * price for size in self._desk.sizes_of(pair)]
        self._slopes[tier].add(markout.ts_us, self._z[place][markout.rung], markout.loss_bp)

    def estimates(self, pair: str, tier: str) -> Iterator[Estimate]:
        """A tier's ζ by size. There is none if neither the desk file nor the markouts have one."""
        demand, place = self._desk.pairs[pair].demand[tier], f"pairs.{pair}.demand.{tier}"
        z = self._z.get((pair, tier), [])
        c, error = self._slopes[tier].fit() if z else (0.0, math.inf)
        found, roots = c > 2 * error, np.sqrt(z or 1.0)
        own = {f"{place}.{side}.zeta_bp": getattr(demand, side).zeta_bp for side in SIDES}
        named = {key: given for key, given in own.items() if given is not None}
        if len(named) < len(SIDES):
            named[f"{place}.zeta_bp"] = demand.zeta_bp
        for key, given in named.items():
            old = np.array(given or 0.0)
            if found or (old > max(c + 2 * error, 0) * roots).any():
                note = f"c is {c:.2g} +- {error:.2g} in all of {tier}"
                for size, (was, root) in enumerate(np.c_[old + 0 * roots, roots].tolist()):
                    value = rounded(c * root) if found else 0.0
                    yield Estimate(key, size, was, value, rounded(error * root, 2), note)
            elif given is not None:
                why = "the markouts cannot tell it from 0"
                for at, was in enumerate(given) if isinstance(given, list) else [(None, given)]:
                    yield Estimate.kept(key, at, was, why)
