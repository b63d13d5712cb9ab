"""`demo`: run the engine, the solver and a simulated market together."""

from __future__ import annotations

import logging
import math
import sys
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from fxladder.bus import Bus
from fxladder.bus.memory import MemoryBus
from fxladder.cli import flags
from fxladder.cli.files import open_rates, report_skips
from fxladder.cli.loading import loading
from fxladder.cli.printing import balances, print_json, show
from fxladder.cli.running import kafka, run, run_on_kafka
from fxladder.desk import Desk, load_desk
from fxladder.desk.load import PAPER_DESK
from fxladder.runtime import logs
from fxladder.runtime.clock import SIMULATED_EPOCH_US, Clock, VirtualLoop, wall_clock

if TYPE_CHECKING:
    from fxladder.simulator.demo import Job


def demo_flags(parser: ArgumentParser) -> None:
    parser.add_argument("--desk", type=Path, help="a desk file (default: the paper's)")
    parser.add_argument(
        "--bootstrap", metavar="HOST:PORT", help="use Kafka, not the in-process bus"
    )
    flags.add_market(
        parser,
        seconds="all of the files; else 1200, 1000 with --port, or 60 on Kafka",
        speed="1 on Kafka; 20 with --port; 30 for simulated rates on a terminal; else 0",
    )
    flags.add_server(parser, "serve the dashboard")
    flags.add_json(parser)
    parser.set_defaults(handler=demo)


def demo(args: Namespace) -> None:
    with loading():
        from fxladder.cli.screen import Screen
        from fxladder.simulator.demo import Demo, relaxed

    path = args.desk or PAPER_DESK
    desk = load_desk(path)
    ticks = open_rates(args, desk)
    seconds, speed = _pace(args)

    # Its screen shows which pairs have prices, and it ends by closing the market.
    logs.configure(logging.WARNING, without={"prices_lost"})
    with ExitStack() as stack:
        if args.bootstrap:
            bus = kafka(args.bootstrap, desk)
            pages = _pages(args, desk, bus)
            world = Demo(desk, path, bus, wall_clock, args.seed, ticks)
            screen = stack.enter_context(Screen(world, seconds, ticks))
            run_on_kafka(bus, lambda: world.run(seconds, speed, *pages))
        else:
            desk = relaxed(desk)
            loop = VirtualLoop(next(iter(ticks)).ts_us if ticks else SIMULATED_EPOCH_US, speed)
            stack.callback(loop.close)
            log = _in_process_bus(args, desk, loop.clock, stack)
            world = Demo(desk, path, log, loop.clock, args.seed, ticks)
            screen = stack.enter_context(Screen(world, seconds, ticks))
            run(loop, lambda: world.run(seconds, speed=1))

    if ticks:
        report_skips(ticks)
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


def _pace(args: Namespace) -> tuple[float, float]:
    """The market seconds to play, and the speed: slow enough to follow, if it is watched."""
    if args.bootstrap:
        seconds, speed = 60.0, 1
    elif args.port is not None:
        seconds, speed = 1000, 20
    else:
        seconds, speed = 1200, 30 if sys.stderr.isatty() and not args.rates and not args.json else 0
    return (
        (math.inf if args.rates else seconds) if args.seconds is None else args.seconds,
        speed if args.speed is None else args.speed,
    )


def _pages(args: Namespace, desk: Desk, bus: Bus) -> list[Job]:
    """The dashboard on Kafka, if it is wanted."""
    if args.port is None:
        return []
    from fxladder.operations.dashboard import Dashboard

    page = Dashboard(desk, bus, wall_clock)
    return [partial(page.run, args.host, args.port, partial(_announce, args))]


def _in_process_bus(args: Namespace, desk: Desk, clock: Clock, stack: ExitStack) -> Bus:
    if args.port is None:
        return MemoryBus()
    from fxladder.operations.dashboard.in_process import serve_in_process

    bus, address = stack.enter_context(serve_in_process(desk, clock, args.host, args.port))
    _announce(args, address)
    return bus


def _announce(args: Namespace, address: str) -> None:
    print(f"Dashboard: {address}", file=sys.stderr)
    if args.seconds is None and args.speed is None and not args.rates:
        program = sys.argv[0] if Path(sys.argv[0]).stem == "fxladder" else "fxladder"
        print(
            "The demo ends by itself in about a minute. To keep it running: "
            f"{program} demo --port {args.port} --seconds 86400",
            file=sys.stderr,
        )
