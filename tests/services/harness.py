"""A desk's topics on the in-process bus, in virtual time."""

import asyncio
from contextlib import asynccontextmanager
from pathlib import Path

from msgspec.structs import replace

from fxladder.bus import Outgoing, read_tail
from fxladder.bus.memory import MemoryBus
from fxladder.messages import decode, encode
from fxladder.runtime.clock import VirtualLoop
from fxladder.services.topics import topic_specs
from fxladder.simulator.simulated_books import mark_for_simulation
from rig.books import EPOCH_US

ROOT = Path(__file__).parents[2]
REFERENCE = ROOT / "tests/reference"
G10 = ROOT / "ops/g10.toml"
SECOND = 1_000_000
DAY = 86_400 * SECOND
EVERYTHING = 10**7


def with_settings(desk, **tables):
    return replace(desk, **{t: replace(getattr(desk, t), **keys) for t, keys in tables.items()})


class World:
    def __init__(self, desk, epoch_us=EPOCH_US):
        self.desk, self.bus = desk, MemoryBus(kept_records=EVERYTHING)
        self._loop = VirtualLoop(epoch_us)
        self.clock = self._loop.clock

    def run(self, story, *, simulation=False):
        try:
            if simulation:
                self._loop.run_until_complete(mark_for_simulation(self.desk, self.bus))
            self._loop.run_until_complete(self.bus.ensure_topics(topic_specs(self.desk)))
            return self._loop.run_until_complete(story())
        finally:
            self._loop.close()

    async def passes(self, seconds):
        """Move the virtual clock on, which takes no real time."""
        await asyncio.sleep(seconds)

    def send(self, channel, *messages):
        self.bus.append([Outgoing(self.desk.topic(channel), None, encode(m)) for m in messages])

    async def records(self, channel):
        return await read_tail(self.bus, self.desk.topic(channel), EVERYTHING)

    async def messages(self, channel):
        return [decode(channel, r.value) for r in await self.records(channel)]


@asynccontextmanager
async def running(service):
    """Stop the service on leaving, and raise whatever it died of."""
    task = asyncio.create_task(service)
    try:
        yield
    finally:
        task.cancel()
        (outcome,) = await asyncio.gather(task, return_exceptions=True)
        if isinstance(outcome, Exception):
            raise outcome
