"""An exponentially weighted estimate of Σ, held near the desk's own."""

import numpy as np

from fxladder.desk.schema import Solver
from fxladder.model.parameters import Floats

SECONDS_PER_DAY = 86_400


class CovarianceEstimate:
    """A running estimate of Σ, from log prices sampled every `sample_s`.

    A price that has not ticked since the last sample is given as NaN.
    """

    def __init__(self, desk_Sigma: Floats, settings: Solver) -> None:
        self._desk_Sigma = desk_Sigma
        self._settings = settings
        self._seen = desk_Sigma
        self._last = np.full(len(desk_Sigma), np.nan)

    def sample(self, log_prices: Floats) -> None:
        returns, self._last = log_prices - self._last, log_prices.copy()
        live = np.isfinite(returns)  # A return across a gap, such as a weekend, is NaN.
        keep = 0.5 ** (self._settings.sample_s / (3600 * self._settings.half_life_hours))
        # Decaying rows and columns alike keeps the matrix positive semi-definite, and leaves the
        # variance of a currency with no tick as it was.
        fade = np.where(live, np.sqrt(keep), 1.0)
        daily = np.where(live, returns, 0.0) * np.sqrt(SECONDS_PER_DAY / self._settings.sample_s)
        self._seen = np.outer(fade, fade) * self._seen + (1 - keep) * np.outer(daily, daily)

    def volatilities_and_correlations(self) -> tuple[Floats, Floats]:
        settings = self._settings
        Sigma = settings.desk_weight * self._desk_Sigma + (1 - settings.desk_weight) * self._seen
        sigma, desk_sigma = np.sqrt(Sigma.diagonal()), np.sqrt(self._desk_Sigma.diagonal())
        scale = np.where(sigma > 0, sigma, 1.0)
        least, most = settings.min_volatility_ratio, settings.max_volatility_ratio
        return (
            np.clip(sigma, least * desk_sigma, most * desk_sigma),
            np.clip(Sigma / np.outer(scale, scale), -1, 1),
        )
