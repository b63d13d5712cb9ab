"""`topics`, `engine`, `solver` and `market`: setting up and running a book on Kafka."""

import math
import os
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

import structlog

from fxladder.cli import flags
from fxladder.cli.files import open_rates, report_skips
from fxladder.cli.loading import loading
from fxladder.cli.printing import print_json, show, table
from fxladder.cli.running import begin, own_name, run_on_kafka, serve
from fxladder.runtime.clock import wall_clock
from fxladder.runtime.tasks import race

log = structlog.get_logger()


def topics_flags(parser: ArgumentParser) -> None:
    flags.add_book(parser)
    parser.add_argument("--gateway", action="store_true", help="also the FIX gateway's two topics")
    parser.add_argument("--providers", action="store_true", help="also the providers' link's two")
    parser.add_argument(
        "--simulation",
        action="store_true",
        help="create a book that `market`, `demo` and `replay` may write to; never for real money",
    )
    flags.add_json(parser)
    parser.set_defaults(handler=topics)


def topics(args: Namespace) -> None:
    with loading():
        from fxladder.operations.topics import set_up_topics

    desk, bus = begin(args, "topics")
    wanted = {"gateway": args.gateway, "providers": args.providers, "simulation": args.simulation}
    outcome = run_on_kafka(bus, lambda: set_up_topics(desk, bus, **wanted))
    if not outcome:
        return
    states, warnings = outcome
    if args.json:
        print_json(states)
    else:
        show(table(["topic", ""], states.items(), names=2))
    for sentence in warnings:
        print(sentence, file=sys.stderr)


def engine_flags(parser: ArgumentParser) -> None:
    flags.add_book(parser)
    parser.add_argument("--name", help="shown by `status` while it leads (default: host:pid)")
    parser.add_argument(
        "--accept-loss", metavar="CODE", help="go on after the loss of data that gave this code"
    )
    flags.add_server(parser, "serve /metrics, /healthz and /readyz")
    parser.set_defaults(handler=engine)


def engine(args: Namespace) -> None:
    with loading():
        from fxladder.book.risk.limits import defaulted
        from fxladder.operations.topics import with_retention_check
        from fxladder.services.engine import EngineService

    desk, bus = begin(args, "engine")
    name = own_name(args)
    if keys := defaulted(desk):
        log.warning("default_limits", keys=keys, advice="set these under [limits] in the desk file")
    if args.port is None:
        service = EngineService(desk, bus, wall_clock, name, args.accept_loss)
        serve(bus, lambda: with_retention_check(desk, bus, service.run()))
        return
    from fxladder.runtime.endpoints import run_monitored
    from fxladder.services.engine.gauges import Gauges
    from fxladder.services.engine.meters import Meters

    meters = Meters(desk.book)
    monitored = EngineService(desk, bus, wall_clock, name, args.accept_loss, meters)
    meters.registry.register(Gauges(monitored))
    running = run_monitored(monitored, "engine", meters.registry, args.host, args.port)
    serve(bus, lambda: with_retention_check(desk, bus, running))


def solver_flags(parser: ArgumentParser) -> None:
    flags.add_book(parser)
    parser.set_defaults(handler=solver)


def solver(args: Namespace) -> None:
    with loading():
        from fxladder.services.solver.service import SolverService

    _, bus = begin(args, "solver")
    serve(bus, SolverService(args.desk, bus, wall_clock).run)


def market_flags(parser: ArgumentParser) -> None:
    flags.add_book(parser)
    flags.add_market(parser, seconds="no end", speed="1")
    parser.add_argument(
        "--no-venue", action="store_true", help="leave hedge orders to a gateway of your own"
    )
    parser.add_argument("--no-clients", action="store_true", help="simulate no clients")
    parser.add_argument(
        "--providers",
        type=Path,
        metavar="FILE",
        help="stream rates and fill orders over FIX, as the providers in this file",
    )
    parser.set_defaults(handler=market)


def market(args: Namespace) -> None:
    with loading():
        from fxladder.services.providers.providers_file import load_panel
        from fxladder.simulator.service import SimulatedMarket

    desk, bus = begin(args, "market")
    panel = args.providers and load_panel(args.providers, desk, os.environ)
    ticks = open_rates(args, desk)
    world = SimulatedMarket(
        desk, bus, wall_clock, args.seed, ticks, panel=panel, has_clients=not args.no_clients
    )
    if ticks:
        report_skips(ticks)
    seconds = math.inf if args.seconds is None else args.seconds
    speed = 1 if args.speed is None else args.speed
    serve(bus, lambda: race(world.serve(venue=not args.no_venue), world.play(seconds, speed)))
