"""`solve` and `quote`."""

from __future__ import annotations

import math
import sys
from argparse import ArgumentParser, Namespace
from operator import itemgetter
from typing import TYPE_CHECKING

from fxladder.cli import flags, values
from fxladder.cli.loading import loading
from fxladder.cli.printing import fallback_warning, print_json, show, table
from fxladder.desk import Desk, legs, load_desk
from fxladder.messages import LimitsInForce
from fxladder.model.parameters import BP, Model
from fxladder.runtime.clock import wall_clock

if TYPE_CHECKING:
    from fxladder.model.policy import Policy


def solve_flags(parser: ArgumentParser) -> None:
    flags.add_desk(parser)
    flags.add_json(parser)
    parser.set_defaults(handler=solve)


def solve(args: Namespace) -> None:
    with loading():
        from fxladder.book.risk.limits import limits_of
        from fxladder.model import riccati
        from fxladder.model.policy import Policy
        from fxladder.services.solver.coefficient_sets import coefficients

    desk = load_desk(args.desk)
    solution = riccati.solve(desk)
    solved, limits = Policy.of(Model.of(desk), solution), limits_of(desk)
    for code, limit in limits.position.items():
        if warning := _limit_warning(desk, solved, code, limit):
            print(f"warning: {warning}", file=sys.stderr)
    for pair in solved.model.costs.pairs:
        if warning := _clip_warning(desk, pair, limits):
            print(f"warning: {warning}", file=sys.stderr)
    if warning := _policy_warning(desk, solved, solution.fallback):
        print(f"warning: {warning}", file=sys.stderr)
    if args.json:
        print_json(coefficients(desk, solution, wall_clock()))
        return
    whose = ", by the paper; the rest is by the refined policy" if solution.refinement else ""
    rows = zip(desk.codes, solution.A / BP, solution.B / BP, strict=True)
    show(
        f"A(0) in bp per M {desk.reference}, and B(0) in bp{whose}\n",
        table(
            ["", *desk.currencies, "B"],
            ([code, *(f"{x:z.6f}" for x in (*a[1:], b))] for code, a, b in list(rows)[1:]),
        ),
        f"\nHedging starts at this inventory, in M {desk.reference}, when all else is flat\n",
        table(
            ["", "long", "first in", "short", "first in", "limit"],
            (
                [code, *_start(solved, code, 1), *_start(solved, code, -1), f"{limit:,.1f}"]
                for code, limit in limits.position.items()
            ),
        ),
        f"\nOther limits, in M {desk.reference}: risk {limits.risk:,.4g}, "
        f"daily loss {limits.daily_loss:,.4g}, largest order {limits.largest_order:,.4g}, "
        f"hedged in a minute {limits.hedged_per_minute:,.4g} and in a day "
        f"{limits.hedged_per_day:,.6g}",
    )


def _policy_warning(desk: Desk, solved: Policy, fallback: str | None) -> str | None:
    from fxladder.model import refined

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


def _start(solved: Policy, code: str, sign: int) -> tuple[str, str]:
    from fxladder.model.policy import HEDGE_SEARCH_LIMIT

    start = solved.hedging_starts(code, sign)
    if start is None:
        return f"not within {HEDGE_SEARCH_LIMIT:,.0f}", ""
    return f"{start[0]:+,.1f}", start[1]


def quote_flags(parser: ArgumentParser) -> None:
    flags.add_desk(parser)
    parser.add_argument(
        "--inventory",
        type=values.inventory_m,
        default={},
        metavar="EUR=10,GBP=-5",
        help="in millions of the reference currency (default: flat)",
    )
    flags.add_json(parser)
    parser.set_defaults(handler=quote)


def quote(args: Namespace) -> None:
    with loading():
        from fxladder.model import policy

    desk = load_desk(args.desk)
    result = policy.quote(desk, args.inventory)
    if args.json:
        print_json(result)
        return
    for sizes in dict.fromkeys(tuple(desk.sizes_of(pair)) for pair in result.markups_bp):
        rows = (
            [pair, tier, side, *(f"{markup:z.3f}" for markup in markups)]
            for pair, tiers in result.markups_bp.items()
            if tuple(desk.sizes_of(pair)) == sizes
            for tier, sides in tiers.items()
            for side, markups in sides.items()
        )
        show(
            f"Markups in bp from the mid, by size in M of {_size_unit(desk)}\n",
            table(["pair", "tier", "side", *(f"{size:g}" for size in sizes)], rows, names=3),
            "",
        )
    hedges = [
        [pair, f"{'buy' if rate > 0 else 'sell'} {legs(pair)[0]}", f"{abs(rate):,.1f}"]
        for pair, rate in result.hedge_rates.items()
        if rate
    ]
    if hedges:
        show("Hedge rates\n", table(["pair", "", f"M {desk.reference} a day"], hedges, names=2))
    else:
        show("No hedging: this inventory is inside the internalisation zone.")


def _size_unit(desk: Desk) -> str:
    return "the base" if desk.sizes_in == "base" else desk.reference
