"""The numbers of the paper's figures 1 to 3: the policy itself, at chosen inventories."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from scipy.special import expit

from fxladder.desk import Desk, legs
from fxladder.desk.schema import SIDES
from fxladder.errors import DeskError
from fxladder.lab.figures.desks import FigureUnavailable, cross_of, cut, leading
from fxladder.lab.figures.sheets import Columns
from fxladder.model.parameters import BP, Floats, Flows, Model
from fxladder.model.policy import HEDGE_SEARCH_LIMIT, Policy
from fxladder.model.riccati import solve

POINTS = 201
CORRELATIONS = (-0.6, 0.0, 0.6, 0.9)


def _policy(desk: Desk) -> Policy:
    return Policy.of(Model.of(desk), solve(desk))


def first_rung(flows: Flows) -> str:
    return f"{flows.tiers[0]}, {flows.sizes[0]:g} M {flows.size_currency}"


def markup_columns(markups_bp: dict[str, Floats]) -> Columns:
    return {
        f"{name}_{side}_bp": bp
        for name, sides in markups_bp.items()
        for side, bp in zip(SIDES, sides, strict=True)
    }


def _along(desk: Desk, policy: Policy, code: str, markups: float) -> tuple[Floats, Floats]:
    """Inventories in one currency alone, out to a skew of so many average markups.

    Gives the amounts, and each as a vector.
    """
    i, prices = desk.codes.index(code), desk.opening_prices()
    fees = volume = largest = 0.0
    for pair, f in policy.model.flows.items():
        if code in legs(pair):
            delta = policy.markups(pair, np.zeros(len(desk.codes)), prices)
            dealt = f.z(prices) * f.lam * expit(-f.alpha - f.beta * delta)
            fees, volume = fees + (dealt * delta).sum(), volume + dealt.sum()
            largest = max(largest, f.z(prices)[-1])
    skew = 2 * policy.A[i, i] * volume  # None, in a currency without risk.
    span_m = min(markups * fees / skew, 100 * largest) if skew > 0 else largest
    amounts = float(f"{span_m:.1g}") * np.linspace(-1, 1, POINTS)
    return amounts, np.outer(amounts, np.array(desk.codes) == code)


@dataclass(frozen=True)
class Markups:
    code: str
    inventory_m: Floats
    rungs: dict[str, str]  # Which tier and size each pair is shown for.
    markups_bp: dict[str, Floats]  # By pair, then side and inventory.

    def tables(self) -> dict[str, Columns]:
        return {
            "": {f"{self.code}_inventory_m": self.inventory_m, **markup_columns(self.markups_bp)}
        }


def markups(desk: Desk) -> Markups:
    """Figure 1: the first rung's markups in the leading pairs, as one currency piles up."""
    try:
        small = leading(desk, 2)
    except FigureUnavailable:
        small = leading(desk, 1)
    policy, prices, code = _policy(desk), desk.opening_prices(), small.codes[-1]
    amounts, inventories = _along(desk, policy, code, markups=2)
    flows = {pair: f for pair, f in policy.model.flows.items() if pair in small.pairs}
    gradients = [policy.gradient(Y) for Y in inventories]
    return Markups(
        code,
        amounts,
        {pair: first_rung(f) for pair, f in flows.items()},
        {
            pair: np.array([policy.markups(pair, g, prices)[0, :, 0] for g in gradients]).T / BP
            for pair in flows
        },
    )


@dataclass(frozen=True)
class HedgeRates:
    code: str
    inventory_m: Floats
    rates_m_per_day: dict[str, Floats]
    currencies: list[str]
    correlations: Floats

    def tables(self) -> dict[str, Columns]:
        rates: Columns = {f"{pair}_m_per_day": xi for pair, xi in self.rates_m_per_day.items()}
        matrix: Columns = dict(zip(self.currencies, self.correlations, strict=True))
        return {
            "": {f"{self.code}_inventory_m": self.inventory_m, **rates},
            "-correlations": {"currency": self.currencies, **matrix},
        }


