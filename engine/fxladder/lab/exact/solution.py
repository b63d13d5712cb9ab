"""Solve on a grid, take the grid's error out, and set the two strategies side by side."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.lab.exact import sizing, values
from fxladder.lab.exact.grid import InventoryGrid
from fxladder.lab.exact.scheme import Scheme, Strategy
from fxladder.lab.exact.values import LongRun
from fxladder.model.parameters import BP, MILLION, Floats, Model
from fxladder.model.policy import Policy
from fxladder.model.riccati import Solution, solve

STRIDES = (1, 2, 3)
HORIZON_STEPS = 12
WANTED_ERROR = 1e-3  # As a share of the optimum.
USELESS_ERROR = 0.03  # Above this share, use a finer grid even though it is slow.


@dataclass(frozen=True)
class Outcome:
    """One strategy's long-run results, in units of the reference, extrapolated to a zero cell."""

    objective_per_day: float
    grid_error_per_day: float
    profit_per_day: float  # The objective before its charge for risk.
    profit_std_per_day: float
    hedged_per_day: float  # M
    markups_bp: dict[str, Floats]  # By pair, then tier, side, size and the grid's axes.
    hedge_rates: dict[str, Floats]  # By pair, then the grid's axes; M a day.
    density: Floats  # The share of time at each point of the grid.


@dataclass(frozen=True)
class Difference:
    """Our strategy against the optimal one, averaged over the inventories that ours holds."""

    markup_rms_bp: float  # Each flow counts by the volume that it deals.
    hedge_rate_rms: float  # M a day, of all pairs together.
    pushing_share: float  # Of the optimal strategy's own hedging, what is done to push prices.

    @property
    def pushes_prices(self) -> bool:
        return self.pushing_share > 0.01


@dataclass(frozen=True)
class Exact:
    """The result of `solve_exact`: the optimal strategy and our policy, side by side.

    Values `_per_day` are in units of the reference. `cell_m` and `axes` are in millions of it.
    """

    cell_m: float
    axes: dict[str, Floats]  # Inventories in M, for each currency but the reference.
    optimal: Outcome
    policy: Outcome
    difference: Difference
    # From flat, divided by the horizon. None if not asked for; the optimum also if it is infinite.
    horizon_optimum_per_day: float | None = None
    horizon_policy_per_day: float | None = None
    horizon_grid_error_per_day: float | None = None

    @property
    def optimum_per_day(self) -> float:
        return self.optimal.objective_per_day

    @property
    def policy_per_day(self) -> float:
        return self.policy.objective_per_day

    @property
    def grid_error_per_day(self) -> float:
        return max(self.optimal.grid_error_per_day, self.policy.grid_error_per_day)


def solve_exact(
    desk: Desk, cell_m: float | Decimal | None = None, *, horizon: bool = True
) -> Exact:
    """Solve a desk's control problem on a grid, and value our policy on the same grid.

    `cell_m` is the grid's spacing in millions of the reference; by default it is chosen for you.
    With `horizon=False` only the long run is solved, which is quicker.

    Returns an `Exact`. Raises `UserError` unless the desk has client demand and two or three
    currencies, or if the cell is unfit or no solution is found.
    """
    model, prices, d = Model.of(desk), desk.opening_prices(), len(desk.codes)
    if d not in sizing.MAX_CELLS:
        raise UserError(f"a grid holds two or three currencies, and this desk has {d}")
    if not any(flows.lam.any() for flows in model.flows.values()):
        raise UserError("the exact problem needs client demand, and this desk has none")
    solution = solve(desk)
    policy = Policy.of(model, solution)
    bounded = horizon and not sizing.runs_away(model)
    extent_m = sizing.find_extent(policy, prices, horizon=bounded)
    chooses_cell = cell_m is None
    if cell_m is None:
        cell_m = sizing.fitting_cell(model, prices, extent_m / sizing.DEFAULT_CELLS[d])
        finest_m = extent_m / sizing.REFINED_CELLS[d]
    else:
        cell_m = finest_m = float(cell_m)
        sizing.check_cell(d, extent_m, cell_m)
    while True:
        result = _in_the_long_run(policy, prices, InventoryGrid(d, extent_m, cell_m))
        precise = result.grid_error_per_day <= WANTED_ERROR * abs(result.optimum_per_day)
        if chooses_cell and result.grid_error_per_day > USELESS_ERROR * abs(result.optimum_per_day):
            finest_m = min(finest_m, extent_m / sizing.LAST_RESORT_CELLS)
        # A strategy that pushes prices stays far long or far short, where GMRES converges badly.
        if precise or result.difference.pushes_prices or cell_m / 2 < finest_m:
            break
        cell_m /= 2
    if not horizon:
        return result
    # Every step of time is a solve, so this grid may have to be coarser.
    if cell_m < (least_m := extent_m / sizing.HORIZON_CELLS[d]):
        cell_m = sizing.fitting_cell(model, prices, least_m)
    best, ours, error = _over_horizon(
        policy, prices, InventoryGrid(d, extent_m, cell_m), solution, bounded
    )
    return replace(
        result,
        horizon_optimum_per_day=best,
        horizon_policy_per_day=ours,
        horizon_grid_error_per_day=error,
    )


