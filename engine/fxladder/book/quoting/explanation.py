"""One price, taken apart."""

from bisect import bisect_left
from typing import NamedTuple

from msgspec import Struct

from fxladder.book.market.rates import Rates
from fxladder.book.quoting.pricing import Pricer
from fxladder.desk.schema import SIDES
from fxladder.errors import UserError
from fxladder.messages import Control
from fxladder.model.kernel import best_markup, wrightomega
from fxladder.model.parameters import BP, MILLION, Floats
from fxladder.model.policy import Policy

NEGLIGIBLE = 1e-12


class Rung(NamedTuple):
    """Indices into a pair's flows."""

    pair: str
    tier: int
    side: int
    size: int


class Explanation(Struct, frozen=True, kw_only=True):
    """The parts add up to the markup: the distance from the mid, against the client.

    A price that is withdrawn is the one that would stand otherwise.
    """

    pair: str
    tier: str
    side: str
    size: int | float
    size_currency: str
    ts_us: int
    mid: float
    base_bp: float
    size_bp: float
    skew_bp: dict[str, float]
    rounding_bp: float
    limit_bp: float
    limit: str | None
    markup_bp: float
    price: float
    withdrawn_for: str | None
    controls: list[Control] = []
    windows: list[str] = []


def rung_of(pricer: Pricer, pair: str, tier: str | None, side: str, size_m: float | None) -> Rung:
    """Where an amount would deal: by default, the first tier's smallest size."""
    layout = pricer.layouts.get(pair)
    if layout is None:
        raise UserError(f"the desk quotes {', '.join(pricer.layouts)}, and not {pair!r}")
    if (tier := tier or layout.tiers[0]) not in layout.tiers:
        raise UserError(f"{pair} has the tiers {', '.join(layout.tiers)}, and not {tier!r}")
    if side not in SIDES:
        raise UserError(f"a side is bid or ask, and not {side!r}")
    amount = round((size_m or 0) * MILLION, 6)
    if not amount <= layout.sizes[-1]:
        raise UserError(f"the largest size in {pair} is {layout.sizes[-1] / MILLION:g} M")
    size = bisect_left(layout.sizes, amount)
    return Rung(pair, layout.tiers.index(tier), SIDES.index(side), size)


def explain(
    rung: Rung,
    policy: Policy,
    Y: Floats,
    rates: Rates,
    pricer: Pricer,
    widening: tuple[float, str] | None,
    now_us: int,
    withdrawn_for: str | None,
) -> Explanation:
    market, prices, layout = rates.markets[rung.pair], rates.prices, pricer.layouts[rung.pair]
    flows, index, grid = policy.model.flows[rung.pair], rung[1:], layout.grid
    delta, outward = policy.markups(rung.pair, policy.gradient(Y), prices), 2 * rung.side - 1
    smallest, alpha, beta = (rung.tier, rung.side, 0), flows.alpha[index], flows.beta[index]
    base = best_markup(0.0, flows.alpha[smallest], flows.beta[smallest])
    eA = outward * (policy.A[flows.quote] - policy.A[flows.base])
    size_cost = flows.z(prices)[rung.size] * outward * (eA[flows.quote] - eA[flows.base])
    flat = best_markup(size_cost, alpha, beta)

    # The cost −eᵀg is a sum over currencies, but δ̄ is not linear: they share its mean slope.
    costs = dict(zip(policy.model.currencies[1:], (2 * eA * Y).tolist()[1:], strict=True))
    if abs(drift := outward * (policy.B[flows.quote] - policy.B[flows.base])) > NEGLIGIBLE:
        costs["drift"] = drift
    if abs(own := 2 * eA[0] * Y[0]) > NEGLIGIBLE:  # Only another solver's A has such a row.
        costs[policy.model.currencies[0]] = own
    slope = 1 / (1 + wrightomega(-1 - alpha - beta * size_cost))
    if abs(total := sum(costs.values())) > NEGLIGIBLE:
        slope = (delta[index] - flat) / total

    def markup_of(price: float) -> float:
        return outward * (price / market.mid - 1)

    nearest = grid.nearest(market.mid * (1 + outward * delta[index]))
    sides = grid.prices(pricer.cautious_markups(rung.pair, delta), market)[0][rung.tier]
    factor, limit = widening or (1.0, None)
    price = float(grid.widened(sides, factor)[rung.side, rung.size])
    if limit:
        limit = f"widened_by_{limit}"
    elif rung.pair in rates.cautious:
        limit = "fast_market"
    elif price != grid._replace(spread_share=0.0).prices(delta, market)[0][index]:
        limit = "spread_floor"
    elif price != nearest:
        through = nearest < market.bid if rung.side else nearest > market.ask
        limit = "market_touch" if through else "ladder_order"
    return Explanation(
        pair=rung.pair,
        tier=flows.tiers[rung.tier],
        side=SIDES[rung.side],
        size=layout.sizes[rung.size],
        size_currency=flows.size_currency,
        ts_us=now_us,
        mid=market.mid,
        base_bp=base / BP,
        size_bp=(flat - base) / BP,
        skew_bp={name: float(slope * cost / BP) for name, cost in costs.items()},
        rounding_bp=float(markup_of(nearest) - delta[index]) / BP,
        limit_bp=(markup_of(price) - markup_of(nearest)) / BP,
        limit=limit,
        markup_bp=markup_of(price) / BP,
        price=price,
        withdrawn_for=withdrawn_for,
    )
