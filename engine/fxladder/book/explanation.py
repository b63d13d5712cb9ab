"""One price, taken apart."""

from msgspec import Struct

from fxladder.book.rates import Market
from fxladder.book.rounding import Grid
from fxladder.model.kernel import best_markup, wrightomega
from fxladder.model.parameters import BP, SIDES, Floats
from fxladder.model.policy import Policy

NEGLIGIBLE = 1e-12


class Rung(Struct, frozen=True):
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


def explain(
    rung: Rung,
    policy: Policy,
    Y: Floats,
    prices: dict[str, float],
    market: Market,
    grid: Grid,
    *,
    size: int | float,
    ts_us: int,
    withdrawn_for: str | None,
) -> Explanation:
    flows, index = policy.model.flows[rung.pair], (rung.tier, rung.side, rung.size)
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
    price = float(grid.prices(delta, market)[0][index])
    limit = None
    if price != grid._replace(spread_share=0.0).prices(delta, market)[0][index]:
        limit = "spread_floor"
    elif price != nearest:
        through = nearest < market.bid if rung.side else nearest > market.ask
        limit = "market_touch" if through else "ladder_order"
    return Explanation(
        pair=rung.pair,
        tier=flows.tiers[rung.tier],
        side=SIDES[rung.side],
        size=size,
        size_currency=flows.size_currency,
        ts_us=ts_us,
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
