"""The Riccati equations for θ(t, y) = −yᵀA(t)y − yᵀB(t), integrated back from the horizon."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import wrightomega

from fxladder.desk import Desk
from fxladder.errors import DeskError
from fxladder.model.collocation import integrate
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
        A, B = _unpack(self._before_horizon(self.horizon_days - t_days))
        return (A + A.T) / 2, B[:, 0].copy()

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
    Sigma, net_W1, net_W3 = model.Sigma, (W1 - W1.T).sum(axis=1, keepdims=True), W3 - W3.T
    diagonal_W3 = net_W3 + np.diag(net_W3.sum(axis=1))

    def drifts(before_horizon: Floats) -> Floats:
        if drift is None:
            return model.mu[:, None]
        times_days = np.maximum(model.T - before_horizon, 0).tolist()
        return np.array([_checked("drift", drift(t), (d,)) for t in times_days])[..., None]

    def slopes(before_horizon: Floats, X: Floats) -> Floats:
        """−A′ and −B′, since time runs backward."""
        (A, B), mu, F = _unpack(X), drifts(before_horizon), np.zeros_like(X)
        diagonal = A.diagonal(axis1=1, axis2=2)[..., None]
        # Σⱼ net_W3ᵢⱼ·eᵀAe, where eᵀAe = Aᵢᵢ + Aⱼⱼ − 2Aᵢⱼ.
        by_size = diagonal_W3 @ diagonal - 2 * np.vecdot(net_W3, A)[..., None]
        pull = net_W1 + by_size + M @ B
        F[:, :d, :d] = model.gamma / 2 * Sigma + (Sigma + mu + mu.mT) * A - A @ (2 * M) @ A
        F[:, :d, d:] = mu * B - mu - 2 * A @ pull
        return F

    # Only the symmetric part of κ acts in a quadratic form.
    final, padded_M = np.pad((kappa + kappa.T) / 2, (0, 1)), np.pad(M, (0, 1))
    try:
        path = integrate(slopes, lambda X: 2 * X @ padded_M, final, model.T)
    except ArithmeticError as error:
        raise DeskError(f"the Riccati equation {error}") from None
    return Solution(model.currencies, model.T, path)


def _flow_sums(model: Model, prices: dict[str, float]) -> tuple[Floats, Floats, Floats]:
    """M = Σ zλα₂·eeᵀ; then Σ zλα₁ and Σ z²λα₂, by the currency received and the one paid."""
    d = len(model.currencies)
    W = np.zeros((3, d, d))
    # Pairs with as many tiers and sizes are summed together: a numpy call costs more than its work.
    by_shape = defaultdict(list)
    for flows in model.flows.values():
        by_shape[flows.lam.shape].append(flows)
    for alike in by_shape.values():
        base, quote = np.array([(f.base, f.quote) for f in alike]).T
        lam, alpha, beta = np.array([(f.lam, f.alpha, f.beta) for f in alike]).swapaxes(0, 1)
        z, omega = np.array([f.z(prices) for f in alike])[:, None, None], wrightomega(-1 - alpha)
        alpha1, alpha2 = -omega / (1 + omega), beta * omega / (1 + omega) ** 3
        sums = np.einsum("ptsz,wptsz->swp", z * lam, [alpha1, alpha2, z * alpha2])
        W[:, base, quote], W[:, quote, base] = sums
    both_ways = W[1] + W[1].T
    return np.diag(both_ways.sum(axis=1)) - both_ways, W[0], W[2]


def _unpack(X: Floats) -> tuple[Floats, Floats]:
    """X is A with B as one more column, and a row of zeros to make it square."""
    return X[..., :-1, :-1], X[..., :-1, -1:]


def _checked(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = np.asarray(values, dtype=float)
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite numbers of shape {shape}, the reference first")
    return array
