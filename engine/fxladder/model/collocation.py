"""Radau collocation for a stiff matrix equation X′ = F(τ, X).

A general solver would factorise a Jacobian with a row for every entry of X. Here that Jacobian is
nearly δ ↦ −(Gδ + δGᵀ) for a small G with real eigenvalues, whose eigenvectors make it diagonal.
"""

from bisect import bisect_right
from collections.abc import Callable
from typing import cast

import numpy as np
from numpy.polynomial import legendre

from fxladder.model.parameters import Floats

Slopes = Callable[[Floats, Floats], Floats]  # F at several times at once.

STAGES = 8
TOLERANCE = 1e-7  # Within a step, of a row's largest entry. A step's end is far more exact.
NEGLIGIBLE = 1e-17
FIRST_STEP = 1e-3
MAX_ITERATIONS = 12
MAX_STEPS = 10_000  # A desk takes dozens, unless rounding swamps its slopes.
UNBOUNDED = 1e6

_ROOTS = legendre.legroots([0] * (STAGES - 1) + [-1, 1])
_NODES = (_ROOTS + 1) / 2
# Legendre series of the polynomials that are 1 at one node and 0 at the rest, and their integrals.
_BASIS = np.linalg.inv(legendre.legvander(_ROOTS, STAGES - 1))
_INTEGRALS = legendre.legint(_BASIS, lbnd=-1, scl=0.5)
_BUTCHER = np.array(legendre.legval(_ROOTS, _INTEGRALS).T, dtype=np.float64)
# These two weigh each stage's change in X: to give the change anywhere, and its slope at the start.
_CHANGE = _INTEGRALS @ np.linalg.inv(_BUTCHER)
_FIRST_SLOPE = legendre.legval(-1, _BASIS) @ np.linalg.inv(_BUTCHER)
# The stages decouple into conjugate pairs of modes. One of each is kept, as its real and imaginary
# parts: BLAS shares a complex product this large among threads, and then waits for a busy core.
_POLES, _MODES = np.linalg.eig(_BUTCHER)
_TO_MODES = np.linalg.inv(_MODES)[::2].T.copy().view(float)
_FROM_MODES = 2 * _MODES[:, ::2].conj().copy().view(float)


def integrate(
    F: Slopes, G: Callable[[Floats], Floats], X: Floats, span: float
) -> Callable[[float], Floats]:
    """X(τ) for τ from 0 to `span`. An `ArithmeticError` says why there is none."""
    starts: list[float] = []
    steps: list[tuple[float, Floats, Floats]] = []
    tau, h = 0.0, FIRST_STEP
    while tau < span:
        end = min(tau + h, span)
        if end == tau or not np.abs(X).max() < UNBOUNDED:
            raise OverflowError("blows up before the horizon")
        if len(steps) == MAX_STEPS:
            raise ArithmeticError(f"could not be solved in {MAX_STEPS:,} steps")
        h = end - tau
        Z, error = _step(F, G, tau, X, h)
        if error <= 1:
            starts.append(tau)
            steps.append((h, X, Z))
            tau, X = end, X + Z[-1]
        elif tau + 0.8 * h == end:  # No shorter step can be told from this one.
            raise OverflowError("blows up before the horizon")
        h *= min(max(0.8 * (error + 1e-12) ** (-1 / (STAGES + 1)), 0.25), 8)

    def at(tau: float) -> Floats:
        n = bisect_right(starts, tau) - 1
        h, X, Z = steps[n]
        # The weights at the start are zero but for rounding, which must not blur X(0).
        start, now = legendre.legval([-1, 2 * (tau - starts[n]) / h - 1], _CHANGE).T
        return X + _mix(now - start, Z)

    return at


def _step(
    F: Slopes, G: Callable[[Floats], Floats], tau: float, X: Floats, h: float
) -> tuple[Floats, float]:
    """The change in X at each node, by Newton's method, and the error as a share of the allowed."""
    slope = F(np.array([tau]), X[None])[0]
    rates, V = np.linalg.eig(G(X))
    rates, V = rates.real, V.real + V.imag  # Rounding can make a repeated rate complex.
    U = np.linalg.inv(V)
    damping = 1 / (1 + h * np.add.outer(rates, rates).reshape(-1, 1) * _POLES[::2])

    def correction(residual: Floats) -> Floats:
        modes = (U @ residual @ U.T.copy()).reshape(STAGES, -1).T @ _TO_MODES
        damped = _FROM_MODES @ (modes.view(complex) * damping).view(float).T
        return cast(Floats, V @ damped.reshape(residual.shape) @ V.T.copy())

    Z = correction(np.multiply.outer(h * _NODES, slope))
    for _ in range(MAX_ITERATIONS):
        change = correction(_mix(h * _BUTCHER, F(tau + h * _NODES, X + Z)) - Z)
        Z += change
        allowed = TOLERANCE * np.abs(X + Z[-1]).max(axis=1, keepdims=True) + NEGLIGIBLE
        size = np.abs(change).max(axis=0)
        if (size < allowed / 10).all():
            # The polynomial was not fitted at the start, so its slope there is a fair test.
            defect = _NODES[0] / 2 * np.abs(h * slope - _mix(_FIRST_SLOPE, Z))
            return Z, float((defect / allowed).max())
        if not size.max() < UNBOUNDED:
            break
    return Z, np.inf


def _mix(weights: Floats, stages: Floats) -> Floats:
    return (weights @ stages.reshape(STAGES, -1)).reshape(weights.shape[:-1] + stages.shape[1:])
