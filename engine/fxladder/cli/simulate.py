"""`simulate`: measure the policy by Monte Carlo."""

from __future__ import annotations

import math
import sys
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from fxladder.cli import flags, values
from fxladder.cli.files import told_progress
from fxladder.cli.loading import loading
from fxladder.cli.printing import print_json, show, table
from fxladder.desk import load_desk

if TYPE_CHECKING:
    from fxladder.lab.simulation import Comparison, Simulation

SECONDS, ENGINE_SECONDS = 5e6, 1e5
PARTS = {
    "fees": 1,
    "hedge_cost": -1,
    "impact_cost": -1,
    "drift": 1,
    "profit": 1,
    "risk_penalty": -1,
    "objective": 1,
}


def simulate_flags(parser: ArgumentParser) -> None:
    flags.add_desk(parser)
    parser.add_argument(
        "--seconds",
        type=values.non_negative,
        metavar="N",
        help="market time in all (default: 5e6, or 1e5 with --engine)",
    )
    flags.add_seed(parser)
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument(
        "--engine", action="store_true", help="run the real book, with ticks, clips and latency"
    )
    mode.add_argument(
        "--compare", action="store_true", help="set simpler policies beside it, on the same chance"
    )
    flags.add_json(parser)
    parser.set_defaults(handler=simulate)


def simulate(args: Namespace) -> None:
    with loading():
        from fxladder.lab.simulation.running import measure

    desk = load_desk(args.desk)
    default = ENGINE_SECONDS if args.engine else SECONDS
    seconds = default if args.seconds is None else args.seconds
    with told_progress(shown=sys.stderr.isatty()) as progress:
        outcome = measure(
            desk, seconds, args.seed, progress, in_engine=args.engine, compared=args.compare
        )
    for warning in outcome.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if args.json:
        print_json(outcome.figures())
        return
    _show(outcome.result)
    if outcome.comparisons:
        _show_comparisons(outcome.comparisons)
    if outcome.ideal:
        _show_friction(outcome.result, outcome.ideal)


def _show(result: Simulation) -> None:
    money, errors = result.reference, result.standard_errors
    parts = (
        [
            name.replace("_", " "),
            f"{sign * getattr(result, f'{name}_per_day'):z,.0f}",
            f"{errors[f'{name}_per_day']:,.0f}",
        ]
        for name, sign in PARTS.items()
    )
    volumes = (
        [pair, f"{volume:,.0f}", f"{result.hedged_by_pair[pair]:,.0f}"]
        for pair, volume in result.volume_by_pair.items()
    )
    tiers = ([tier, f"{volume:,.0f}", ""] for tier, volume in result.volume_by_tier.items())
    total = ["all", f"{result.client_volume:,.0f}", f"{result.hedged_volume:,.0f}"]
    profits = {code: f"{profit:z,.0f}" for code, profit in result.profit_by_currency.items()}
    inventories = (
        [
            name,
            f"{mean:z,.3f}",
            f"{deviation:,.3f}",
            _or_dash(time_s, ",.0f"),
            profits.get(name, ""),
        ]
        for name, (mean, deviation, time_s) in (result.inventory | {"risk": result.risk}).items()
    )
    show(
        f"{result.seconds:,.0f} simulated seconds\n",
        table(["", f"{money} a day", "standard error"], parts),
        f"\nA day's profit has a standard deviation of {result.profit_deviation:,.0f} {money}\n",
        table([f"M {money} a day", "clients", "hedged"], [*volumes, *tiers, total]),
        f"\nInternalisation {_or_dash(result.internalisation, '.1%')}, "
        f"peak inventory {result.peak_inventory:,.1f} M {money}\n",
        table(["", "mean, M", "deviation, M", "decorrelation, s", "profit a day"], inventories),
    )


def _show_comparisons(comparisons: dict[str, Comparison]) -> None:
    headings = ["objective", "against ours", "standard error", "internalisation", "peak, M"]
    rows = (
        [
            name.replace("_", " "),
            f"{each.simulation.objective_per_day:z,.0f}",
            f"{each.difference_per_day:z,.0f}",
            f"{each.standard_error:,.0f}",
            _or_dash(each.simulation.internalisation, ".1%"),
            f"{each.simulation.peak_inventory:,.1f}",
        ]
        for name, each in comparisons.items()
    )
    show("", table(["policy", *headings], rows))


def _show_friction(real: Simulation, ideal: Simulation) -> None:
    error = math.hypot(*(each.standard_errors["objective_per_day"] for each in (real, ideal)))
    best, gap = ideal.objective_per_day, real.objective_per_day - ideal.objective_per_day
    kept = f": it keeps {1 + gap / best:.1%} ± {error / best:.1%}" if best > 0 else ""
    show(
        f"\nWithout friction the objective is {best:,.0f}. "
        f"The engine differs by {gap:+,.0f} ± {error:,.0f}{kept}"
    )


def _or_dash(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
