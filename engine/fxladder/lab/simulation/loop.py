"""One stretch of one path, compiled. Random numbers are drawn first, so policies share them."""

import math
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, ParamSpec

import numpy as np
from numba import njit

from fxladder.model import kernel
from fxladder.model.kernel import best_markup, gradient, hedge_rates, risk
from fxladder.model.parameters import Floats, Indices

P = ParamSpec("P")


class FlowArrays(NamedTuple):
    """Client demand, by pair, tier, side and size. A deal receives currency i and pays j."""

    i: Indices
    j: Indices
    z: Floats
    lam: Floats
    alpha: Floats
    beta: Floats
    pair: Indices
    tier: Indices


class HedgeArrays(NamedTuple):
    """Hedging costs, with an entry for each pair that the policy may hedge."""

    base: Indices
    quote: Indices
    psi: Floats
    eta: Floats
    phi: Floats
    pair: Indices


class Dealer(NamedTuple):
    """A policy's coefficients, with the market's covariance, drift and impact."""

    A: Floats
    B: Floats
    skews: bool
    hedges: HedgeArrays
    Sigma: Floats
    mu: Floats
    k: Floats
    step_share: float  # The most of the way back to the zone that one step of hedging may go.
    negligible: float  # M. So near the zone, no step is shortened.


class RandomDraws(NamedTuple):
    """One stretch's requests in time order, and each step's price growth. Times are in steps."""

    when: Floats
    flow: Indices
    uniform: Floats
    growth: Floats


class Sums(NamedTuple):
    """One path's rows of `statistics.Totals`."""

    fees: Floats
    client_volume: Floats
    hedge_cost: Floats
    hedged_volume: Floats
    impact_cost: Floats
    drift: Floats
    variance: Floats
    peak: Floats


def _cached(function: Callable[P, None]) -> Callable[P, None]:
    """Compile `function`, and keep the result on disk."""
    # numba would not notice a change in kernel.py, so its checksum goes in the cache's name.
    function.__qualname__ += f"_{zlib.crc32(Path(kernel.__file__).read_bytes()):x}"
    return njit(cache=True, nogil=True)(function)


@_cached
def run(
    flows: FlowArrays,
    dealer: Dealer,
    draws: RandomDraws,
    step_days: float,
    Y: Floats,
    sums: Sums,
    Ys: Floats,
) -> None:
    """Simulate one stretch: move the inventory Y on, add to `sums`, and sample Y into `Ys`."""
    A, request, now = dealer.A, 0, 0.0
    scratch = np.empty((2, len(Y))), np.empty((2, len(dealer.hedges.base)))
    for step in range(len(draws.growth)):
        while True:
            requested = request < len(draws.when) and draws.when[request] < step + 1
            then = draws.when[request] if requested else step + 1.0
            g = _hold(dealer, Y, (then - now) * step_days, sums, scratch)
            now = then
            if not requested:
                break
            n = draws.flow[request]
            i, j, z, alpha, beta = flows.i[n], flows.j[n], flows.z[n], flows.alpha[n], flows.beta[n]
            eg = g[i] - g[j] if dealer.skews else 0.0
            delta = best_markup(z * (A[i, i] + A[j, j] - 2 * A[i, j]) - eg, alpha, beta)
            if draws.uniform[request] * (1 + math.exp(alpha + beta * delta)) < 1:
                Y[i] += z
                Y[j] -= z
                Y[0] = 0.0  # The reference bears no risk, and would only wander.
                sums.fees[flows.pair[n]] += z * delta
                sums.client_volume[flows.pair[n], flows.tier[n]] += z
                sums.peak[0] = max(sums.peak[0], abs(Y[i]), abs(Y[j]))
            request += 1
        for i in range(len(Y)):
            Y[i] *= draws.growth[step, i]
            sums.peak[0] = max(sums.peak[0], abs(Y[i]))
            if step < len(Ys):
                Ys[step, i] = Y[i]


@njit(inline="always")
def _hold(
    dealer: Dealer, Y: Floats, days: float, sums: Sums, scratch: tuple[Floats, Floats]
) -> Floats:
    """Hedge and bear risk between two events, by Heun's method. Returns the gradient after them.

    Heun's step is the mean of standing still and two Euler steps. Each of those is cut short at
    the zone, so no η or φ can make it overshoot.
    """
    A, B, k, hedges = dealer.A, dealer.B, dealer.k, dealer.hedges
    base, quote, psi, eta, phi, pair = hedges
    start, bought, room = scratch[0][0], scratch[0][1], scratch[1][0]
    g, elapsed, h = gradient(A, B, Y), 0.0, 0.0
    while elapsed < days:
        h, variance = days - elapsed, risk(dealer.Sigma, Y) ** 2
        for i in range(len(Y)):
            start[i] = Y[i]
        moved = False
        for stage in range(2):
            xi, push = hedge_rates(g, Y, k, base, quote, psi, eta, phi)
            active = 0
            for n in range(len(xi)):
                active += xi[n] != 0
            if not active:
                break
            moved = True
            for n in range(len(xi)):
                if xi[n]:
                    i, j = base[n], quote[n]
                    # A hedge ends when the push is down to ψ or eᵀg turns. Pairs share the way.
                    slope = 2 * (A[i, i] + A[j, j] - 2 * A[i, j]) * active
                    room[n] = min(abs(push[n]) - psi[n], abs(g[i] - g[j])) / max(slope, 1e-300)
                    if stage == 0 and room[n] > dealer.negligible:
                        # A small φ makes ξ fall faster.
                        short = dealer.step_share * min(4 * phi[n], 1.0) * room[n] / abs(xi[n])
                        # Steps grow with the time gone, which bounds their number.
                        h = min(h, max(short, dealer.step_share * elapsed))
            for i in range(len(Y)):
                bought[i] = 0.0
            for n in range(len(xi)):
                if xi[n]:
                    amount = min(abs(xi[n]) * h, room[n])
                    bought[base[n]] += math.copysign(amount, xi[n])
                    bought[quote[n]] -= math.copysign(amount, xi[n])
                    unit_cost = psi[n] + (abs(push[n]) - psi[n]) / (1 + phi[n])  # ψ + η|ξ|^φ
                    sums.hedge_cost[pair[n]] += amount * unit_cost / 2
                    sums.hedged_volume[pair[n]] += amount / 2
            for i in range(1, len(Y)):
                gain = k[i] * bought[i] * Y[i]
                sums.impact_cost[i] -= gain / 2
                Y[i] += bought[i] + gain
            if stage == 0:
                g = gradient(A, B, Y)
        if moved:
            for i in range(len(Y)):
                Y[i] = (start[i] + Y[i]) / 2
            g, variance = gradient(A, B, Y), (variance + risk(dealer.Sigma, Y) ** 2) / 2
        sums.variance[0] += variance * h
        for i in range(len(Y)):
            sums.drift[i] += dealer.mu[i] * (start[i] + Y[i]) / 2 * h
        elapsed = days if h == days - elapsed else elapsed + h
    return g
