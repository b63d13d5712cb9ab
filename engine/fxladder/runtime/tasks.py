"""Racing and retrying the coroutines of a service."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, TypeVar

import structlog

from fxladder.bus import BusError

RETRY_S = 0.5

T = TypeVar("T")
log = structlog.get_logger()


async def race(*jobs: Coroutine[Any, Any, object]) -> None:
    """Run the jobs until one returns or raises, then cancel the rest and wait for them."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        outcomes = await asyncio.gather(*tasks, return_exceptions=True)
    for outcome in outcomes:
        if isinstance(outcome, Exception):
            raise outcome
    if any(task.cancelled() for task in ended):  # aiokafka lets its own cancellations escape.
        raise BusError("a call to Kafka was cancelled unasked")


async def persistently(job: Callable[[], Awaitable[T]]) -> T:
    """Run a job again from its start whenever the bus fails it."""
    while True:
        try:
            return await job()
        except BusError as error:
            log.warning("waiting", cause=str(error))
        await asyncio.sleep(RETRY_S)
