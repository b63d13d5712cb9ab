"""A desk and a policy as the flat arrays that the compiled loop takes."""

import numpy as np
from msgspec.structs import replace
from scipy.special import wrightomega

from fxladder.desk import Desk, legs
from fxladder.desk.schema import Currency
from fxladder.errors import UserError
from fxladder.lab.simulation.loop import Dealer, FlowArrays
from fxladder.lab.simulation.statistics import tiers_of
from fxladder.model.parameters import Floats, Model, Venues
from fxladder.model.policy import Policy
from fxladder.model.riccati import Solution, solve
from fxladder.simulator.spreads import spread_levels

POLICIES = ("portfolio", "paper", "refined", "separate_books", "no_skew", "no_hedging")
STEP_SHARE = 0.2


def flows_of(desk: Desk, model: Model) -> FlowArrays:
    """A desk's demand as arrays. Sizes in a base currency are valued at the opening prices."""
    prices, pairs, tiers = desk.opening_prices(), list(desk.pairs), tiers_of(desk)
    rows = []
    for pair, f in model.flows.items():
        z, net_alpha = f.z(prices), f.net_alpha
        ends = (f.base, f.quote, 1), (f.quote, f.base, -1)
        for (tier, side, size), lam in np.ndenumerate(f.lam):
            if lam > 0:
                demand = lam, net_alpha[tier, side, size], f.beta[tier, side, size]
                labels = pairs.index(pair), tiers.index(f.tiers[tier])
                rows.append((*ends[side], z[size], *demand, *labels))
    if not rows:
        raise UserError("the desk has no client demand to simulate")
    return FlowArrays(*map(np.array, zip(*rows, strict=True)))


def dealer_of(
    desk: Desk, model: Model, flows: FlowArrays, solution: Solution, policy: str
) -> Dealer:
    if policy not in POLICIES:
        raise UserError(f"the policy must be one of {', '.join(POLICIES)}, not {policy!r}")
    chosen, costs = Policy.of(model, solution), model.costs
    hedged = [] if policy == "no_hedging" else costs.pairs
    if policy == "paper":
        chosen = Policy(model, solution.A, solution.B)
    elif policy == "refined":
        chosen = Policy.of(model, solve(replace(desk, solver=replace(desk.solver, policy=policy))))
    elif policy == "separate_books":
        chosen = Policy(model, *_separate_books(desk))
        hedged = [pair for pair in costs.pairs if pair in map(desk.source_of, desk.currencies)]
    n = np.array([costs.pairs.index(pair) for pair in hedged], dtype=np.int64)
    # A venue whose spread flickers acts as one at each level, each with its share of the speed.
    levels = spread_levels(desk.simulation)
    venues = Venues._make(column[n.repeat(len(levels))] for column in costs.venues)
    venues = venues._replace(
        psi=venues.psi * np.tile(levels, len(n)), eta=venues.eta * len(levels) ** venues.phi
    )
    return Dealer(
        theta=chosen.theta,
        skews=policy != "no_skew",
        venues=venues,
        bends=_bends(chosen, venues),
        Sigma=model.Sigma,
        mu=model.mu,
        k=model.k,
        step_share=STEP_SHARE,
        negligible=1e-3 * float(flows.z.min()),
    )


def _bends(policy: Policy, venues: Venues) -> Floats:
    A, i, j = policy.A, venues.base, venues.quote
    bends = 2 * (A[i, i] + A[j, j] - 2 * A[i, j])
    if lines := policy.refinement:
        nodes, values = lines.nodes[venues.numbers], lines.values[venues.numbers]
        falls = -np.diff(np.diff(values) / np.diff(nodes)) / ((nodes[:, 2:] - nodes[:, :-2]) / 2)
        bends = np.maximum(bends, falls.max(axis=1))
    return np.asarray(bends)


def relaxation_rates(flows: FlowArrays, A: Floats) -> Floats:
    """How fast, a day, skew alone pulls each mode of a small inventory in: dY = −2MAY dt."""
    omega, unit = wrightomega(-1 - flows.alpha), np.eye(len(A))
    e, alpha2 = unit[flows.i] - unit[flows.j], flows.beta * omega / (1 + omega) ** 3
    M = e.T * (flows.z * flows.lam * alpha2) @ e
    rates = np.linalg.eigvals(2 * M @ A).real
    # The modes left out bear no risk, or have no flow.
    return np.array(rates[rates > 1e-9 * rates.max()], dtype=float)


def _separate_books(desk: Desk) -> tuple[Floats, Floats]:
    """A and B with one book for each currency, which takes a deal's other leg as riskless."""
    d = len(desk.codes)
    A, B = np.zeros((d, d)), np.zeros(d)
    for i, (code, currency) in enumerate(desk.currencies.items(), start=1):
        pairs = {name: pair for name, pair in desk.pairs.items() if code in legs(name)}
        others = {leg for name in pairs for leg in legs(name)} - {code, desk.reference}
        currencies = {code: currency} | dict.fromkeys(sorted(others), Currency(volatility_bp=0))
        book = solve(replace(desk, currencies=currencies, pairs=pairs, correlations={}))
        A[i, i], B[i] = book.A[1, 1], book.B[1]
    return A, B