def hedges(desk: Desk) -> HedgeRates:
    """Figure 2: every pair's hedge rate, as the first currency that has a hedge piles up."""
    policy = _policy(desk)
    costs = policy.model.costs
    code = next((c for c in desk.currencies if any(c in legs(p) for p in costs.pairs)), None)
    if code is None:
        raise FigureUnavailable("no pair has a `hedge`")
    amounts, inventories = _along(desk, policy, code, markups=4)
    rates = np.array([policy.hedge_rates(Y, costs.psi)[0] for Y in inventories]).T
    if not rates.any():
        raise FigureUnavailable(f"the policy hedges no {code} inventory within ±{amounts[-1]:g} M")
    by_pair = dict(zip(costs.pairs, rates, strict=True))
    return HedgeRates(code, amounts, by_pair, desk.codes[1:], desk.correlation_matrix()[1:, 1:])


@dataclass(frozen=True)
class Zone:
    codes: list[str]
    pair: str  # The pair that is not hedged between the edges.
    cross: str | None
    inventory_m: Floats  # Of the first currency.
    # By correlation and whether the cross is there: the second currency's lower and upper edge.
    edges_m: dict[tuple[float, bool], Floats]

    def tables(self) -> dict[str, Columns]:
        columns: Columns = {f"{self.codes[0]}_inventory_m": self.inventory_m}
        for (correlation, crossed), edges in self.edges_m.items():
            case = f"correlation_{correlation:g}_{'with' if crossed else 'without'}_cross"
            for name, edge in zip(("lower", "upper"), edges, strict=True):
                columns[f"{self.codes[1]}_{name}_m_{case}"] = edge
        return {"": columns}


def zone(desk: Desk) -> Zone:
    """Figure 3: where the second currency starts to be hedged, given the first's inventory."""
    small = leading(desk, 2)
    first, second = codes = small.codes[1:]
    pair, cross = small.route(second)[0][0], cross_of(small, codes)
    if pair not in small.pairs or not small.pairs[pair].hedge:
        raise FigureUnavailable(f"{pair} has no `hedge`")
    variants = {cross is not None: small}
    if cross and cross != pair:
        with suppress(DeskError):  # A currency that deals only in the cross cannot do without it.
            variants[False] = cut(small, codes, without=cross)
    amounts = _along(small, _policy(small), first, markups=1.2)[0][::10]
    edges = {}
    for correlation in CORRELATIONS:
        for crossed, variant in variants.items():
            policy = _policy(replace(variant, correlations={first + second: correlation}))
            edges[correlation, crossed] = np.array(
                [[_edge(policy, pair, amount, sign) for amount in amounts] for sign in (-1, 1)]
            )
    if np.isnan(list(edges.values())).all():
        raise FigureUnavailable(
            f"the policy does not hedge {pair} within {HEDGE_SEARCH_LIMIT:,.0f} M"
        )
    return Zone(codes, pair, cross, amounts, edges)


def _edge(policy: Policy, pair: str, first_m: float, sign: int) -> float:
    """The second currency's inventory beyond which the pair is traded to reduce it, or NaN."""
    costs = policy.model.costs
    n = costs.pairs.index(pair)
    reduces = -sign if costs.base[n] == 2 else sign

    def beyond(second_m: float) -> bool:
        rates, _ = policy.hedge_rates(np.array([0, first_m, second_m]), costs.psi)
        return bool(rates[n] * reduces > 0)

    inside, outside = -sign * HEDGE_SEARCH_LIMIT, sign * HEDGE_SEARCH_LIMIT
    if beyond(inside) or not beyond(outside):
        return np.nan
    for _ in range(40):
        middle = (inside + outside) / 2
        inside, outside = (inside, middle) if beyond(middle) else (middle, outside)
    return outside
