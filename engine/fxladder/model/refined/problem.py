"""A desk as the refined policy sees it: by pair, and with the reference dropped from vectors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from fxladder.model.parameters import Floats, Indices, Model

VARIANCE_FLOOR = 1e-6  # As a share of the largest variance. A peg makes Σ singular.


class Unfit(Exception):
    """An error for a desk on which the refined policy must not be used. Its text says why."""


class FlowList(NamedTuple):
    """The flows with any demand, one for each pair, tier, side and size. α is net of ζ.

    The flows are sorted by pair.
    """

    pair: Indices
    sigma: Floats  # +1 where we receive the base, so that a deal moves Y by σz·e.
    z: Floats
    lam: Floats
    alpha: Floats
    beta: Floats


@dataclass(frozen=True)
class Problem:
    gamma: float
    Sigma: Floats
    floored_Sigma: Floats
    m: Floats  # The inventory that the drift makes worth holding.
    k: Floats
    E: Floats  # A row e for each pair.
    flows: FlowList
    psi: Floats  # ψ, η and φ are by pair. ψ is infinite where there is no venue.
    eta: Floats
    phi: Floats

    @classmethod
    def of(cls, model: Model, prices: Mapping[str, float]) -> Self:
        Sigma, unit, count = model.Sigma[1:, 1:], np.eye(len(model.k)), len(model.pairs)
        if not Sigma.any():
            raise Unfit("the desk has no volatility")
        floored = Sigma + VARIANCE_FLOOR * Sigma.diagonal().max() * np.eye(len(Sigma))
        psi, eta, phi, costs = np.full(count, np.inf), np.ones(count), np.ones(count), model.costs
        psi[costs.numbers], eta[costs.numbers], phi[costs.numbers] = costs.psi, costs.eta, costs.phi
        return cls(
            gamma=model.gamma,
            Sigma=Sigma,
            floored_Sigma=floored,
            m=np.asarray(np.linalg.solve(model.gamma * floored, model.mu[1:]), float),
            k=model.k[1:],
            E=np.ascontiguousarray((unit[model.legs[:, 0]] - unit[model.legs[:, 1]])[:, 1:]),
            flows=_flow_list(model, prices),
            psi=psi,
            eta=eta,
            phi=phi,
        )

    def by_pair(self, of_each_flow: Floats) -> Floats:
        return np.bincount(self.flows.pair, of_each_flow, len(self.E)).astype(float)

    def bracket(self, weights: Floats) -> Floats:
        """[w] = Σ wₖeₖeₖᵀ."""
        return np.asarray(self.E.T * weights @ self.E)

    def along_pairs(self, matrix: Floats) -> Floats:
        """eᵀ·matrix·e for each pair."""
        return np.asarray((self.E @ matrix * self.E).sum(axis=1))


def _flow_list(model: Model, prices: Mapping[str, float]) -> FlowList:
    sigma, parts = np.array([1.0, -1.0])[:, None], []
    for f in model.flows.values():
        columns = np.broadcast_arrays(f.number, sigma, f.z(prices), f.lam, f.net_alpha, f.beta)
        parts.append([column[f.lam > 0] for column in columns])
    return FlowList(*map(np.concatenate, zip(*parts, strict=True)))
