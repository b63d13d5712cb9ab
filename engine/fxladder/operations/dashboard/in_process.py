"""The dashboard beside an in-process run, which it must not disturb.

It has a thread, a real-time loop and a copy of the log to itself. On the run's virtual loop its
timers and sockets would change the order of events, and so what a seed gives.
"""

import asyncio
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress

from fxladder.bus import Outgoing
from fxladder.bus.memory import MemoryBus
from fxladder.desk import Desk
from fxladder.operations.dashboard.service import Dashboard
from fxladder.runtime.clock import Clock
from fxladder.services.topics import topic_specs


class _CopiedBus(MemoryBus):
    def __init__(self, copy: MemoryBus, loop: asyncio.AbstractEventLoop) -> None:
        super().__init__()
        self._copy = copy
        self._loop = loop

    def append(
        self, records: Sequence[Outgoing], transactional_id: str = "", epoch: int = 0
    ) -> None:
        super().append(records, transactional_id, epoch)
        self._loop.call_soon_threadsafe(self._copy.append, list(records))


@contextmanager
def serve_in_process(
    desk: Desk, clock: Clock, host: str, port: int
) -> Iterator[tuple[MemoryBus, str]]:
    """Serve the dashboard of an in-process run; yield the run's bus and the page's address."""
    loop, copy, address = asyncio.new_event_loop(), MemoryBus(), Future[str]()
    dashboard = Dashboard(desk, copy, clock)

    async def serve() -> None:
        await copy.ensure_topics(topic_specs(desk))
        try:
            await dashboard.run(host, port, address.set_result)
        except Exception as error:
            if address.done():
                raise
            address.set_exception(error)

    def work() -> None:
        with suppress(asyncio.CancelledError):
            loop.run_until_complete(task)

    task, thread = loop.create_task(serve()), threading.Thread(target=work)
    thread.start()
    try:
        yield _CopiedBus(copy, loop), address.result()
    finally:
        loop.call_soon_threadsafe(task.cancel)
        thread.join()
        loop.close()
