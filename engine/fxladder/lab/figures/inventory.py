"""The numbers of the paper's figures 4 and 5: what the policy does in a simulated market."""

import math
from dataclasses import dataclass

import numpy as np

from fxladder.desk import Desk
from fxladder.lab.figures.desks import FigureUnavailable, leading
from fxladder.lab.figures.sheets import Columns
from fxladder.lab.simulation import Simulation, simulate
from fxladder.lab.simulation.paths import MIN_SECONDS
from fxladder.lab.simulation.statistics import autocorrelation, decorrelation_s, risks
from fxladder.model.parameters import MILLION, Floats, Model

PAPER_REQUESTS_PER_DAY = 28_000
MAX_STRETCH = 15
BINS_EACH_WAY = 30
MAX_LAGS = 400


def simulated(desk: Desk, seconds: float, seed: int) -> Simulation:
    """Simulate as many requests as the paper's desk sees in `seconds`, for the same noise."""
    per_day = sum(float(flows.lam.sum()) for flows in Model.of(desk).flows.values())
    stretch = min(PAPER_REQUESTS_PER_DAY / per_day, MAX_STRETCH)
    return simulate(desk, max(seconds * stretch, MIN_SECONDS), seed)


def _settled(desk: Desk, seconds: float, seed: int) -> Simulation:
    run = simulated(desk, seconds, seed)
    if all(each.decorrelation_s is None for each in run.inventory.values()):
        raise FigureUnavailable(
            f"inventory does not settle in {run.seconds:,.0f} simulated seconds"
        )
    return run


@dataclass(frozen=True)
class Density:
    codes: list[str]
    axis_m: Floats  # The middles of the bins, for both currencies.
    time_share: Floats  # By the first currency's bin and then the second's; so is the charge.
    risk_charge_per_day: Floats  # (γ/2)yᵀΣy, in units of the reference.

    def tables(self) -> dict[str, Columns]:
        grids = np.meshgrid(self.axis_m, self.axis_m, indexing="ij")
        names = [f"{code}_inventory_m" for code in self.codes]
        columns = dict(zip(names, grids, strict=True))
        columns |= {"time_share": self.time_share, "risk_charge_per_day": self.risk_charge_per_day}
        return {"": {name: grid.ravel() for name, grid in columns.items()}}


def density(desk: Desk, seed: int = 0, seconds: float = 2e6) -> Density:
    small = leading(desk, 2)
    model, prices = Model.of(small), small.opening_prices()
    Y = _settled(small, seconds, seed).paths.reshape(-1, 3)[:, 1:]
    # Inventory gathers at multiples of the smallest deal, and bins that split those show stripes.
    z = min(float(flows.z(prices)[0]) for flows in model.flows.values())
    reach_m = float(np.quantile(np.abs(Y), 0.995)) or z
    bin_m = z * max(round(reach_m / BINS_EACH_WAY / z), 1) / max(5 * z // reach_m, 1)
    bins = math.ceil(reach_m / bin_m)
    edges = bin_m * np.arange(-bins - 0.5, bins + 1)
    counts, _, _ = np.histogram2d(Y[:, 0], Y[:, 1], bins=(edges, edges))
    axis = edges[1:] - bin_m / 2
    points = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)
    charge = MILLION * model.gamma / 2 * risks(model.Sigma[1:, 1:], points) ** 2
    return Density(small.codes[1:], axis, counts / len(Y), charge)


@dataclass(frozen=True)
class Autocorrelation:
    lag_s: Floats
    autocorrelations: dict[str, Floats]  # By currency, and of "risk", which is (γ/2)YᵀΣY.
    decorrelation_s: dict[str, float | None]  # When each autocorrelation falls to 1/e.
    rings: dict[str, dict[str, float]]

    def tables(self) -> dict[str, Columns]:
        rows = [(ring, *part) for ring, parts in self.rings.items() for part in parts.items()]
        return {
            "": {"lag_s": self.lag_s, **self.autocorrelations},
            "-rings": dict(zip(("ring", "part", "value"), zip(*rows, strict=True), strict=True)),
        }


def memory(desk: Desk, seed: int = 0, seconds: float = 5e6) -> Autocorrelation:
    """How long each inventory and the risk last, and where volume and profit come from."""
    run = _settled(desk, seconds, seed)
    series = {code: run.paths[..., i] for i, code in enumerate(desk.currencies, start=1)}
    series["risk"] = risks(Model.of(desk).Sigma, run.paths) ** 2
    curves = {name: autocorrelation(each) for name, each in series.items() if each.std() > 0}
    times = {name: decorrelation_s(series[name], run.step_s) for name in curves}
    longest_s = max(filter(None, times.values()))
    count = min(math.ceil(3.5 * longest_s / run.step_s) + 1, *map(len, curves.values()))
    lags = np.arange(0, count, math.ceil(count / MAX_LAGS))
    # A word goes first, or a spreadsheet takes the tier -A1 for a formula and 1-2 for a date.
    tiers = {f"clients: {tier}": volume for tier, volume in run.volume_by_tier.items()}
    rings = {
        "client_volume_m_per_day": run.volume_by_pair,
        "profit_per_day": run.profit_by_currency,
        "volume_m_per_day": tiers | {"hedging": run.hedged_volume},
    }
    lag_s = np.asarray(lags * run.step_s, dtype=float)
    return Autocorrelation(lag_s, {n: rho[lags] for n, rho in curves.items()}, times, rings)
