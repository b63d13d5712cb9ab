"""`exact`: set our policy beside the exact optimum."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from fxladder.cli import flags, values
from fxladder.cli.loading import loading
from fxladder.cli.printing import print_json, show, table
from fxladder.desk import Desk, load_desk

if TYPE_CHECKING:
    from fxladder.lab.exact import Exact

RUNAWAY = (
    "Over the horizon the exact problem is ill-posed: with so little charge for risk, buying just "
    "before the end\nto push the price of its own position pays without limit."
)


def exact_flags(parser: ArgumentParser) -> None:
    flags.add_desk(parser)
    parser.add_argument(
        "--cell", type=values.units, metavar="M", help="of the grid, in millions of the reference"
    )
    flags.add_json(parser)
    parser.set_defaults(handler=exact)


def exact(args: Namespace) -> None:
    with loading():
        from fxladder.lab.exact import solve_exact

    desk = load_desk(args.desk)
    result = solve_exact(desk, args.cell)
    extent_m = float(max(axis[-1] for axis in result.axes.values()))
    if not args.json:
        _show(desk, result, extent_m)
        return
    print_json(
        {
            "optimum_per_day": result.optimum_per_day,
            "policy_per_day": result.policy_per_day,
            "grid_error_per_day": result.grid_error_per_day,
            "horizon_optimum_per_day": result.horizon_optimum_per_day,
            "horizon_policy_per_day": result.horizon_policy_per_day,
            "horizon_grid_error_per_day": result.horizon_grid_error_per_day,
            "horizon_ill_posed": result.horizon_optimum_per_day is None,
            "optimal_profit_per_day": result.optimal.profit_per_day,
            "policy_profit_per_day": result.policy.profit_per_day,
            "optimal_profit_std_per_day": result.optimal.profit_std_per_day,
            "policy_profit_std_per_day": result.policy.profit_std_per_day,
            "difference": result.difference,
            "cell_m": result.cell_m,
            "extent_m": extent_m,
        }
    )


def _show(desk: Desk, result: Exact, extent_m: float) -> None:
    best, ours, gap = result.optimal, result.policy, result.difference
    horizon = result.horizon_optimum_per_day, result.horizon_policy_per_day
    rows = [
        _objective("objective, long run", result.optimum_per_day, result.policy_per_day),
        _objective(f"objective, {desk.horizon_days:g} days from flat", *horizon),
        _row("mean profit", best.profit_per_day, ours.profit_per_day),
        _row("its standard deviation", best.profit_std_per_day, ours.profit_std_per_day),
        _row("hedged, in M", best.hedged_per_day, ours.hedged_per_day),
    ]
    show(
        table([f"{desk.reference} a day", "optimal", "our policy", "shortfall"], rows),
        f"\nOur markups are {gap.markup_rms_bp:.3f} bp from the optimal ones, and our hedge rates "
        f"{gap.hedge_rate_rms:,.0f} M a day (root mean square).",
        f"The grid has cells of {result.cell_m:.4g} M, and reaches ±{extent_m:,.4g} M.",
        f"Its error is about {result.grid_error_per_day:,.0f} a day in the long run, and "
        f"{result.horizon_grid_error_per_day:,.0f} over the horizon.",
    )
    if gap.pushes_prices:
        show(
            f"{gap.pushing_share:.0%} of the optimal strategy's hedging is done to push prices in "
            "favour of its own position. Our policy never does that."
        )
    if result.horizon_optimum_per_day is None:
        show(RUNAWAY)


def _row(name: str, *amounts: float | None) -> list[str]:
    return [name, *("unbounded" if x is None else f"{x:z,.0f}" for x in amounts)]


def _objective(name: str, optimum: float | None, policy: float | None) -> list[str]:
    shortfall = f"{(optimum - policy) / abs(optimum):z.2%}" if optimum and policy else ""
    return [*_row(name, optimum, policy), shortfall]
