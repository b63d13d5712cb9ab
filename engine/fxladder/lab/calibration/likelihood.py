"""Poisson maximum likelihood for trades at the intensity λ / (1 + exp(α + βδ))."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from fxladder.lab.calibration.quote_history import BIN_BP, Histogram
from fxladder.model.parameters import Floats, Indices

ALPHA_RANGE = (-50.0, 50.0)
LOG_BETA_RANGE = (float(np.log(1e-4)), float(np.log(1e4)))
TINY = 1e-200


class Likelihood:
    """The likelihood of one tier's trades, given the markups that it was shown.

    `theta` is the vector of unknowns: each α and log β, and an unused slot for each λ. `lam`,
    `alpha` and `beta` give, for each entry of `seen`, the index in `theta` of its λ, α and β.
    """

    def __init__(
        self, seen: Histogram, lam: Indices, alpha: Indices, beta: Indices, n: int
    ) -> None:
        self._seen, self._lam, self._alpha, self._beta, self._n = seen, lam, alpha, beta, n
        self.trades = self._sum(lam, seen.trades)

    def exposure(self, theta: Floats) -> Floats:
        """The trades expected for each unit of λ. The best λ is `trades` divided by this."""
        return self._sum(self._lam, self._seen.days * expit(-self._logit(theta))) + TINY

    def maximise(self, old: Floats, free: list[int]) -> Floats:
        if not free:
            return old
        theta, is_beta = old.copy(), np.isin(free, self._beta)

        def cost(values: Floats) -> tuple[float, Floats]:
            theta[free] = values
            logit, exposure, trades = self._logit(theta), self.exposure(theta), self._seen.trades
            by_logit = (trades - self._expected(theta)) * expit(logit)
            gradient = self._sum(self._alpha, by_logit)
            gradient += self._sum(self._beta, by_logit * self._slope(theta))
            value = self.trades @ np.log(exposure) - trades @ log_expit(-logit)
            return float(value), gradient[free]

        # Also start from the data, since the likelihood is flat far from its maximum.
        typical_bp = np.average(np.abs(self._seen.markup_bp), weights=self._seen.trades) + BIN_BP
        bounds = [LOG_BETA_RANGE if beta else ALPHA_RANGE for beta in is_beta]
        results = [
            minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-13)
            for start in (old[free], np.where(is_beta, -np.log(typical_bp), 0.0))
        ]
        theta[free] = min(results, key=lambda result: result.fun).x
        return theta

    def errors(self, theta: Floats, free: list[int]) -> Floats:
        """Standard errors of log λ, α and log β, from the information matrix of all at once."""
        refused, rows = expit(self._logit(theta)), np.arange(len(self._lam))
        scores = np.zeros((len(rows), self._n))
        scores[rows, self._lam] = 1
        scores[rows, self._alpha] = -refused
        scores[rows, self._beta] = -refused * self._slope(theta)
        places = [*np.flatnonzero(self.trades).tolist(), *free]
        information = scores[:, places].T * self._expected(theta) @ scores[:, places]
        scale = np.sqrt(information.diagonal() + TINY)
        eigenvalues, axes = np.linalg.eigh(information / np.outer(scale, scale))
        errors = np.full(self._n, np.inf)
        # Not a pseudo-inverse, which would give a small error to what the data cannot tell at all.
        errors[places] = np.sqrt(axes**2 @ (1 / np.maximum(eigenvalues, 1e-15))) / scale
        return errors

    def _expected(self, theta: Floats) -> Floats:
        lam = (self.trades / self.exposure(theta))[self._lam]
        expected: Floats = lam * self._seen.days * expit(-self._logit(theta))
        return expected

    def _slope(self, theta: Floats) -> Floats:
        return np.exp(theta[self._beta]) * self._seen.markup_bp

    def _logit(self, theta: Floats) -> Floats:
        return theta[self._alpha] + self._slope(theta)

    def _sum(self, places: Indices, values: Floats) -> Floats:
        return np.bincount(places, values, self._n).astype(float)
