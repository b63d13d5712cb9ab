"""The commands that talk to Kafka."""

import math
import os
import socket
import sys
from argparse import Namespace
from collections.abc import Awaitable, Callable

import structlog

from fxladder.book.risk.limits import defaulted
from fxladder.bus.kafka import KafkaBus
from fxladder.cli.files import hints_of, report_skips
from fxladder.cli.printing import print_json, show, table
from fxladder.cli.running import begin, run_on_kafka
from fxladder.services.clock import wall_clock
from fxladder.services.engine import EngineService
from fxladder.services.market import SimulatedMarket
from fxladder.services.solver.service import SolverService
from fxladder.services.tasks import race
from fxladder.services.topics import topic_specs
from fxladder.tapes import RecordedRates

log = structlog.get_logger()


def topics(args: Namespace) -> None:
    desk, bus = begin(args, "topics")
    specs = topic_specs(desk)

    async def ensure_then_check() -> tuple[list[str], list[str]]:
        return await bus.ensure_topics(specs), await bus.weaknesses(specs)

    if not (outcome := run_on_kafka(bus, ensure_then_check)):
        return
    created, weaknesses = outcome
    states = {spec.name: "created" if spec.name in created else "checked" for spec in specs}
    if args.json:
        print_json(states)
    else:
        show(table(["topic", ""], states.items(), names=2))
    for sentence in weaknesses:
        print(sentence, file=sys.stderr)


def engine(args: Namespace) -> None:
    desk, bus = begin(args, "engine")
    name = args.name or f"{socket.gethostname()}:{os.getpid()}"
    if keys := defaulted(desk):
        log.warning("default_limits", keys=keys, advice="set these under [limits] in the desk file")
    if args.port is None:
        _serve(bus, EngineService(desk, bus, wall_clock, name, args.accept_loss).run)
        return
    from fxladder.services.engine.endpoints import run_monitored
    from fxladder.services.engine.meters import Meters

    meters = Meters(desk.book)
    monitored = EngineService(desk, bus, wall_clock, name, args.accept_loss, meters)
    _serve(bus, lambda: run_monitored(monitored, meters, args.host, args.port))


def solver(args: Namespace) -> None:
    _, bus = begin(args, "solver")
    _serve(bus, SolverService(args.desk, bus, wall_clock).run)


def market(args: Namespace) -> None:
    desk, bus = begin(args, "market")
    ticks = RecordedRates(args.rates, hints_of(args, desk), args.from_us) if args.rates else None
    world = SimulatedMarket(desk, bus, wall_clock, args.seed, ticks)
    if ticks:
        report_skips(ticks.skips)
    seconds = math.inf if args.seconds is None else args.seconds
    speed = 1 if args.speed is None else args.speed
    _serve(bus, lambda: race(world.serve(venue=not args.no_venue), world.play(seconds, speed)))


def _serve(bus: KafkaBus, service: Callable[[], Awaitable[None]]) -> None:
    log.info("started")
    run_on_kafka(bus, service)
    log.info("stopped")
