"""Sizing the grid: how far it must reach, how fine it can be, and when no grid is large enough."""

import math
from collections.abc import Mapping

import numpy as np

from fxladder.errors import UserError
from fxladder.lab.exact.chain import UNSOLVED
from fxladder.lab.exact.grid import InventoryGrid
from fxladder.lab.exact.scheme import Scheme
from fxladder.lab.exact.values import both_long_runs, optimum_over_horizon
from fxladder.model.parameters import Floats, Model
from fxladder.model.policy import Policy

# Cells from flat to the edge, by the number of currencies.
TRIAL_CELLS = {2: 40, 3: 12}
HORIZON_CELLS = {2: 200, 3: 50}
DEFAULT_CELLS = {2: 200, 3: 100}
REFINED_CELLS = {2: 1000, 3: 100}
LAST_RESORT_CELLS = 150
MAX_CELLS = {2: 2000, 3: 250}
MIN_CELLS = 10

WIDER = 4 / 3
MAX_WIDENINGS = 12
EDGE_TOLERANCE = 1e-4  # The share of any value that a wider grid may change.
TRIAL_STEPS = 4
NO_COST = 1e-16  # The least η that a desk may have.


def runs_away(model: Model) -> bool:
    """Whether the optimum over the horizon is infinite.

    Buying y just before T marks it up by ½yᵀdiag(k)y, with no time left to pay for the risk.
    Far out only quadratic terms count, and their Riccati equation has a closed form.
    """
    c, unit = model.costs, np.eye(len(model.k))
    e, penalty = unit[c.base] - unit[c.quote], model.kappa - np.diag(model.k) / 2
    # Far out, a cost with φ < 1 is nothing beside a square, and one with φ > 1 is prohibitive.
    e = (e / np.sqrt(np.where(c.phi < 1, NO_COST, c.eta))[:, None])[c.phi <= 1]
    squares, V = np.linalg.eigh(model.gamma / 2 * e @ model.Sigma @ e.T)
    s = np.sqrt(np.maximum(squares, 1e-18))
    cost = (V * s / np.tanh(s * model.T)) @ V.T
    return bool(np.linalg.eigvalsh(cost + e @ penalty @ e.T).min(initial=0) < 0)


def find_extent(policy: Policy, prices: Mapping[str, float], *, horizon: bool) -> float:
    """An inventory in M beyond which the edge changes no value, as tried on coarse grids."""
    model = policy.model

    def values(extent_m: float, cell_m: float) -> Floats:
        scheme = Scheme(policy, prices, InventoryGrid(len(model.k), extent_m, cell_m))
        runs = both_long_runs(scheme, scheme.ours(policy))
        over_horizon = [optimum_over_horizon(scheme, TRIAL_STEPS)] if horizon else []
        # Profit and risk apart, since their difference may be near zero.
        parts = [(run.objective, run.profit - run.objective) for run in runs]
        return np.array([*np.ravel(parts), *over_horizon])

    largest = max(flows.z(prices).max() for flows in model.flows.values())
    extent_m = float(1.5 * largest + _lure_m(model, prices))
    for _ in range(MAX_WIDENINGS):
        cell_m = extent_m / TRIAL_CELLS[len(model.k)]
        narrow, wide = values(extent_m, cell_m), values(WIDER * extent_m, cell_m)
        if np.abs(wide - narrow).max() <= EDGE_TOLERANCE * np.abs(wide).max():
            return extent_m
        extent_m *= WIDER
    raise UserError(UNSOLVED)


def fitting_cell(model: Model, prices: Mapping[str, float], least_m: float) -> float:
    """The finest cell from `least_m` up that divides the smallest size, or is a multiple of it."""
    z = float(min(flows.z(prices).min() for flows in model.flows.values()))
    return z / math.floor(z / least_m) if least_m <= z else z * math.ceil(least_m / z)


def check_cell(currencies: int, extent_m: float, cell_m: float) -> None:
    least, most = extent_m / MAX_CELLS[currencies], extent_m / MIN_CELLS
    if not least <= cell_m <= most:
        raise UserError(
            f"a cell of {cell_m:g} M is too {'large' if cell_m > most else 'small'} for a grid "
            f"of ±{extent_m:,.4g} M: choose one from {1.05 * least:.2g} to {most / 1.05:.2g} M"
        )


def _lure_m(model: Model, prices: Mapping[str, float]) -> float:
    """The largest inventory that can pay: for its drift, or to push a price and sell to clients.

    A grid that stopped short of it might look settled, and miss a better strategy beyond.
    """
    requested = np.zeros(len(model.k))
    for f in model.flows.values():
        requested[[f.base, f.quote]] += (f.lam * f.z(prices)).sum(axis=(0, 2)).max()
    gain, charge = (np.abs(model.mu) + model.k * requested)[1:], model.gamma * model.Sigma[1:, 1:]
    if not gain.any():
        return 0.0
    if np.linalg.matrix_rank(charge) < len(charge):
        raise UserError(
            "the exact problem is ill-posed on this desk: some inventory carries no charge for "
            "risk, so impact or drift would reward holding it without limit"
        )
    return float((np.abs(np.linalg.inv(charge)) @ gain).max())
