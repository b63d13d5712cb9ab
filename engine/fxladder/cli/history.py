"""What `deals` and `reconcile` share: which deals to take, and where to read them."""

from __future__ import annotations

import gc
import signal
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from fxladder.cli import flags, values
from fxladder.cli.running import begin, run_on_kafka
from fxladder.desk import Desk, load_desk

if TYPE_CHECKING:
    from fxladder.bus.kafka.bus import KafkaBus
    from fxladder.operations.history import History


def add_history(parser: ArgumentParser) -> None:
    flags.add_book(parser)
    add = parser.add_argument
    add("--day", type=_day, metavar="DATE", help="only this trading day")
    add("--client", type=values.name, metavar="NAME", help="only this client's trades")
    add("--venue", type=values.name, metavar="NAME", help="only this venue's hedge fills")
    add("--archive", type=Path, metavar="DIR", help="for days that the book has forgotten")


def _day(text: str) -> date:
    if not 1970 < (day := values.day(text)).year < 2200:
        raise ArgumentTypeError(f"{day} is not between the years 1970 and 2200")
    return day


def open_book(args: Namespace) -> tuple[Desk, KafkaBus | None]:
    """The desk and its Kafka, which an archive can do without."""
    if args.archive and not args.bootstrap:
        return load_desk(args.desk), None
    return begin(args, args.command)


def read_history(desk: Desk, bus: KafkaBus | None, archive: Path | None, from_us: int) -> History:
    from fxladder.operations.history import from_archive, from_state
    from fxladder.operations.observer import read_state

    store = run_on_kafka(bus, lambda: read_state(desk, bus)) if bus else None
    if bus and store is None:  # Interrupted. To exit with 0 would say that all is well.
        raise SystemExit(128 + signal.SIGINT)
    if archive:
        return from_archive(desk, archive, from_us, store)
    assert store
    return from_state(desk, store)


@contextmanager
def without_collection() -> Iterator[None]:
    """Stop the garbage collector, which would sweep millions of deals and free none."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
