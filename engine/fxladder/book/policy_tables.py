"""One set of coefficients, with its demand and costs, as the arrays that compiled rules read."""

from typing import NamedTuple

import numpy as np

from fxladder.model.parameters import Floats, Indices
from fxladder.model.policy import Policy


class PolicyTables(NamedTuple):
    A: Floats
    B: Floats
    k: Floats
    sizes: Floats  # These three are as in `FlowTable`.
    alpha: Floats
    beta: Floats
    hedged: Indices  # The desk's number for each pair that may be hedged. The rest follow these.
    base: Indices
    quote: Indices
    psi: Floats
    eta: Floats
    phi: Floats


def policy_tables(policy: Policy, pair_numbers: dict[str, int]) -> PolicyTables:
    flows, costs = policy.model.table, policy.model.costs
    hedged = np.array([pair_numbers[pair] for pair in costs.pairs], np.int64)
    return PolicyTables(
        A=policy.A,
        B=policy.B,
        k=policy.model.k,
        sizes=flows.sizes,
        alpha=flows.alpha,
        beta=flows.beta,
        hedged=hedged,
        base=costs.base,
        quote=costs.quote,
        psi=costs.psi,
        eta=costs.eta,
        phi=costs.phi,
    )
