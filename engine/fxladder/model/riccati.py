"""The Riccati equations for θ(t, y) = −yᵀA(t)y − yᵀB(t), integrated back from the horizon."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp
from scipy.special import wrightomega

from fxladder.desk import Desk
from fxladder.errors import DeskError
from fxladder.model.parameters import Floats, Model


@dataclass(frozen=True)
class Solution:
    """A and B over the horizon, indexed like `currencies`."""

    currencies: list[str]
    horizon_days: float
    _before_horizon: Callable[[float], Floats]

    def at(self, t_days: float) -> tuple[Floats, Floats]:
        """A(t) and B(t), for t from 0 to the horizon."""
        if not 0 <= t_days <= self.horizon_days:
            raise ValueError(f"t must be between 0 and {self.horizon_days} days, not {t_days}")
        A, B = _unpack(self._before_horizon(self.horizon_days - t_days), len(self.currencies))
        return (A + A.T) / 2, B

    @cached_property
    def A(self) -> Floats:
        """A(0), which a desk that quotes all day uses."""
        return self.at(0)[0]

    @cached_property
    def B(self) -> Floats:
        """B(0)."""
        return self.at(0)[1]


def solve(
    desk: Desk,
    *,
    drift: Callable[[float], ArrayLike] | None = None,
    terminal: ArrayLike | None = None,
) -> Solution:
    """Solve a desk's Riccati equations.

    `drift` maps a time in days to μ, as decimals a day, and `terminal` is the matrix κ. They
    replace the desk's own, and have an entry for each currency, the reference first.
    """
    model = Model.of(desk)
    d = len(model.currencies)
    kappa = model.kappa if terminal is None else _checked("terminal", terminal, (d, d))
    M, W1, W3 = _flow_sums(model, desk.opening_prices())
    Sigma = model.Sigma

    def derivative(before_horizon: float, state: Floats) -> Floats:
        A, B = _unpack(state, d)
        mu = model.mu if drift is None else _checked("drift", drift(model.T - before_horizon), (d,))
        dA = 2 * A @ M @ A - Sigma * A - np.add.outer(mu, mu) * A - model.gamma / 2 * Sigma
        eAe = np.add.outer(A.diagonal(), A.diagonal()) - 2 * A
        pull = W1 + W3 * eAe
        dB = mu - mu * B + 2 * A @ (pull.sum(axis=1) - pull.sum(axis=0) + M @ B)
        if not np.abs(A).max() < 1e6:
            raise DeskError("the Riccati equation blows up before the horizon")
        return -np.concatenate([dA.ravel(), dB])

    # Only the symmetric part of κ acts in a quadratic form.
    final = np.concatenate([((kappa + kappa.T) / 2).ravel(), np.zeros(d)])
    # LSODA turns implicit once A has settled, so a long horizon costs little more than a short one.
    result = solve_ivp(
        derivative, (0, model.T), final, method="LSODA", rtol=1e-10, atol=1e-17, dense_output=True
    )
    if not result.success or result.sol is None:
        raise DeskError(f"the Riccati equation could not be solved: {result.message}")
    return Solution(model.currencies, model.T, result.sol)


def _flow_sums(model: Model, prices: dict[str, float]) -> tuple[Floats, Floats, Floats]:
    """M = Σ zλα₂·eeᵀ; then Σ zλα₁ and Σ z²λα₂, by the currency received and the one paid."""
    d = len(model.currencies)
    W = np.zeros((3, d, d))
    for flows in model.flows.values():
        z, omega = flows.z(prices), wrightomega(-1 - flows.alpha)
        alpha1, alpha2 = -omega / (1 + omega), flows.beta * omega / (1 + omega) ** 3
        by_side = (z * flows.lam * np.array([alpha1, alpha2, z * alpha2])).sum(axis=(1, 3))
        W[:, flows.base, flows.quote], W[:, flows.quote, flows.base] = by_side.T
    both_ways = W[1] + W[1].T
    return np.diag(both_ways.sum(axis=1)) - both_ways, W[0], W[2]


def _unpack(state: Floats, d: int) -> tuple[Floats, Floats]:
    return state[: d * d].reshape(d, d), state[d * d :]


def _checked(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = np.asarray(values, dtype=float)
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite numbers of shape {shape}, the reference first")
    return array