def _in_the_long_run(policy: Policy, prices: Mapping[str, float], grid: InventoryGrid) -> Exact:
    schemes = [Scheme(policy, prices, grid, stride) for stride in STRIDES]
    finest = schemes[0]
    ours = finest.ours(policy)
    optimal_runs, our_runs = zip(*(values.both_long_runs(s, ours) for s in schemes), strict=True)
    best = finest.best(optimal_runs[0].theta, centred=True)
    return Exact(
        grid.cell_m,
        dict.fromkeys(policy.model.currencies[1:], grid.axis_m),
        _outcome(finest, best, optimal_runs),
        _outcome(finest, ours, our_runs),
        _difference(finest, best, optimal_runs[0], our_runs[0]),
    )


def _over_horizon(
    policy: Policy,
    prices: Mapping[str, float],
    grid: InventoryGrid,
    solution: Solution,
    bounded: bool,
) -> tuple[float | None, float, float]:
    # The time step grows with the stride, so one extrapolation takes out the error of both.
    levels = [(Scheme(policy, prices, grid, n), HORIZON_STEPS // n) for n in STRIDES]
    ours, error = _at_zero([values.policy_over_horizon(*level, solution) for level in levels])
    if not bounded:
        return None, ours, error
    best, its_error = _at_zero([values.optimum_over_horizon(*level) for level in levels])
    return best, ours, max(error, its_error)


def _at_zero(by_stride: Sequence[float]) -> tuple[float, float]:
    """A value in M at three strides, extrapolated to stride 0, and its error; both in units."""
    one, two, three = (MILLION * float(value) for value in by_stride)
    return 3 * one - 3 * two + three, abs(one - 2 * two + three)


def _outcome(scheme: Scheme, strategy: Strategy, runs: Sequence[LongRun]) -> Outcome:
    finest, shape = runs[0], scheme.grid.shape
    objective, error = _at_zero([run.objective for run in runs])
    flows = scheme.model.flows
    markups = {p: (net + flows[p].zeta[..., None]) / BP for p, net in strategy.markups.items()}
    for deal in scheme.deals:
        markups[deal.pair][:, deal.side, deal.size, ~deal.allowed] = np.nan
    rates = zip(scheme.model.costs.pairs, strategy.hedge_rates, strict=True)
    return Outcome(
        objective_per_day=objective,
        grid_error_per_day=error + MILLION * float(finest.sag_error),
        profit_per_day=_at_zero([run.profit for run in runs])[0],
        profit_std_per_day=_at_zero([math.sqrt(run.variance) for run in runs])[0],
        hedged_per_day=_at_zero([run.hedged for run in runs])[0] / MILLION,
        markups_bp={pair: bp.reshape(*bp.shape[:3], *shape) for pair, bp in markups.items()},
        hedge_rates={pair: xi.reshape(shape) for pair, xi in rates},
        density=finest.shares.reshape(shape),
    )


def _difference(scheme: Scheme, best: Strategy, optimal: LongRun, ours: LongRun) -> Difference:
    squares = volume = 0.0
    for deal in scheme.deals:
        (rate, delta), (_, best_delta) = deal.per_day(ours.strategy), deal.per_day(best)
        squares += deal.z * (rate * (delta - best_delta) ** 2).sum(axis=0) @ ours.shares
        volume += deal.z * rate.sum(axis=0) @ ours.shares
    gaps = ours.strategy.hedge_rates - best.hedge_rates
    pushing = scheme.against_value(optimal.theta, optimal.strategy) @ optimal.shares
    return Difference(
        math.sqrt(squares / volume) / BP,
        math.sqrt((gaps**2).sum(axis=0) @ ours.shares),
        float(pushing / optimal.hedged) if pushing else 0.0,
    )
