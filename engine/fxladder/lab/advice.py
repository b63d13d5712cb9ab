"""Warnings of a desk that is valid, but will not behave as its owner expects."""

import math
from operator import itemgetter

from fxladder.desk import Desk, legs
from fxladder.messages import LimitsInForce
from fxladder.model import refined
from fxladder.model.policy import Policy


def desk_warnings(
    desk: Desk, solved: Policy, limits: LimitsInForce, fallback: str | None
) -> list[str]:
    """Sentences on limits that do the hedging, clips that cannot be sent, and the policy."""
    warnings = [
        *(_limit_warning(desk, solved, code, limit) for code, limit in limits.position.items()),
        *(_clip_warning(desk, pair, limits) for pair in solved.model.costs.pairs),
        _policy_warning(desk, solved, fallback),
    ]
    return [warning for warning in warnings if warning]


def fallback_warning(reason: str) -> str:
    return f"the paper's policy stands in for the refined one, as {reason}"


def _policy_warning(desk: Desk, solved: Policy, fallback: str | None) -> str | None:
    if fallback:
        return fallback_warning(fallback)
    if solved.refinement or desk.solver.closing_time or not refined.would_gain(desk, solved.model):
        return None
    return (
        "the paper's policy is likely to be well short of the best on this desk; "
        '`simulate --compare` shows what `policy = "refined"` under [solver] would add'
    )


def _limit_warning(desk: Desk, solved: Policy, code: str, limit: float) -> str | None:
    source = desk.source_of(code)
    if source not in solved.model.costs.pairs:
        return f"{source} has no `hedge`, so nothing will force {code} back within its limit"
    starts = [solved.hedging_starts(code, sign) for sign in (1, -1)]
    if any(start is None or abs(start[0]) > limit for start in starts):
        return (
            f"the policy would start to hedge {code} only beyond its limit of {limit:,.4g} M, "
            "so the limit will do the hedging; raise the limit or `risk_aversion`"
        )
    return None


def _clip_warning(desk: Desk, pair: str, limits: LimitsInForce) -> str | None:
    clip_m = desk.clip_of(pair) * desk.opening_prices().get(legs(pair)[0], 0)
    # No hedge carries a position past flat, so a clip above the position limit is never due.
    bounds = {f"the position limit of {c}": limits.position.get(c, math.inf) for c in legs(pair)}
    bounds |= {"`largest_order`": limits.largest_order}
    bounds |= {"`hedged_per_minute`": limits.hedged_per_minute}
    name, bound_m = min(bounds.items(), key=itemgetter(1))
    if clip_m <= bound_m:
        return None
    return (
        f"a clip of {pair} is worth {clip_m:,.4g} M, and {name} is {bound_m:,.4g} M, "
        f"so it can never be sent; lower `pairs.{pair}.clip`"
    )
