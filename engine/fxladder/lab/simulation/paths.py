"""Independent paths, run on all cores. Each has its own random stream, whatever runs it."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.lab.simulation import loop
from fxladder.lab.simulation.market import POLICIES, dealer_of, flows_of, relaxation_rates
from fxladder.lab.simulation.statistics import Simulation, Totals, standard_error, summarise
from fxladder.model.covariance import SECONDS_PER_DAY
from fxladder.model.parameters import Floats, Model
from fxladder.model.riccati import solve

MIN_SECONDS, MAX_SECONDS = 1e3, 1e9
PATHS = 64
WARM_UP_RELAXATIONS = 8
MAX_WARM_UP_EVENTS = 50_000  # Requests and steps, on each path.
STRETCH_EVENTS = 10_000  # Drawn at once. This bounds memory, and the wait after Ctrl-C.
MAX_SAMPLES = 4_000_000  # Numbers in `Simulation.paths`.

Progress = Callable[[float], object]  # Told the share that is done.


@dataclass(frozen=True)
class Comparison:
    """One policy's result from `compare`, beside ours, in units of the reference a day."""

    difference_per_day: float  # Its objective less ours.
    standard_error: float  # Of that difference, path by path.
    simulation: Simulation


def simulate(
    desk: Desk,
    seconds: float = 5e6,
    seed: int = 0,
    *,
    policy: str = "portfolio",
    progress: Progress = lambda _: None,
) -> Simulation:
    """Measure a policy on a desk by Monte Carlo, and return a `Simulation`.

    `seconds` is the market time in all, from 1e3 to 1e9. Under one `seed`, every policy meets the
    same market. `policy` is "portfolio" (the desk's own), "paper" or "refined", or one of the
    simpler "separate_books", "no_skew" and "no_hedging".
    `progress` is called with the share done, from 0 to 1.

    Raises `UserError` for other seconds or policies, and `DeskError` as `solve` does.
    """
    if not MIN_SECONDS <= seconds <= MAX_SECONDS:
        raise UserError(
            f"a simulation takes from {MIN_SECONDS:,.0f} to {MAX_SECONDS:,.0f} seconds, "
            f"not {seconds:g}"
        )
    model, solution = Model.of(desk), solve(desk)
    flows = flows_of(desk, model)
    dealer = dealer_of(desk, model, flows, solution, policy)
    # Every policy takes its time step from ours, so that all draw the same random numbers.
    rates, requests_per_day = relaxation_rates(flows, solution.A), float(flows.lam.sum())
    step_days = 1 / max(12 * rates.max(initial=0), SECONDS_PER_DAY / 60, requests_per_day / 1000)
    events_per_step = 1 + requests_per_day * step_days
    wanted = math.ceil(WARM_UP_RELAXATIONS / rates.min(initial=1 / step_days) / step_days)
    warm_up = min(wanted, int(MAX_WARM_UP_EVENTS / events_per_step))
    path_days = seconds / SECONDS_PER_DAY / PATHS
    steps, stretch = math.ceil(path_days / step_days), int(STRETCH_EVENTS / events_per_step)

    d, draw = len(desk.codes), _draws(model, flows)
    streams, Y = np.random.default_rng(seed).spawn(PATHS), np.zeros((PATHS, d))
    samples = np.empty((PATHS, min(steps, MAX_SAMPLES // (PATHS * d)), d))

    def advance(totals: Totals, first: int, count: int, days: float, path: int) -> None:
        sums = loop.Sums(*(each[path] for each in totals))
        draws = draw(streams[path], count, days)
        loop.run(flows, dealer, draws, days, Y[path], sums, samples[path, first : first + count])

    done = 0
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for length, days in (warm_up, step_days), (steps, path_days / steps):
            totals = Totals.zeros(desk, PATHS)  # The warm-up's are dropped.
            for first in range(0, length, stretch):
                count = min(stretch, length - first)
                for _ in pool.map(partial(advance, totals, first, count, days), range(PATHS)):
                    done += count
                    progress(done / PATHS / (warm_up + steps))
    step_s = seconds / PATHS / steps
    return summarise(desk, float(seconds), totals, samples, step_s, settled=warm_up == wanted)


def compare(
    desk: Desk, seconds: float = 5e6, seed: int = 0, *, progress: Progress = lambda _: None
) -> dict[str, Comparison]:
    """Simulate every policy on the same requests and prices.

    Takes and raises what `simulate` does. Returns a `Comparison` by policy name, ours first.
    """
    policies = [policy for policy in POLICIES if policy != desk.solver.policy]

    def run(n: int, policy: str) -> Simulation:
        return simulate(
            desk, seconds, seed, policy=policy, progress=lambda x: progress((n + x) / len(policies))
        )

    runs = {policy: run(n, policy) for n, policy in enumerate(policies)}
    gaps = {policy: each.objectives - runs["portfolio"].objectives for policy, each in runs.items()}
    return {
        policy: Comparison(float(gap.mean()), standard_error(gap), runs[policy])
        for policy, gap in gaps.items()
    }


def _draws(
    model: Model, flows: loop.FlowArrays
) -> Callable[[np.random.Generator, int, float], loop.RandomDraws]:
    root, trend = model.shocks, model.mu - model.Sigma.diagonal() / 2
    lam: Floats = flows.lam.cumsum()

    def draw(stream: np.random.Generator, steps: int, step_days: float) -> loop.RandomDraws:
        when, which, uniform = stream.random((3, stream.poisson(lam[-1] * steps * step_days)))
        # einsum, since BLAS would start threads of its own within ours.
        noise = np.einsum("tm,im->ti", stream.standard_normal((steps, len(root))), root)
        growth = np.exp(trend * step_days + noise * math.sqrt(step_days), order="C")
        return loop.RandomDraws(
            np.sort(when) * steps, lam.searchsorted(which * lam[-1]), uniform, growth
        )

    return draw
