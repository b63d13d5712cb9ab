"""Simulated spreads, as multiples of ψ: lognormal with a mean of 1, fitted to real ticks."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri

from fxladder.desk.schema import SimulationSettings
from fxladder.model.parameters import Floats

MEMORIES_S = np.array([3.0, 1000.0])  # A fast and a slow component, of equal variance.


def spread_multiples(
    settings: SimulationSettings, feeds: int, random: np.random.Generator
) -> Iterator[list[float]]:
    """Yield each feed's spread as a multiple of ψ, for one tick after another."""
    if not (sigma := _log_deviation(settings)):
        yield from itertools.repeat([1.0] * feeds)
    (random,) = random.spawn(1)  # So that a seed gives the same mids at any variation.
    kept = np.exp(-settings.tick_ms / 1000 / MEMORIES_S)
    renewed, parts = np.sqrt(1 - kept**2), random.standard_normal((feeds, len(kept)))
    while True:
        yield np.exp(sigma * parts.sum(axis=1) / math.sqrt(len(kept)) - sigma**2 / 2).tolist()
        parts = kept * parts + renewed * random.standard_normal(parts.shape)


def spread_levels(settings: SimulationSettings) -> Floats:
    """Equally likely multiples of ψ: the mean of each quintile, or 1 if spreads are constant."""
    if not (sigma := _log_deviation(settings)):
        return np.ones(1)
    return np.asarray(5 * np.diff(ndtr(ndtri(np.linspace(0, 1, 6)) - sigma)))


def _log_deviation(settings: SimulationSettings) -> float:
    return math.sqrt(math.log1p(settings.spread_variation**2))
