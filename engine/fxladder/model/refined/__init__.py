"""The refined policy's solver, in the symbols of docs/quant/refined-policy.md."""

import numpy as np

from fxladder.desk import Desk
from fxladder.model.parameters import Floats, Model
from fxladder.model.refined.closure import close, settled_paper_curvatures
from fxladder.model.refined.lines import solve_lines
from fxladder.model.refined.problem import Problem, Unfit
from fxladder.model.refinement import Refinement

__all__ = ["Unfit", "refine", "would_gain"]

# A gap in the log of eᵀAe. On each desk tried with a larger one, the paper's policy fell short by
# 1.8% or more.
TELLING_GAP = 0.13
SIGNIFICANT_DIGITS = 9  # So that the lines of 435 pairs fit in one record.


@np.errstate(all="ignore")  # Values that are not finite raise `Unfit` instead.
def refine(desk: Desk, model: Model, paper_A: Floats) -> Refinement:
    """Solve the closure and each pair's line, or raise `Unfit` with the reason not to use them."""
    if desk.solver.closing_time:
        raise Unfit("it knows no horizon, and the desk has a closing time")
    problem = Problem.of(model, desk.opening_prices())
    closure = close(problem)
    scales, reaches, values = solve_lines(problem, closure)
    refinement = Refinement(
        A=np.pad(closure.A, (1, 0)),
        B=np.pad(closure.b - 2 * closure.A @ problem.m, (1, 0)),
        centres=closure.x / (2 * closure.a),
        scales=scales,
        reaches=reaches,
        values=np.vectorize(lambda x: float(f"{x:.{SIGNIFICANT_DIGITS}g}"))(values),
    )
    fault = refinement.fault(model, paper_A, desk.opening_prices())
    if fault := fault or _impact_cancels_a_hedge(problem, refinement, model):
        raise Unfit(fault)
    return refinement


@np.errstate(all="ignore")
def would_gain(desk: Desk, model: Model) -> bool:
    """A quick guess, from the closure alone, at whether refining gains a few percent."""
    try:
        problem = Problem.of(model, desk.opening_prices())
        gaps = np.abs(np.log(close(problem).a / settled_paper_curvatures(problem)))
    except Unfit:
        return False
    volumes = problem.by_pair(problem.flows.z * problem.flows.lam)
    return bool(volumes @ gaps / volumes.sum() > TELLING_GAP)


def _impact_cancels_a_hedge(problem: Problem, refinement: Refinement, model: Model) -> str | None:
    """A fault if, by a heuristic, impact would stop a large hedge that the paper's policy makes."""
    paper_a: Floats = settled_paper_curvatures(problem)
    slopes = np.diff(refinement.values) / np.diff(refinement.nodes)
    for n in np.flatnonzero((model.legs == 0).any(axis=1)):
        for end in (0, -1):
            s = abs(refinement.nodes[n, end])
            cost = problem.psi[n] + abs(problem.E[n] @ problem.k) * s
            if abs(slopes[n, end]) < cost < paper_a[n] * s:
                return f"impact would keep it from hedging a large position in {model.pairs[n]}"
    return None
