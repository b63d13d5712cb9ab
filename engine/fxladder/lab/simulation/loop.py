"""One stretch of one path, compiled. Random numbers are drawn first, so policies share them."""

import math
from typing import NamedTuple

import numpy as np

from fxladder.compiling import compiled, compiled_with
from fxladder.model.kernel import (
    ValueFunction,
    best_markup,
    curvature,
    deal_cost,
    gradient,
    hedge_rates,
    marginal_value,
    risk,
)
from fxladder.model.parameters import Floats, Indices, Venues


class FlowArrays(NamedTuple):
    """Client demand, by pair, tier, side and size. A deal receives currency i and pays j.

    α is net of ζ, and so the markups and fees are what we keep of them once the price has moved.
    """

    i: Indices
    j: Indices
    sigma: Indices  # 1 if i is the base, and else -1.
    z: Floats
    lam: Floats
    alpha: Floats
    beta: Floats
    pair: Indices
    tier: Indices


class Dealer(NamedTuple):
    """A policy's coefficients, with the market's covariance, drift and impact."""

    theta: ValueFunction
    skews: bool
    venues: Venues
    bends: Floats  # By venue: the most that Θ′ falls for each M bought.
    Sigma: Floats
    mu: Floats
    k: Floats
    step_share: float  # The most of the way back to the zone that one step of hedging may go.
    negligible: float  # In M. No step is shortened within this distance of the zone.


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


@compiled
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
    theta, request, now = dealer.theta, 0, 0.0
    scratch = np.empty((2, len(Y))), np.empty((2, len(dealer.venues.base)))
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
            sigma, a = flows.sigma[n], curvature(theta.A, i, j)
            eg = sigma * (g[i] - g[j]) if dealer.skews else 0.0
            delta = best_markup(deal_cost(theta, flows.pair[n], a, eg, sigma, z), alpha, beta)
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


@compiled_with(inline="always")
def _hold(
    dealer: Dealer, Y: Floats, days: float, sums: Sums, scratch: tuple[Floats, Floats]
) -> Floats:
    """Hedge and bear risk between two events, by Heun's method. Returns the gradient after them.

    Heun's step is the mean of standing still and two Euler steps. Each of those is cut short at
    the zone, so no η or φ can make it overshoot.
    """
    theta, k, venues = dealer.theta, dealer.k, dealer.venues
    A, B, (pair, base, quote, psi, _, phi) = theta.A, theta.B, venues
    start, bought, room = scratch[0][0], scratch[0][1], scratch[1][0]
    g, elapsed, h = gradient(A, B, Y), 0.0, 0.0
    while elapsed < days:
        h, variance = days - elapsed, risk(dealer.Sigma, Y) ** 2
        for i in range(len(Y)):
            start[i] = Y[i]
        moved = False
        for stage in range(2):
            xi, push = hedge_rates(theta, g, Y, k, venues, psi)
            active = 0
            for n in range(len(xi)):
                active += xi[n] != 0
            if not active:
                break
            moved = True
            for n in range(len(xi)):
                if xi[n]:
                    i, j = base[n], quote[n]
                    # Hedging ends when the push falls to ψ or Θ′ turns. Pairs share the room.
                    value = marginal_value(theta, pair[n], curvature(A, i, j), g[i] - g[j])
                    slope = max(dealer.bends[n] * active, 1e-300)
                    room[n] = min(abs(push[n]) - psi[n], abs(value)) / slope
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
