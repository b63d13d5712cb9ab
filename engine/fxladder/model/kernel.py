"""The policy, compiled. Plain loops and no fast-math, so that a replay gives the same bits."""

import math

import numpy as np
from numba import njit

from fxladder.model.parameters import Floats, Indices

# M a day, and as good as "at once". A small φ can overflow ξ, and ∞ × no time at all is NaN.
MAX_HEDGE_RATE = 1e100


@njit(cache=True)
def wrightomega(x: float) -> float:
    """The ω with ω + ln ω = x."""
    if x < -37:  # Here ω = eˣ to the last bit.
        return math.exp(x)
    softplus = x if x > 37 else math.log1p(math.exp(x))
    omega = softplus * (1 - math.log1p(softplus) / (2 + softplus))  # Within 2% (Winitzki, 2003).
    for _ in range(2):  # Halley's method triples the correct digits each time.
        step = (x - omega - math.log(omega)) / (1 + omega)
        omega *= 1 + step / (1 - step / (2 * (1 + omega)))
    return omega


@njit(cache=True)
def best_markup(p: float, alpha: float, beta: float) -> float:
    """δ̄(p), for a deal that costs p a unit in lost value."""
    return p + (1 + wrightomega(-1 - alpha - beta * p)) / beta


@njit(cache=True)
def gradient(A: Floats, B: Floats, Y: Floats) -> Floats:
    """g = −(2AY + B)."""
    g = -B
    for i in range(len(Y)):
        for j in range(len(Y)):
            g[i] -= 2 * A[i, j] * Y[j]
    return g


@njit(cache=True)
def markups(
    A: Floats, g: Floats, base: int, quote: int, z: Floats, alpha: Floats, beta: Floats
) -> Floats:
    """δ = δ̄(z·eᵀAe − eᵀg) for one pair, by tier, side and size."""
    eAe = A[base, base] + A[quote, quote] - 2 * A[base, quote]
    eg = (g[base] - g[quote], g[quote] - g[base])  # On the bid we receive the base.
    delta = np.empty_like(alpha)
    for tier in range(len(alpha)):
        for side in range(2):
            for size in range(len(z)):
                flow = tier, side, size
                delta[flow] = best_markup(z[size] * eAe - eg[side], alpha[flow], beta[flow])
    return delta


@njit(cache=True)
def hedge_rates(
    g: Floats,
    Y: Floats,
    k: Floats,
    base: Indices,
    quote: Indices,
    psi: Floats,
    eta: Floats,
    phi: Floats,
) -> tuple[Floats, Floats]:
    """The rate ξ at which to buy each pair's base, and the push p behind it."""
    xi, push = np.zeros(len(base)), np.empty(len(base))
    for n in range(len(base)):
        i, j = base[n], quote[n]
        eg = g[i] - g[j]
        p = push[n] = eg + k[i] * Y[i] * (1 + g[i]) - k[j] * Y[j] * (1 + g[j])
        # Without p·eᵀg > 0 the impact term would pay us to push prices toward our own position.
        if abs(p) > psi[n] and p * eg > 0:
            speed = ((abs(p) - psi[n]) / (eta[n] * (1 + phi[n]))) ** (1 / phi[n])
            xi[n] = math.copysign(min(speed, MAX_HEDGE_RATE), p)
    return xi, push


@njit(cache=True)
def risk(Sigma: Floats, Y: Floats) -> float:
    """√(YᵀΣY): the standard deviation of a day's profit on this inventory."""
    variance = 0.0
    for i in range(len(Y)):
        for j in range(len(Y)):
            variance += Y[i] * Sigma[i, j] * Y[j]
    return math.sqrt(max(variance, 0.0))
