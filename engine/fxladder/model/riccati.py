"""The Riccati equations for θ(t, y) = −yᵀA(t)y − yᵀB(t), integrated back from the horizon."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import wrightomega

from fxladder.desk import Desk
from fxladder.errors import DeskError
from fxladder.model.parameters import Floats, Model
from fxladder.model.refinement import Refinement

RELATIVE_ERROR, ABSOLUTE_ERROR = 1e-8, 1e-16  # Of a step. Entries of A are about 1e-6.
FIRST_STEP_DAYS = 1e-18  # Short enough for any κ. Steps soon lengthen.
DRIFT_SAMPLES = 100  # At least, or a long step could pass over a change in the drift.
MAX_STEPS = 50_000  # A desk takes hundreds.
POINTS_PER_STEP = 4  # For the spline that gives A(t) and B(t) between 0 and T.
UNBOUNDED = 1e6


@dataclass(frozen=True)
class Solution:
    """The result of `solve`: the coefficients of θ(t, y) = −yᵀA(t)y − yᵀB(t).

    Both are indexed like `currencies`. With y and θ in millions of the reference, A is per million
    and B is a decimal. They are the paper's under either policy. A desk that asks for the refined
    one also has its `refinement`, or else in `fallback` the reason why it must keep to the paper's.
    """

    currencies: list[str]
    horizon_days: float
    _by_days_left: Callable[[float], tuple[Floats, Floats]]
    refinement: Refinement | None = None
    fallback: str | None = None

    def at(self, t_days: float) -> tuple[Floats, Floats]:
        """A(t) and B(t), at `t_days` from 0 to the horizon; else a `ValueError`."""
        if not 0 <= t_days <= self.horizon_days:
            raise ValueError(f"t must be between 0 and {self.horizon_days} days, not {t_days}")
        return self._by_days_left(self.horizon_days - t_days)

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
    """Solve a desk's Riccati equations over its horizon, and return the `Solution`.

    `drift` maps a time in days to μ, as decimals a day, and `terminal` is the matrix κ, per million
    of the reference. They replace the desk's own, and have an entry for each currency, the
    reference first.

    Raises `DeskError` if the equations blow up or cannot be solved, and `ValueError` if `drift` or
    `terminal` is not finite or has the wrong shape.
    """
    model = Model.of(desk)
    d, gamma, Sigma = len(model.currencies), model.gamma, model.Sigma
    kappa = model.kappa if terminal is None else _checked("terminal", terminal, (d, d))
    z_lam_alpha1, z_lam_alpha2, z2_lam_alpha2 = _flow_sums(model, desk.opening_prices())
    both_ways = z_lam_alpha2 + z_lam_alpha2.T
    M = np.diag(both_ways.sum(axis=1)) - both_ways  # ∑ zλα₂ eeᵀ

    def derivatives(t: float, A: Floats, B: Floats) -> tuple[Floats, Floats]:
        mu = model.mu if drift is None else _checked("drift", drift(t), (d,))
        D = np.diag(mu)
        # Entry (i, j) of these three is for e = eᵢ − eⱼ.
        eAe = np.add.outer(A.diagonal(), A.diagonal()) - 2 * A
        eB = np.subtract.outer(B, B)
        terms = z_lam_alpha1 + z2_lam_alpha2 * eAe + z_lam_alpha2 * eB
        dA = 2 * A @ M @ A - Sigma * A - (D @ A + A @ D) - gamma / 2 * Sigma
        dB = mu - D @ B + 2 * A @ (terms - terms.T).sum(axis=1)
        return dA, dB

    longest_step_days = model.T if drift is None else model.T / DRIFT_SAMPLES
    # Only the symmetric part of κ acts in a quadratic form.
    path = _integrate_back(derivatives, M, (kappa + kappa.T) / 2, model.T, longest_step_days)
    if drift is not None:
        path(model.T / 2)  # Makes the whole path now: `drift` may give other values later.
    paper = Solution(model.currencies, model.T, path)
    if desk.solver.policy == "paper":
        return paper
    if drift is not None or terminal is not None:
        return replace(paper, fallback="it knows no horizon, and so no changing drift or penalty")
    from fxladder.model import refined  # Here, because an engine never solves.

    try:
        return replace(paper, refinement=refined.refine(desk, model, paper.A))
    except refined.Unfit as reason:
        return replace(paper, fallback=str(reason))


def _flow_sums(model: Model, prices: dict[str, float]) -> Floats:
    """∑ zλα₁, ∑ zλα₂ and ∑ z²λα₂. Entry (i, j) of each is over flows that receive i and pay j."""
    d = len(model.currencies)
    sums = np.zeros((3, d, d))
    for flows in model.flows.values():
        z, omega = flows.z(prices), wrightomega(-1 - flows.net_alpha)
        alpha1, alpha2 = -omega / (1 + omega), flows.beta * omega / (1 + omega) ** 3
        bid, ask = (z * flows.lam * np.array([alpha1, alpha2, z * alpha2])).sum(axis=(1, 3)).T
        sums[:, flows.base, flows.quote], sums[:, flows.quote, flows.base] = bid, ask
    return sums


def _integrate_back(
    derivatives: Callable[[float, Floats, Floats], tuple[Floats, Floats]],
    M: Floats,
    kappa: Floats,
    T: float,
    longest_step_days: float,
) -> Callable[[float], tuple[Floats, Floats]]:
    """A and B by the days left, from A(T) = κ and B(T) = 0.

    Days left, because a large κ decays in less time than a float can tell from T.
    """
    # Here, because it is slow to import and an engine never solves.
    from scipy.integrate import ODEintWarning, odeint
    from scipy.interpolate import CubicSpline

    # scipy takes one vector, x: the upper triangle of A, and then B.
    i, j = np.triu_indices(len(M))
    n = len(i)
    place = np.empty(M.shape, dtype=int)
    place[i, j] = place[j, i] = range(n)
    step_ends: list[float] = []

    def unpack(x: Floats) -> tuple[Floats, Floats]:
        return x[place], x[n:]

    def slope(days_left: float, x: Floats) -> Floats:
        if not np.abs(x).max() < UNBOUNDED:
            raise DeskError("the Riccati equation blows up before the horizon")
        while step_ends and step_ends[-1] >= days_left:  # A step is being tried again.
            step_ends.pop()
        step_ends.append(days_left)
        dA, dB = derivatives(max(T - days_left, 0), *unpack(x))
        return -np.concatenate([dA[i, j], dB])

    def jacobian(days_left: float, x: Floats) -> Floats:
        """The stiff terms only: 2AM δA + δA 2MA, and 2AM δB. Differencing is 20 times slower."""
        AM, rows, J = x[place] @ M, np.arange(n)[:, None], np.zeros((len(x), len(x)))
        J[rows, place[j]] -= 2 * AM[i]
        J[rows, place[i]] -= 2 * AM[j]
        J[n:, n:] -= 2 * AM
        return J

    def integrate(days_left: Floats) -> Floats:
        """x at each of these times. They do not change the steps that LSODA takes."""
        with warnings.catch_warnings(), np.errstate(over="ignore", invalid="ignore"):
            warnings.simplefilter("error", ODEintWarning)
            try:
                # Not `solve_ivp`, whose LSODA never frees its work array in scipy 1.17 and 1.18.
                return odeint(
                    slope,
                    final,
                    days_left,
                    Dfun=jacobian,
                    tfirst=True,
                    rtol=RELATIVE_ERROR,
                    # A jump in the drift is timed no better than a float allows; B must bear that.
                    atol=ABSOLUTE_ERROR + np.repeat([0, 2 * np.spacing(T)], [n, len(M)]),
                    tcrit=[T],
                    h0=min(FIRST_STEP_DAYS, T),
                    hmax=longest_step_days,
                    mxstep=MAX_STEPS,
                )
            except ODEintWarning:
                raise DeskError(
                    f"the Riccati equation could not be solved past {step_ends[-1]:.3g} days from T"
                ) from None

    @cache
    def path() -> Callable[[float], Floats]:
        """A spline through several points of each step, which takes a second integration."""
        ends = np.array([0, *step_ends[1:-1], T])
        times = np.unique(np.linspace(ends[:-1], ends[1:], POINTS_PER_STEP + 1))
        return CubicSpline(times, integrate(times))

    def at(days_left: float) -> tuple[Floats, Floats]:
        if 0 < days_left < T:
            return unpack(path()(days_left))
        return unpack((initial if days_left else final).copy())

    final = np.append(kappa[i, j], np.zeros(len(M)))
    initial = integrate(np.array([0, T]))[-1]
    return at


def _checked(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = np.asarray(values, dtype=float)
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite numbers of shape {shape}, the reference first")
    return array
