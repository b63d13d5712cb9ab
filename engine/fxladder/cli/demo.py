"""`demo`."""

import logging
import math
import sys
from argparse import Namespace

from fxladder.cli.files import hints_of, report_skips
from fxladder.cli.printing import balances, print_json, show
from fxladder.cli.running import kafka, run, run_on_kafka
from fxladder.cli.screen import Screen
from fxladder.desk import load_desk
from fxladder.desk.load import PAPER_DESK
from fxladder.services import logs
from fxladder.services.clock import VirtualLoop, wall_clock
from fxladder.services.demo import Demo
from fxladder.tapes import RecordedRates

SIMULATED_EPOCH_US = 1_767_618_000_000_000  # A Monday, 2026-01-05 13:00 UTC.


def demo(args: Namespace) -> None:
    path = args.desk or PAPER_DESK
    desk = load_desk(path)
    ticks = RecordedRates(args.rates, hints_of(args, desk), args.from_us) if args.rates else None
    seconds, speed = args.seconds, args.speed
    if seconds is None:
        seconds = math.inf if ticks else 60 if args.bootstrap else 1200
    if speed is None:
        watched = sys.stderr.isatty() and not ticks and not args.json
        speed = 1 if args.bootstrap else 30 if watched else 0

    logs.configure(logging.WARNING)
    if args.bootstrap:
        bus = kafka(args.bootstrap, desk)
        world = Demo(desk, path, bus, wall_clock, args.seed, ticks)
        with Screen(world, seconds, ticks) as screen:
            run_on_kafka(bus, lambda: world.run(seconds, speed))
    else:
        loop = VirtualLoop(next(iter(ticks)).ts_us if ticks else SIMULATED_EPOCH_US, speed)
        world = Demo.in_process(desk, path, loop.clock, args.seed, ticks)
        with Screen(world, seconds, ticks) as screen:
            run(loop, lambda: world.run(seconds, speed=1))

    if ticks:
        report_skips(ticks.skips)
    market, position = world.market, world.position
    if args.json:
        print_json(
            {
                "seconds": market.elapsed_s,
                "trades": market.clients.trade_count,
                "ladders": market.ladder_count,
                "hedge_orders": market.order_count,
                "balances": position.balances if position else {},
            }
        )
    elif position:
        show(screen.ladders(), "", balances(position, desk.reference), "", screen.counts())
