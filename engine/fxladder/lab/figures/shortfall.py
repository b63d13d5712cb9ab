"""The numbers of figure 8: how far each policy is from the optimum, as a desk gets harder."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import msgspec
import numpy as np

from fxladder.desk import Desk, parse_desk
from fxladder.errors import UserError
from fxladder.lab.exact import solve_exact
from fxladder.lab.figures.desks import FigureUnavailable, leading
from fxladder.lab.figures.sheets import Columns

FLOW_RATIOS = (1, 0.5, 0.2, 0.1, 0.05)
VOLATILITY_RATIOS = (1, 2, 3, 5, 8)
SETTLED_DAYS = 1.0  # With thin flow, the paper's A takes longer than the desk's horizon to settle.


class ShortfallPoint(NamedTuple):
    """One desk's optimum, and each policy's shortfall in percent of it."""

    ratio: float
    optimum_per_day: float
    paper_percent: float
    refined_percent: float


@dataclass(frozen=True)
class Shortfalls:
    pair: str
    by_flow: list[ShortfallPoint]
    by_volatility: list[ShortfallPoint]

    def tables(self) -> dict[str, Columns]:
        curves = {"flow": self.by_flow, "volatility": self.by_volatility}
        rows = [(name, *point) for name, points in curves.items() for point in points]
        headings = ("scaled", *ShortfallPoint._fields)
        return {"": dict(zip(headings, zip(*rows, strict=True), strict=True))}


def shortfalls(desk: Desk) -> Shortfalls:
    small = leading(desk, 1)
    result = Shortfalls(next(iter(small.pairs)), [], [])
    for flow in FLOW_RATIOS:
        with suppress(UserError):
            result.by_flow.append(shortfall(stressed(small, flow=flow), flow))
    for volatility in VOLATILITY_RATIOS:
        with suppress(UserError):
            result.by_volatility.append(
                shortfall(stressed(small, volatility=volatility), volatility)
            )
    if not (result.by_flow and result.by_volatility):
        raise FigureUnavailable(f"the exact problem for {result.pair} has no optimum above zero")
    return result


def shortfall(desk: Desk, ratio: float = 1) -> ShortfallPoint:
    """Both policies' shortfalls on a desk of two or three currencies, whichever it asks for."""
    percents, replace = [], msgspec.structs.replace
    for policy in ("paper", "refined"):
        exact = solve_exact(
            replace(desk, solver=replace(desk.solver, policy=policy)), horizon=False
        )
        if exact.optimum_per_day <= 0:
            raise UserError("a share of an optimum that is not above zero means nothing")
        percents.append(100 * (1 - exact.policy_per_day / exact.optimum_per_day))
    return ShortfallPoint(ratio, exact.optimum_per_day, *percents)


def stressed(desk: Desk, *, flow: float = 1, volatility: float = 1) -> Desk:
    """The desk with every λ and every volatility multiplied."""
    table: dict[str, Any] = msgspec.to_builtins(desk)
    table["horizon_days"] = max(desk.horizon_days, SETTLED_DAYS)
    for currency in table["currencies"].values():
        currency["volatility_bp"] *= volatility
    for pair in table["pairs"].values():
        for demand in pair.get("demand", {}).values():
            for side in (demand, demand.get("bid", {}), demand.get("ask", {})):
                if "per_day" in side:
                    side["per_day"] = (flow * np.array(side["per_day"])).tolist()
    return parse_desk(table)
