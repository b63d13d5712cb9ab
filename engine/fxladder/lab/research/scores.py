"""From a sweep's runs to a score for each setting, and whether it differs from the best."""

import math
import statistics
from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

from scipy.special import stdtrit

from fxladder.lab.research.runs import Totals
from fxladder.model.parameters import MILLION

FALSE_DIFFERENCE_CHANCE = 0.05  # Of calling any setting worse than the best, if all are alike.


class Run(NamedTuple):
    variant: int
    seed: int
    day: date | None


class Score(NamedTuple):
    """A setting's figures, in the reference for a day of open market, with standard errors."""

    pnl: float
    pnl_error: float
    risk: float
    risk_error: float
    score: float
    score_error: float
    behind: float  # The chosen setting's score, less this one.
    behind_error: float
    is_noise: bool  # Whether the clients' randomness alone could explain `behind`.
    trades: float
    hedge_orders: float


class _Rates(NamedTuple):
    pnl: float
    risk: float
    score: float
    trades: float
    hedge_orders: float


def scores(
    totals: Mapping[Run, Totals], risk_aversion: float, chosen: int | None = None
) -> tuple[dict[int, Score], int | None]:
    """Each variant's score, and the variant that all are compared with: `chosen`, or the best.

    Only the seeds and days that every variant has are used, so that all met the same clients.
    """
    variants = sorted({run.variant for run in totals})
    by_seed: dict[int, dict[int, list[Totals]]] = {n: defaultdict(list) for n in variants}
    for run in sorted(totals):
        if all(run._replace(variant=n) in totals for n in variants) and totals[run].open_days:
            by_seed[run.variant][run.seed].append(totals[run])
    rates = {n: [_rates(runs, risk_aversion) for runs in by_seed[n].values()] for n in variants}
    if not (variants and all(rates.values())):
        return {}, None
    if chosen not in rates:
        chosen = max(variants, key=lambda n: statistics.fmean(each.score for each in rates[n]))
    assert chosen is not None
    seeds, pairs = len(rates[chosen]), max(math.comb(len(variants), 2), 1)
    # The best was picked after the fact, so the chance is shared among all pairs of settings.
    errors_allowed = stdtrit(seeds - 1, 1 - FALSE_DIFFERENCE_CHANCE / 2 / pairs)
    found = {}
    for n, own in rates.items():
        pnl, risk, score, trades, orders = map(_mean_and_error, zip(*own, strict=True))
        gaps = (best.score - each.score for best, each in zip(rates[chosen], own, strict=True))
        behind, error = _mean_and_error(tuple(gaps))
        is_noise = not abs(behind) > errors_allowed * error  # One seed has no error: all is noise.
        found[n] = Score(*pnl, *risk, *score, behind, error, is_noise, trades[0], orders[0])
    return found, chosen


def _rates(runs: list[Totals], risk_aversion: float) -> _Rates:
    *figures, _ = zip(*runs, strict=True)
    pnl, variance_days, days, trades, orders = map(math.fsum, figures)
    variance = variance_days / days
    charge = risk_aversion / 2 * variance / MILLION  # The model's own, whose γ is for millions.
    return _Rates(
        pnl / days, math.sqrt(variance), pnl / days - charge, trades / days, orders / days
    )


def _mean_and_error(values: tuple[float, ...]) -> tuple[float, float]:
    error = statistics.stdev(values) / math.sqrt(len(values)) if len(values) > 1 else math.nan
    return statistics.fmean(values), error
