"""The commands that talk to Kafka."""

import math
import os
import socket
import sys
from argparse import Namespace
from collections.abc import Awaitable, Callable, Iterator

import structlog

from fxladder.book.limits import defaulted
from fxladder.bus.kafka import KafkaBus
from fxladder.cli.files import hints_of, report_skips
from fxladder.cli.printing import balances, print_json, show, table
from fxladder.cli.running import begin, run_on_kafka
from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.messages import Position
from fxladder.services import reasons
from fxladder.services.clock import wall_clock
from fxladder.services.engine import Engine
from fxladder.services.market import SimulatedMarket
from fxladder.services.solver import Solver
from fxladder.services.tasks import race
from fxladder.services.topics import committed_position, topic_specs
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
        _serve(bus, Engine(desk, bus, wall_clock, name, args.accept_loss).run)
        return
    from fxladder.services.engine.endpoints import run_monitored
    from fxladder.services.engine.meters import Meters

    meters = Meters(desk.book)
    monitored = Engine(desk, bus, wall_clock, name, args.accept_loss, meters)
    _serve(bus, lambda: run_monitored(monitored, meters, args.host, args.port))


def solver(args: Namespace) -> None:
    _, bus = begin(args, "solver")
    _serve(bus, Solver(args.desk, bus, wall_clock).run)


def market(args: Namespace) -> None:
    desk, bus = begin(args, "market")
    ticks = RecordedRates(args.rates, hints_of(args, desk), args.from_us) if args.rates else None
    world = SimulatedMarket(desk, bus, wall_clock, args.seed, ticks)
    if ticks:
        report_skips(ticks.skips)
    seconds = math.inf if args.seconds is None else args.seconds
    speed = 1 if args.speed is None else args.speed
    _serve(bus, lambda: race(world.serve(venue=not args.no_venue), world.play(seconds, speed)))


def status(args: Namespace) -> None:
    desk, bus = begin(args, "status")
    position = run_on_kafka(bus, lambda: committed_position(desk, bus))
    if position is None:
        raise UserError(f"book {desk.book} has no position yet; an engine commits the first")
    if args.json:
        print_json(position)
        return
    show(
        _leadership(desk, position),
        "",
        balances(position, desk.reference),
        f"\nRisk {position.risk:,.3f} M {desk.reference} over a day; "
        f"hedge orders in flight: {position.orders_in_flight}",
        *(f"HALTED: {halt}" for halt in position.halts),
        *(f"IN DOUBT: {doubt!r}" for doubt in position.doubts),
        *_troubles(position),
    )


def _troubles(position: Position) -> Iterator[str]:
    if position.in_question:
        yield f"IN QUESTION: {reasons.question_in_words(position)}"
    if reason := position.withdrawn_for:
        yield f"WITHDRAWN: {reasons.WITHDRAWALS.get(reason, reason)}"
    for title, detail in reasons.trips_in_words(position):
        yield f"{title.upper()}: {detail}"


def _leadership(desk: Desk, position: Position) -> str:
    age_ms = max(0, wall_clock() - position.ts_us) / 1000
    if position.leader is None:
        who = "no leader: the last one stopped cleanly"
    elif age_ms > 2 * desk.engine.lease_ms:
        who = f"no leader: {position.leader} has gone silent"
    else:
        who = f"led by {position.leader}"
    return f"Book {desk.book}, {who} (term {position.term}, committed {age_ms / 1000:,.1f} s ago)"


def _serve(bus: KafkaBus, service: Callable[[], Awaitable[None]]) -> None:
    log.info("started")
    run_on_kafka(bus, service)
    log.info("stopped")
