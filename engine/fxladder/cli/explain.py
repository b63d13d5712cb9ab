"""`explain`: break one live price into its parts."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from fxladder.cli import flags, values
from fxladder.cli.loading import loading
from fxladder.cli.printing import print_json, show, table
from fxladder.cli.running import kafka, run_on_kafka
from fxladder.desk import load_desk
from fxladder.runtime import logs
from fxladder.runtime.clock import wall_clock
from fxladder.text import printable

if TYPE_CHECKING:
    from fxladder.book.quoting.explanation import Explanation


def explain_flags(parser: ArgumentParser) -> None:
    flags.add_book(parser)
    parser.add_argument("pair", type=str.upper, metavar="PAIR")
    parser.add_argument("--tier", help="(default: the first)")
    parser.add_argument("--side", choices=("bid", "ask"), default="bid", help="ours (default: bid)")
    parser.add_argument(
        "--size", type=values.units, metavar="M", help="in millions (default: the smallest)"
    )
    flags.add_json(parser)
    parser.set_defaults(handler=explain)


def explain(args: Namespace) -> None:
    with loading():
        from fxladder.operations.observer import Observer
        from fxladder.operations.troubles import who_gave

    desk = load_desk(args.desk)
    logs.configure()
    bus, observer = kafka(args.bootstrap, desk), Observer(desk)
    if run_on_kafka(bus, lambda: observer.catch_up(bus)) is None:
        return
    age_s = max(0, wall_clock() - observer.as_of_us) / 1e6
    parts = observer.explain(args.pair, args.tier, args.side, args.size and float(args.size))
    if args.json:
        print_json(parts)
        return
    show(
        f"{parts.pair} {parts.tier}, our {parts.side} for {parts.size:,} {parts.size_currency}, "
        f"as it was {age_s:,.1f} s ago\n",
        table(["", "bp from the mid", "price"], _rows(parts)),
        *([f"\nWITHDRAWN: {parts.withdrawn_for}"] if parts.withdrawn_for else []),
        *(printable(who_gave(control)) for control in parts.controls),
        *(f"The schedule's window {name} is in force" for name in parts.windows),
    )


def _rows(parts: Explanation) -> list[list[str]]:
    steps = {"base markup": parts.base_bp, "size": parts.size_bp}
    if parts.informed_bp:
        steps["informed clients"] = parts.informed_bp
    steps |= {f"skew from {name}": bp for name, bp in parts.skew_bp.items()}
    steps["rounding"] = parts.rounding_bp
    if parts.limit:
        steps[parts.limit] = parts.limit_bp
    return [
        ["mid", "", f"{parts.mid:.9g}"],
        *([name, f"{bp:+z.3f}", ""] for name, bp in steps.items()),
        [parts.side, f"{parts.markup_bp:+z.3f}", f"{parts.price:.12g}"],
    ]
