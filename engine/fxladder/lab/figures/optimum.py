"""The numbers of figures 6 and 7: our policy beside the exact optimum, on two currencies."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.lab.exact import solve_exact
from fxladder.lab.figures.desks import FigureUnavailable, leading
from fxladder.lab.figures.inventory import simulated
from fxladder.lab.figures.sheets import Columns
from fxladder.lab.figures.strategy import first_rung, markup_columns
from fxladder.lab.simulation.paths import Progress
from fxladder.model.parameters import Floats, Model

GAMMA_RATIOS = (0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25, 50)  # To the desk's own.
UNSEEN_SHARE = 1e-3  # The share of time spent beyond each end of the inventories shown.


@dataclass(frozen=True)
class Strategies:
    code: str
    pair: str
    rung: str
    inventory_m: Floats
    time_share: Floats  # Under our policy.
    markups_bp: dict[str, Floats]  # Of "exact" and "policy", by side and inventory.
    rates_m_per_day: dict[str, Floats]  # Keyed like `markups_bp`; empty if the pair is not hedged.

    def tables(self) -> dict[str, Columns]:
        columns: Columns = {f"{self.code}_inventory_m": self.inventory_m}
        columns |= markup_columns(self.markups_bp)
        columns |= {f"{name}_hedge_m_per_day": xi for name, xi in self.rates_m_per_day.items()}
        return {"": columns | {"policy_time_share": self.time_share}}


def strategies(desk: Desk) -> Strategies:
    small = leading(desk, 1)
    exact = solve_exact(small, horizon=False)
    [(code, axis)], [(pair, flows)] = exact.axes.items(), Model.of(small).flows.items()
    below = exact.policy.density.cumsum()
    held = axis[below.searchsorted([UNSEEN_SHARE, 1 - UNSEEN_SHARE])]
    shown = np.abs(axis) <= max(np.abs(held).max(), 10 * exact.cell_m)
    both = {"exact": exact.optimal, "policy": exact.policy}
    return Strategies(
        code,
        pair,
        first_rung(flows),
        axis[shown],
        exact.policy.density[shown],
        {name: each.markups_bp[pair][0, :, 0][:, shown] for name, each in both.items()},
        {name: each.hedge_rates[pair][shown] for name, each in both.items() if each.hedge_rates},
    )


class FrontierPoint(NamedTuple):
    """One point of the efficient frontier, in units of the reference."""

    gamma: float
    profit_deviation: float  # Of one day's profit.
    profit_per_day: float
    profit_standard_error: float  # NaN on a grid.
    objective_per_day: float


@dataclass(frozen=True)
class Frontier:
    pair: str
    gamma: float  # The desk's own.
    exact: list[FrontierPoint]
    policy: list[FrontierPoint]
    whole_desk: list[FrontierPoint]  # Our policy, simulated; empty if the pair is the whole desk.

    def tables(self) -> dict[str, Columns]:
        curves = {"exact": self.exact, "policy": self.policy, "whole_desk": self.whole_desk}
        rows = [(name, *point) for name, points in curves.items() for point in points]
        return {
            "": dict(zip(("curve", *FrontierPoint._fields), zip(*rows, strict=True), strict=True))
        }


def frontier(
    desk: Desk,
    seed: int = 0,
    seconds: float = 1e6,
    ratios: Sequence[float] = GAMMA_RATIOS,
    progress: Progress = lambda _: None,
) -> Frontier:
    small = leading(desk, 1)
    result = Frontier(next(iter(small.pairs)), desk.risk_aversion, [], [], [])
    for done, ratio in enumerate(ratios):
        progress(done / len(ratios))
        gamma = desk.risk_aversion if ratio == 1 else float(f"{ratio * desk.risk_aversion:.2g}")
        with suppress(UserError):  # At a low γ the exact problem may be ill-posed.
            exact = solve_exact(replace(small, risk_aversion=gamma), horizon=False)
            for curve, each in (result.exact, exact.optimal), (result.policy, exact.policy):
                profit = each.profit_std_per_day, each.profit_per_day, np.nan
                curve.append(FrontierPoint(gamma, *profit, each.objective_per_day))
        if len(desk.currencies) > 1:
            run = simulated(replace(desk, risk_aversion=gamma), seconds, seed)
            profit = run.profit_deviation, run.profit_per_day, run.standard_errors["profit_per_day"]
            result.whole_desk.append(FrontierPoint(gamma, *profit, run.objective_per_day))
    if not result.exact:
        raise FigureUnavailable(
            f"the exact problem for {result.pair} has no solution at any γ tried"
        )
    return result
