"""`solve` and `quote`."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from fxladder.cli import flags, values
from fxladder.cli.loading import loading
from fxladder.cli.printing import print_json, show, table
from fxladder.desk import Desk, legs, load_desk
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
        from fxladder.lab.advice import desk_warnings
        from fxladder.model import riccati
        from fxladder.model.policy import Policy
        from fxladder.services.solver.coefficient_sets import coefficients

    desk = load_desk(args.desk)
    solution = riccati.solve(desk)
    solved, limits = Policy.of(Model.of(desk), solution), limits_of(desk)
    for warning in desk_warnings(desk, solved, limits, solution.fallback):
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
