"""A simulation's means and standard errors, from its totals and sampled inventories.

`summarise` takes `Totals` and sampled inventories, from whatever made them:

- `Totals.zeros(desk, batches)` has a row for each path, or each batch of one long run. Standard
  errors take the rows to be equally long and independent, and there must be two at least.
- The inventories are Y in M by path, time and currency (in the order of `desk.codes`), a fixed
  step apart. Any number of paths will do, and they need not cover the whole run.
"""

import math
from dataclasses import dataclass, field, fields
from typing import NamedTuple, Self

import numpy as np

from fxladder.desk import Desk, legs
from fxladder.model.covariance import SECONDS_PER_DAY
from fxladder.model.parameters import MILLION, Floats, Model


def tiers_of(desk: Desk) -> list[str]:
    return list(dict.fromkeys(tier for pair in desk.pairs.values() for tier in pair.demand))


class Totals(NamedTuple):
    """Sums in M, by batch and then in the order of `desk.pairs`, `tiers_of` and `desk.codes`."""

    fees: Floats  # By pair.
    client_volume: Floats  # By pair and tier.
    hedge_cost: Floats  # By pair.
    hedged_volume: Floats  # By pair.
    impact_cost: Floats  # By currency.
    drift: Floats  # By currency.
    variance: Floats  # ∫YᵀΣY dt with t in days, in one column.
    peak: Floats  # Not a sum: the largest |Y| outside the reference, in one column.

    @classmethod
    def zeros(cls, desk: Desk, batches: int) -> Self:
        pairs, d = [len(desk.pairs)], [len(desk.codes)]
        shapes = pairs, [*pairs, len(tiers_of(desk))], pairs, pairs, d, d, [1], [1]
        return cls(*(np.zeros((batches, *shape)) for shape in shapes))


class Inventory(NamedTuple):
    mean: float  # M
    deviation: float  # M
    decorrelation_s: float | None  # To 1/e. None if the paths are too short to show it.


