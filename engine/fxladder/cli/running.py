"""Event loops, signals and the connection to Kafka."""

from __future__ import annotations

import asyncio
import os
import signal
import socket
import sys
from argparse import Namespace
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Any, TypeVar

import structlog

from fxladder.bus import BusError
from fxladder.cli.loading import loading
from fxladder.desk import Desk, load_desk
from fxladder.errors import UserError
from fxladder.runtime import logs

if TYPE_CHECKING:
    from prometheus_client import CollectorRegistry

    from fxladder.bus.kafka.bus import KafkaBus
    from fxladder.runtime.leadership import Role

T = TypeVar("T")
log = structlog.get_logger()


def kafka(bootstrap: str | None, desk: Desk) -> KafkaBus:
    with loading():
        from fxladder.bus.kafka.access import KafkaAccess
        from fxladder.bus.kafka.bus import KafkaBus

    if not bootstrap:
        raise UserError("give Kafka's address with --bootstrap HOST:PORT or FXLADDER_BOOTSTRAP")
    access = KafkaAccess.from_environment(bootstrap, os.environ, f"fxladder-{desk.book}")
    return KafkaBus(access, desk.kafka.replication)


def begin(args: Namespace, service: str) -> tuple[Desk, KafkaBus]:
    desk = load_desk(args.desk)
    logs.configure()
    structlog.contextvars.bind_contextvars(service=service, book=desk.book)
    return desk, kafka(args.bootstrap, desk)


def own_name(args: Namespace) -> str:
    return args.name or f"{socket.gethostname()}:{os.getpid()}"


def serve(bus: KafkaBus, service: Callable[[], Awaitable[None]]) -> None:
    log.info("started")
    run_on_kafka(bus, service)
    log.info("stopped")


async def run_fix_service(
    service: Role[Any], noun: str, registry: CollectorRegistry, args: Namespace
) -> None:
    """Run the gateway or the link, with its metrics and health if `--metrics-port` is given."""
    if (port := args.metrics_port) is None:
        return await service.run()
    from fxladder.runtime.endpoints import run_monitored
    from fxladder.runtime.web import CannotServe, cannot_listen

    try:
        return await run_monitored(service, noun, registry, args.metrics_host, port)
    except CannotServe as refused:
        raise cannot_listen(args.metrics_host, port, refused.error, "--metrics-") from None


def run_on_kafka(bus: KafkaBus, job: Callable[[], Awaitable[T]]) -> T | None:
    async def with_bus() -> T:
        try:
            return await job()
        except BusError as error:
            raise UserError(str(error)) from None
        finally:
            await bus.close()

    if sys.platform == "win32":
        return run(asyncio.new_event_loop(), with_bus)
    import uvloop

    return run(uvloop.new_event_loop(), with_bus)


def run(loop: asyncio.AbstractEventLoop, job: Callable[[], Awaitable[T]]) -> T | None:
    """Run a job until it ends, or until SIGTERM or Ctrl-C cancels it.

    Unlike `asyncio.run`, this does not wait for stray tasks: Kafka's never end in an outage.
    """
    task = asyncio.ensure_future(job(), loop=loop)

    asked = False

    def stop(*_: Any) -> None:
        nonlocal asked
        if not asked:  # A second signal must not cut the handover short.
            asked = True
            task.cancel()

    earlier = {
        number: signal.signal(
            number, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(stop)
        )
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        return loop.run_until_complete(task)
    except asyncio.CancelledError:
        if asked:
            return None
        raise  # A stray cancellation is a fault, and must not pass for a clean stop.
    finally:
        for number, handler in {} if asked else earlier.items():  # What follows can be stopped too.
            signal.signal(number, handler)
