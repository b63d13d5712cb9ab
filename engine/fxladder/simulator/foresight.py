"""The part of the market's movement that informed clients foresee.

Each request, dealt or not, comes with a move of ζ in the client's favour. So a deal loses ζ on
average, while the moves are the same whatever we quote or hold.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from fxladder.model.parameters import BP, Floats, Model

PEGGED_VARIANCE = (0.01 * BP) ** 2  # A pair with less variance has no moves to foresee.


class Foresight(NamedTuple):
    directions: dict[str, Floats]  # By pair: each log price's move when the pair's rises by one.
    unforeseen: Model  # The model less the drift and covariance that requests account for.

    @classmethod
    def of(cls, model: Model) -> Self:
        directions, mu, Sigma = {}, model.mu.copy(), model.Sigma.copy()
        for pair, flows in model.flows.items():
            # Other currencies follow as their correlations say, so that a peg holds.
            covariances = model.Sigma[flows.base] - model.Sigma[flows.quote]
            variance = covariances[flows.base] - covariances[flows.quote]
            directions[pair] = along = covariances * (
                1 / variance if variance > PEGGED_VARIANCE else 0
            )
            down, up = (flows.lam * flows.zeta).sum(axis=(0, 2))
            mu -= (up - down) * along
            Sigma -= (flows.lam * flows.zeta**2).sum() * np.outer(along, along)
        return cls(directions, replace(model, mu=mu, Sigma=Sigma))
