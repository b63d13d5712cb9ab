"""`ticks`: print simulated ticks, for those who have none of their own yet."""

import sys
from argparse import ArgumentParser, Namespace
from datetime import UTC, datetime
from itertools import takewhile

from msgspec.structs import replace

from fxladder.cli import flags, values
from fxladder.cli.loading import loading
from fxladder.desk import load_desk
from fxladder.desk.schema import LONGEST_TICK_MS
from fxladder.errors import UserError
from fxladder.runtime.clock import SIMULATED_EPOCH_US

MOST_HOURS = 366 * 24


def ticks_flags(parser: ArgumentParser) -> None:
    flags.add_desk(parser)
    add = parser.add_argument
    add("--hours", type=values.non_negative, default=8, metavar="N", help="of market (default: 8)")
    add(
        "--tick-ms",
        type=values.whole,
        default=5000,
        metavar="N",
        help="between a pair's ticks (default: 5000)",
    )
    flags.add_seed(parser)
    parser.set_defaults(handler=ticks)


def ticks(args: Namespace) -> None:
    with loading():
        import numpy as np

        from fxladder.simulator.feed import RandomFeed

    if not 0 < args.hours <= MOST_HOURS:
        raise UserError(f"--hours must be above 0, and at most {MOST_HOURS:,}")
    if not 0 < args.tick_ms <= LONGEST_TICK_MS:
        raise UserError(f"--tick-ms must be from 1 to {LONGEST_TICK_MS:,}")
    desk = load_desk(args.desk)
    desk = replace(desk, simulation=replace(desk.simulation, tick_ms=args.tick_ms))
    feed = RandomFeed(desk, np.random.default_rng(args.seed), clients=False)
    end_us = SIMULATED_EPOCH_US + args.hours * 3600e6
    print("time,pair,bid,ask")
    for rate in takewhile(lambda rate: rate.ts_us < end_us, feed.rates(SIMULATED_EPOCH_US)):
        time = datetime.fromtimestamp(rate.ts_us / 1e6, UTC).isoformat(timespec="milliseconds")
        sys.stdout.write(f"{time},{rate.pair},{rate.bid:.8g},{rate.ask:.8g}\n")
