"""Setting up the demo and its dashboard, on Kafka or in this process."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from fxladder.bus import Bus
from fxladder.bus.memory import MemoryBus
from fxladder.desk import Desk
from fxladder.runtime.clock import SIMULATED_EPOCH_US, VirtualLoop, wall_clock
from fxladder.simulator.demo import Demo, Job, relaxed
from fxladder.tapes import RecordedRates


class Page(NamedTuple):
    """Where to serve the dashboard. `announce` is given its address."""

    host: str
    port: int
    announce: Callable[[str], None]


def dashboard_jobs(desk: Desk, bus: Bus, page: Page | None) -> list[Job]:
    """The job that serves the dashboard of a demo on Kafka, if a page is wanted."""
    if page is None:
        return []
    from fxladder.operations.dashboard import Dashboard

    return [partial(Dashboard(desk, bus, wall_clock).run, *page)]


@contextmanager
def in_process(
    desk: Desk, path: Path, seed: int, ticks: RecordedRates | None, speed: float, page: Page | None
) -> Iterator[tuple[Demo, VirtualLoop]]:
    """A demo on the in-process bus, and the loop to run it on, whose clock goes at `speed`."""
    desk, start_us = relaxed(desk), next(iter(ticks)).ts_us if ticks else SIMULATED_EPOCH_US
    with ExitStack() as stack:
        loop, bus = stack.enter_context(closing(VirtualLoop(start_us, speed))), MemoryBus()
        if page:
            from fxladder.operations.dashboard.in_process import serve_in_process

            serving = serve_in_process(desk, loop.clock, page.host, page.port)
            bus, address = stack.enter_context(serving)
            page.announce(address)
        yield Demo(desk, path, bus, loop.clock, seed, ticks), loop
