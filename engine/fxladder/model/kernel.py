"""The policy, compiled. Plain loops and no fast-math, so that a replay gives the same bits."""

import math

import numpy as np
from numba import njit
from scipy import special

from fxladder.model.parameters import Floats, Indices

# M a day, and as good as "at once". A small φ can overflow ξ, and ∞ × no time at all is NaN.
MAX_HEDGE_RATE = 1e100
FIRST_NODE, LAST_NODE, NODES_PER_UNIT = -40, 24, 32


def _taylor_table() -> Floats:
    """ω's Taylor coefficients at each node, highest first. They follow from ω′ = ω/(1 + ω)."""
    w = special.wrightomega(np.arange(FIRST_NODE, LAST_NODE + 1, 1 / NODES_PER_UNIT))
    numerators = ([1], [1], [-2, 1], [6, -8, 1], [-24, 58, -22, 1])
    terms = [
        w * np.polyval(numerator, w) / (1 + w) ** (2 * n - 1) / math.factorial(n)
        for n, numerator in enumerate(numerators, start=1)
    ]
    return np.column_stack([*reversed(terms), w])


_TAYLOR = _taylor_table()


@njit(cache=True, inline="always")
def wrightomega(x: float) -> float:
    """The ω with ω + ln ω = x, to 13 digits. A table spares the usual case every logarithm."""
    if not FIRST_NODE < x < LAST_NODE:
        return _far_wrightomega(x)
    node = int((x - FIRST_NODE) * NODES_PER_UNIT + 0.5)
    t, row = x - (FIRST_NODE + node / NODES_PER_UNIT), np.uint64(node)  # Unsigned is unchecked.
    omega: float = _TAYLOR[row, 0]
    for n in range(1, 6):
        omega = omega * t + _TAYLOR[row, n]
    return omega


@njit(cache=True)
def _far_wrightomega(x: float) -> float:
    if x < 0:  # Here ω = eˣ to the last bit.
        return math.exp(x)
    omega = x - math.log(x)
    for _ in range(3):  # Newton's method.
        omega *= 1 + (x - omega - math.log(omega)) / (1 + omega)
    return omega


@njit(cache=True, inline="always")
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
    delta = np.empty_like(alpha)
    write_markups(A, g, base, quote, z, 1.0, alpha, beta, delta)
    return delta


@njit(cache=True, inline="always")
def write_markups(
    A: Floats,
    g: Floats,
    base: int,
    quote: int,
    sizes: Floats,
    unit_price: float,
    alpha: Floats,
    beta: Floats,
    delta: Floats,
) -> None:
    """The same into `delta`, for sizes in millions of a currency that is worth `unit_price`."""
    eAe = A[base, base] + A[quote, quote] - 2 * A[base, quote]
    for tier in range(len(delta)):
        for side in range(2):
            eg = (g[base] - g[quote]) * (1 - 2 * side)  # On the bid we receive the base.
            for size in range(len(sizes)):
                flow, z = (tier, side, size), sizes[size] * unit_price
                delta[flow] = best_markup(z * eAe - eg, alpha[flow], beta[flow])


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
