"""Fitting one tier's λ, α and β. A value that the data cannot determine keeps the desk's."""

import math
from typing import NamedTuple

import numpy as np

from fxladder.desk.schema import MAX_SIZES, SIDES, Demand
from fxladder.lab.calibration.estimate import Estimate, rounded
from fxladder.lab.calibration.likelihood import ALPHA_RANGE, LOG_BETA_RANGE, Likelihood
from fxladder.lab.calibration.quote_history import Histogram
from fxladder.model.parameters import Indices

LAMBDA, ALPHA, BETA = KEYS = ("per_day", "alpha", "beta_per_bp")
# Beyond these the likelihood is too far from quadratic for a standard error to mean much.
MAX_ERROR = {ALPHA: 0.75, BETA: 0.3}  # Of α, and of log β.
RANGES = {ALPHA: ALPHA_RANGE, BETA: LOG_BETA_RANGE}
MIN_TRADES = 10
MAX_PER_DAY = 1e8


class _Unknown(NamedTuple):
    kind: str
    key: str
    size: int | None
    old: float


def fit_demand(place: str, demand: Demand, seen: Histogram) -> list[Estimate]:
    unknowns, (lam, alpha, beta) = _unknowns(place, demand, seen)
    if not seen.trades.any():
        why = "no trades" if len(seen.days) else "no ladders"
        return [Estimate.kept(u.key, u.size, u.old, why) for u in unknowns]

    likelihood = Likelihood(seen, lam, alpha, beta, len(unknowns))
    old = np.array([math.log(u.old) if u.kind == BETA else u.old for u in unknowns])
    counts = np.bincount(np.r_[alpha, beta], np.tile(seen.trades, 2), len(unknowns))
    free: list[int] = np.flatnonzero(counts >= MIN_TRADES).tolist()
    while True:
        theta = likelihood.maximise(old, free)
        errors = likelihood.errors(theta, free)
        vague = [i for i in free if not _is_told(unknowns[i].kind, theta[i], errors[i])]
        if not vague:
            break
        # Hold a vague α fixed first: α is confounded with λ, and fixing it may determine β.
        free.remove(max(vague, key=lambda i: (unknowns[i].kind == ALPHA, errors[i])))

    fixed = [i for i in np.flatnonzero(counts).tolist() if i not in free]
    held = " and ".join(dict.fromkeys(unknowns[i].kind for i in fixed))
    # A value held fixed is still uncertain, so the other values' errors include it.
    if_held_right, errors = errors, likelihood.errors(theta, free + fixed)
    exposure = likelihood.exposure(theta)
    estimates = []
    for i, (kind, key, size, was) in enumerate(unknowns):
        why = (
            "too few trades" if counts[i] < MIN_TRADES else "the markups varied too little to tell"
        )
        if kind == LAMBDA:
            trades = likelihood.trades[i]
            value = trades / exposure[i]
            error, narrow = (
                value * e[i] if trades else 1 / exposure[i] for e in (errors, if_held_right)
            )
            # Few trades are evidence enough of a low λ, if the old λ predicted many.
            told = trades >= MIN_TRADES or was * exposure[i] >= 3 * MIN_TRADES
            if value > MAX_PER_DAY:
                told, why = False, "alpha and beta_per_bp allow no trades at these markups"
        else:
            told, value = i in free, math.exp(theta[i]) if kind == BETA else theta[i]
            error, narrow = (e[i] * (value if kind == BETA else 1) for e in (errors, if_held_right))
        note = held and f"fitted with the kept {held}; +- {narrow:.2g} if that is right"
        estimates.append(
            Estimate(key, size, was, rounded(value), rounded(error, 2), note)
            if told
            else Estimate.kept(key, size, was, why)
        )
    return estimates


def _is_told(kind: str, value: float, error: float) -> bool:
    return error <= MAX_ERROR[kind] and RANGES[kind][0] < value < RANGES[kind][1]


def _unknowns(place: str, demand: Demand, seen: Histogram) -> tuple[list[_Unknown], list[Indices]]:
    """The desk file's numbers to fit, and the indices of each `seen` entry's λ, α and β."""
    unknowns: dict[_Unknown, int] = {}
    places = np.zeros((len(KEYS), len(SIDES), MAX_SIZES), dtype=np.int64)
    for k, kind in enumerate(KEYS):
        for s, side in enumerate(SIDES):
            shared = getattr(getattr(demand, side), kind) is None
            key = f"{place}.{kind}" if shared else f"{place}.{side}.{kind}"
            given = demand.of(side, kind)
            for size, old in (
                enumerate(given) if isinstance(given, list) else [(None, given or 0.0)]
            ):
                unknown = _Unknown(kind, key, size, old)
                rungs = slice(None) if size is None else size
                places[k, s, rungs] = unknowns.setdefault(unknown, len(unknowns))
    return list(unknowns), list(places[:, seen.side, seen.rung])
