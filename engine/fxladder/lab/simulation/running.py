"""The three ways in which `simulate` measures a desk: alone, in the engine, or beside others."""

from collections.abc import Callable
from typing import Any, NamedTuple

from msgspec.structs import replace

from fxladder.desk import Desk
from fxladder.lab.advice import fallback_warning
from fxladder.lab.simulation.paths import Comparison, compare, simulate
from fxladder.lab.simulation.statistics import Simulation
from fxladder.model.riccati import solve

IDEAL_RUN = 100  # Times the engine's seconds: about as precise, in a fraction of the time.


class Outcome(NamedTuple):
    """Our policy's result. `ideal` is the same desk without friction, if the engine was run."""

    result: Simulation
    comparisons: dict[str, Comparison]
    ideal: Simulation | None
    warnings: list[str]

    def figures(self) -> dict[str, Any]:
        """The figures that `simulate --json` prints."""
        policies = {
            name: vars(each) | {"simulation": each.simulation.summary()}
            for name, each in self.comparisons.items()
        }
        beside = {"policies": policies, "frictionless": self.ideal and self.ideal.summary()}
        return self.result.summary() | {key: value for key, value in beside.items() if value}


def measure(
    desk: Desk,
    seconds: float,
    seed: int,
    progress: Callable[[float], None],
    *,
    in_engine: bool,
    compared: bool,
) -> Outcome:
    comparisons, ideal, warnings = {}, None, []
    if in_engine:
        from fxladder.lab.simulation.engine import simulate_engine  # It imports the whole book.

        result = simulate_engine(desk, seconds, seed, lambda x: progress(0.9 * x))
        ideal = simulate(
            desk, IDEAL_RUN * seconds, seed, progress=lambda x: progress(0.9 + 0.1 * x)
        )
    elif compared:
        comparisons = compare(desk, seconds, seed, progress=progress)
        result = comparisons["portfolio"].simulation
    else:
        result = simulate(desk, seconds, seed, progress=progress)
    if not result.settled:
        warnings.append("inventory settles too slowly for these errors to hold")
    refined = replace(desk, solver=replace(desk.solver, policy="refined"))
    if (compared or desk == refined) and (fallback := solve(refined).fallback):
        warnings.append(fallback_warning(fallback))
    return Outcome(result, comparisons, ideal, warnings)
