"""The breakdown of one quoted price into its parts, for `explain`."""

from bisect import bisect_left
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from fxladder.book.quoting.ladders import Quoter, sizes_in_units
from fxladder.book.quoting.pricing import rungs_within_limits, ticks_of
from fxladder.book.risk.exposure import Exposure
from fxladder.book.risk.headroom import risks_of
from fxladder.compiling import Row
from fxladder.desk import Desk
from fxladder.desk.schema import SIDES
from fxladder.errors import UserError
from fxladder.market.rates import Rates
from fxladder.market.reason_codes import WORDS
from fxladder.market.routes import why_unfit
from fxladder.messages import Control
from fxladder.model.kernel import best_markup
from fxladder.model.parameters import BP, MILLION, Floats, Model
from fxladder.model.policy import Policy

NEGLIGIBLE = 1e-12
SMALL_COST = 1e-9


class Rung(NamedTuple):
    """One rung of a ladder, as indices into its pair's flows."""

    pair: str
    tier: int
    side: int
    size: int
    amount: int | float  # The rung's size, in units.


class Explanation(Struct, frozen=True, kw_only=True):
    """A price and the parts that add up to its markup, which is its distance from the mid.

    The markup is positive against the client. A withdrawn price is shown as if it were quoted.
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
    informed_bp: float
    skew_bp: dict[str, float]
    rounding_bp: float
    limit_bp: float
    limit: str | None
    markup_bp: float
    price: float
    withdrawn_for: str | None
    controls: list[Control] = []
    windows: list[str] = []


def rung_of(desk: Desk, pair: str, tier: str | None, side: str, size_m: float | None) -> Rung:
    """The rung at which an amount would deal: by default, the first tier's smallest."""
    quoted = [name for name, each in desk.pairs.items() if each.demand]
    if pair not in quoted:
        raise UserError(f"the desk quotes {', '.join(quoted)}, and not {pair!r}")
    tiers, sizes = list(desk.pairs[pair].demand), sizes_in_units(desk, pair)
    if (tier := tier or tiers[0]) not in tiers:
        raise UserError(f"{pair} has the tiers {', '.join(tiers)}, and not {tier!r}")
    if side not in SIDES:
        raise UserError(f"a side is bid or ask, and not {side!r}")
    amount = round((size_m or 0) * MILLION, 6)
    if not amount <= sizes[-1]:
        raise UserError(f"the largest size in {pair} is {sizes[-1] / MILLION:g} M")
    size = bisect_left(sizes, amount)
    return Rung(pair, tiers.index(tier), SIDES.index(side), size, sizes[size])


def explain(
    rung: Rung, policy: Policy, rates: Rates, exposure: Exposure, quoter: Quoter, now_us: int
) -> Explanation:
    """Break down a rung's price, using the ladders' own rules and the current tables."""
    if rung.pair not in rates.markets:
        raise UserError(f"{rung.pair} has no price, because it has had no rate")
    market, prices, Y = rates.markets[rung.pair], rates.prices, exposure.Y
    flows, index = policy.model.flows[rung.pair], (rung.tier, rung.side, rung.size)
    pair = quoter.tables.pairs[quoter.pairs[rung.pair]]
    rate, widening = (
        rates.tables.pairs[pair["market"]],
        quoter.tables.widenings[pair["first_row"] + rung.tier],
    )
    delta, outward = policy.markups(rung.pair, policy.gradient(Y), prices), 2 * rung.side - 1
    smallest = rung.tier, rung.side, 0
    base = best_markup(0.0, flows.alpha[smallest], flows.beta[smallest])
    # The markup on a flat book, first with uninformed clients and then with the real ones.
    uninformed = Policy(_uninformed(policy.model, rung.pair), policy.A, policy.B, policy.refinement)
    sized, flat = (
        each.markups(rung.pair, np.zeros_like(Y), prices)[index] for each in (uninformed, policy)
    )
    eA = outward * (policy.A[flows.quote] - policy.A[flows.base])

    # The cost −eᵀg is a sum over currencies but δ̄ is not linear, so each gets the mean slope.
    costs = dict(zip(policy.model.currencies[1:], (2 * eA * Y).tolist()[1:], strict=True))
    if abs(drift := outward * (policy.B[flows.quote] - policy.B[flows.base])) > NEGLIGIBLE:
        costs["drift"] = drift
    if abs(own := 2 * eA[0] * Y[0]) > NEGLIGIBLE:  # Only another solver's A has such a row.
        costs[policy.model.currencies[0]] = own
    total = sum(costs.values())
    # If the costs cancel, take the slope over a small step instead.
    step = total if abs(total) > NEGLIGIBLE else SMALL_COST
    nudged = np.zeros_like(Y)
    nudged[flows.base] = outward * step
    slope = (policy.markups(rung.pair, nudged, prices)[index] - flat) / step

    def markup_of(price: float) -> float:
        return outward * (price / market.mid - 1)

    nearest, price, limit = _rounded(rung, pair, rate, widening, delta[rung.tier])
    risks = tuple(risks_of(exposure.tables, y) for y in (Y, exposure.tables.Y_if_confirmed))
    rungs, cut_for = rungs_within_limits(
        exposure.tables, (risks[0], risks[1]), pair, rate, flows.sizes, rates.S, rung.side
    )
    withdrawn_for = (
        pair["barred"] or why_unfit(rate, now_us) or (cut_for if rung.size >= rungs else 0)
    )
    return Explanation(
        pair=rung.pair,
        tier=flows.tiers[rung.tier],
        side=SIDES[rung.side],
        size=rung.amount,
        size_currency=flows.size_currency,
        ts_us=now_us,
        mid=market.mid,
        base_bp=base / BP,
        size_bp=float(sized - base) / BP,
        informed_bp=float(flat - sized) / BP,
        skew_bp={name: float(slope * cost / BP) for name, cost in costs.items()},
        rounding_bp=float(markup_of(nearest) - delta[index]) / BP,
        limit_bp=(markup_of(price) - markup_of(nearest)) / BP,
        limit=limit,
        markup_bp=markup_of(price) / BP,
        price=price,
        withdrawn_for=WORDS[withdrawn_for],
    )


def _uninformed(model: Model, pair: str) -> Model:
    flows = model.flows[pair]
    return replace(model, flows={pair: replace(flows, zeta=np.zeros_like(flows.zeta))})


def _rounded(
    rung: Rung, pair: Row, rate: Row, widening: Row, delta: Floats
) -> tuple[float, float, str | None]:
    """The price at the nearest tick, the price as it is shown, and what makes them differ."""
    numerator, denominator = float(pair["tick_numerator"]), float(pair["tick_denominator"])

    def shown(pair: Row) -> float:
        ticks_of(pair, rate, widening, delta.copy(), ticks := np.zeros_like(delta))
        return float(ticks[rung.side, rung.size]) * numerator / denominator

    wanted = rate["mid"] * (1 + (2 * rung.side - 1) * delta[rung.side, rung.size])
    nearest, price = (
        round(wanted * (denominator / numerator)) * numerator / denominator,
        shown(pair),
    )
    (with_no_floor := pair.copy())["least_spread_share"] = 0
    limit = None
    if widening["by"]:
        limit = f"widened_by_{WORDS[widening['by']]}"
    elif rate["cautious"]:
        limit = "fast_market"
    elif price != shown(with_no_floor):
        limit = "spread_floor"
    elif price != nearest:
        through = nearest < rate["bid"] if rung.side else nearest > rate["ask"]
        limit = "market_touch" if through else "ladder_order"
    return nearest, price, limit
