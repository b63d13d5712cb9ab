"""What the optimal strategy and ours are worth on one grid, in M a day."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fxladder.errors import UserError
from fxladder.lab.exact.chain import PIN_PER_DAY, UNSOLVED, Equations
from fxladder.lab.exact.scheme import Scheme, Strategy
from fxladder.model.parameters import Floats
from fxladder.model.policy import Policy
from fxladder.model.riccati import Solution

MAX_ITERATIONS = 100
# As a share of θ's range. Policy iteration is Newton's method, so the error left is its square.
TOLERANCE = 1e-3


@dataclass(frozen=True)
class LongRun:
    strategy: Strategy
    theta: Floats
    shares: Floats  # The share of time spent at each point.
    objective: float
    profit: float
    hedged: float
    variance: float  # Of a day's profit, in M².
    sag_error: float  # The error of interpolation, where θ's curvature differs from A.


def long_run(scheme: Scheme, strategy: Strategy) -> LongRun:
    chain = scheme.chain(strategy)
    equations = Equations(chain)
    theta, shares = equations.solve(chain.reward), equations.shares()
    # A deal adds variance through its fee, and through its change to the expected later profit.
    to_come = equations.solve(chain.reward + scheme.risk_charge, theta)
    variance, sag_error = scheme.variance.copy(), 0.0
    for deal in scheme.deals:
        rate, delta = deal.per_day(strategy)
        variance += (rate * (deal.z * delta + scheme.rise(to_come, deal)) ** 2).sum(axis=0)
        sag_error += scheme.sag_error(theta, deal) * rate.sum(axis=0) @ shares
    objective, profit = (PIN_PER_DAY * x[scheme.grid.flat] for x in (theta, to_come))
    hedged = np.abs(strategy.hedge_rates).sum(axis=0) @ shares
    return LongRun(
        strategy, theta, shares, objective, profit, hedged, float(variance @ shares), abs(sag_error)
    )


def both_long_runs(scheme: Scheme, ours: Strategy) -> tuple[LongRun, LongRun]:
    """The long-run values of the optimal strategy and of ours, in that order."""
    policy = long_run(scheme, ours)
    return long_run(scheme, scheme.best(_optimise(scheme, policy.theta))), policy


def optimum_over_horizon(scheme: Scheme, steps: int) -> float:
    theta = -scheme.grid.quadratic(scheme.model.kappa)
    for later, t in pairwise(_times(scheme, steps)):
        theta = _optimise(scheme, theta, later - t)
    return float(theta[scheme.grid.flat] / scheme.model.T)


def policy_over_horizon(scheme: Scheme, steps: int, solution: Solution) -> float:
    theta = -scheme.grid.quadratic(scheme.model.kappa)
    for later, t in pairwise(_times(scheme, steps)):
        policy = scheme.policy if solution.refinement else Policy(scheme.model, *solution.at(t))
        chain = scheme.chain(scheme.ours(policy))
        theta = Equations(chain, later - t).solve(chain.reward + theta / (later - t), theta)
    return float(theta[scheme.grid.flat] / scheme.model.T)


def _times(scheme: Scheme, steps: int) -> list[float]:
    """The times of the steps from T back to 0, which grow geometrically away from T."""
    T, curvature = scheme.model.T, (scheme.policy.A + scheme.model.kappa).max()
    # Roughly the rate 4MA at which the Riccati equation settles.
    per_day = curvature * sum(deal.z * (deal.lam * deal.beta).sum() for deal in scheme.deals)
    span = 2 + per_day * T
    steps *= max(1, int(np.log(span) / 3))  # More, for a stiff penalty or a long horizon.
    elapsed = np.geomspace(1, span, steps + 1) - 1
    return list(T * (1 - elapsed / elapsed[-1]))


def _optimise(scheme: Scheme, theta: Floats, step_days: float | None = None) -> Floats:
    """Policy iteration: for one implicit Euler step back from θ, or else for the long run."""
    carried = theta / step_days if step_days else 0
    for _ in range(MAX_ITERATIONS):
        chain = scheme.chain(scheme.best(theta))
        last, theta = theta, Equations(chain, step_days).solve(chain.reward + carried, theta)
        if np.ptp(theta - last) <= TOLERANCE * np.ptp(theta):
            return theta
    raise UserError(UNSOLVED)
