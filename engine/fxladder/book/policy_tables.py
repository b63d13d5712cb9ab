"""One set of coefficients, with its demand and costs, as the arrays that compiled rules read."""

from typing import NamedTuple

from fxladder.model.kernel import ValueFunction
from fxladder.model.parameters import Floats, FlowTable, Venues
from fxladder.model.policy import Policy


class PolicyTables(NamedTuple):
    theta: ValueFunction
    k: Floats
    flows: FlowTable
    venues: Venues


def policy_tables(policy: Policy) -> PolicyTables:
    model = policy.model
    return PolicyTables(policy.theta, model.k, model.table, model.costs.venues)