@dataclass(frozen=True, repr=False)
class Simulation:
    """The result of `simulate`: a policy's mean P&L, volumes, inventory and risk.

    Money is in units of the reference, and volume and inventory in millions of it.
    """

    reference: str
    seconds: float
    objective_per_day: float  # Profit less the risk penalty.
    profit_per_day: float  # Fees and drift less the two costs. Price noise averages to zero.
    fees_per_day: float
    hedge_cost_per_day: float
    impact_cost_per_day: float
    drift_per_day: float
    risk_penalty_per_day: float
    standard_errors: dict[str, float]  # Of each of the seven above, by its name.
    profit_deviation: float  # Of one day's profit, price noise included.
    profit_by_currency: dict[str, float]  # A day, as are the volumes.
    client_volume: float
    volume_by_tier: dict[str, float]
    volume_by_pair: dict[str, float]
    hedged_volume: float
    hedged_by_pair: dict[str, float]
    internalisation: float | None  # None if no client dealt.
    peak_inventory: float
    inventory: dict[str, Inventory]
    risk: Inventory  # Of √(YᵀΣY); but it decorrelates as YᵀΣY does, which is what is penalised.
    settled: bool  # False if starting flat may still show in the figures.
    currencies: list[str]
    step_s: float
    paths: Floats = field(compare=False)  # Y by path, time and currency.
    objectives: Floats = field(compare=False)  # A day, by batch.

    def summary(self) -> dict[str, object]:
        """Every field but the arrays, as a dictionary ready for JSON."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.compare} | {
            "inventory": {code: each._asdict() for code, each in self.inventory.items()},
            "risk": self.risk._asdict(),
        }

    def __repr__(self) -> str:
        share = "no" if self.internalisation is None else f"{self.internalisation:.1%}"
        return (
            f"<Simulation of {self.seconds:,.0f} s: objective {self.objective_per_day:,.0f} "
            f"± {self.standard_errors['objective_per_day']:,.0f} {self.reference} a day, "
            f"{share} internalisation, peak inventory {self.peak_inventory:,.0f} M>"
        )


def summarise(
    desk: Desk, seconds: float, totals: Totals, paths: Floats, step_s: float, settled: bool = True
) -> Simulation:
    """Turn `totals` into daily means and standard errors.

    Each row of `totals` is an equal batch of the run, and the batches together last `seconds`.
    """
    batch_days = seconds / SECONDS_PER_DAY / len(totals.fees)
    daily = Totals(*(each / batch_days for each in totals))
    fees, hedge_cost, impact_cost, drift, variance = (
        each.sum(axis=1)
        for each in (daily.fees, daily.hedge_cost, daily.impact_cost, daily.drift, daily.variance)
    )
    profit, penalty = fees - hedge_cost - impact_cost + drift, desk.risk_aversion / 2 * variance
    money = {
        "objective_per_day": profit - penalty,
        "profit_per_day": profit,
        "fees_per_day": fees,
        "hedge_cost_per_day": hedge_cost,
        "impact_cost_per_day": impact_cost,
        "drift_per_day": drift,
        "risk_penalty_per_day": penalty,
    }
    volume, hedged = daily.client_volume.mean(axis=0), daily.hedged_volume.mean(axis=0)
    risk = risks(Model.of(desk).Sigma, paths)
    return Simulation(
        reference=desk.reference,
        seconds=seconds,
        **{name: MILLION * float(each.mean()) for name, each in money.items()},
        standard_errors={name: MILLION * standard_error(each) for name, each in money.items()},
        # Price noise is uncorrelated with the rest, and its variance is known without drawing it.
        profit_deviation=MILLION * math.sqrt(variance.mean() + profit.var(ddof=1) * batch_days),
        profit_by_currency=_profit_by_currency(desk, daily),
        client_volume=float(volume.sum()),
        volume_by_tier=dict(zip(tiers_of(desk), volume.sum(axis=0).tolist(), strict=True)),
        volume_by_pair=dict(zip(desk.pairs, volume.sum(axis=1).tolist(), strict=True)),
        hedged_volume=float(hedged.sum()),
        hedged_by_pair=dict(zip(desk.pairs, hedged.tolist(), strict=True)),
        internalisation=float(1 - hedged.sum() / volume.sum()) if volume.any() else None,
        peak_inventory=float(totals.peak.max()),
        inventory={
            code: _inventory(paths[..., i], step_s) for i, code in enumerate(desk.currencies, 1)
        },
        risk=Inventory(float(risk.mean()), float(risk.std()), decorrelation_s(risk**2, step_s)),
        settled=settled,
        currencies=desk.codes,
        step_s=step_s,
        paths=paths,
        objectives=MILLION * (profit - penalty),
    )


def standard_error(by_batch: Floats) -> float:
    return float(by_batch.std(ddof=1)) / math.sqrt(len(by_batch))


def risks(Sigma: Floats, paths: Floats) -> Floats:
    """√(YᵀΣY), by path and time."""
    variances: Floats = np.einsum("pti,pti->pt", paths @ Sigma, paths)
    return np.sqrt(np.maximum(variances, 0.0))


def autocorrelation(series: Floats) -> Floats:
    """The autocorrelation of values by path and time, at each lag up to half a path."""
    steps = series.shape[1]
    lags = (steps + 1) // 2
    padded = 1 << (steps + lags).bit_length()  # So that no lag wraps around.
    # About the mean of all paths: each one's own would pull the curve down.
    power = (np.abs(np.fft.rfft(series - series.mean(), padded)) ** 2).sum(axis=0)
    covariance = np.fft.irfft(power, padded)[:lags] / (steps - np.arange(lags))
    return np.asarray(covariance / covariance[0])


def _inventory(series: Floats, step_s: float) -> Inventory:
    return Inventory(float(series.mean()), float(series.std()), decorrelation_s(series, step_s))


def decorrelation_s(series: Floats, step_s: float) -> float | None:
    """When the autocorrelation falls to 1/e; None if the paths do not show it."""
    if not series.std():
        return None
    above = autocorrelation(series) - 1 / math.e
    lag = int(np.argmax(above < 0))
    return step_s * float(lag + above[lag] / (above[lag - 1] - above[lag])) if lag else None


def _profit_by_currency(desk: Desk, daily: Totals) -> dict[str, float]:
    """A day's profit by currency. A cross is shared equally by its two."""
    legs_in = np.array([[code in legs(pair) for code in desk.currencies] for pair in desk.pairs])
    dealing = (daily.fees - daily.hedge_cost) @ (legs_in / legs_in.sum(axis=1, keepdims=True))
    profit = MILLION * (dealing + (daily.drift - daily.impact_cost)[:, 1:]).mean(axis=0)
    return dict(zip(desk.currencies, profit.tolist(), strict=True))
