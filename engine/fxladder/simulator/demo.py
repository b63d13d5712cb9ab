"""The demo: an engine, a solver and a simulated market in one process."""

import asyncio
from collections.abc import Callable, Coroutine, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from msgspec.structs import replace

from fxladder.bus import Bus
from fxladder.desk import Desk
from fxladder.messages import Position, Rate, decode
from fxladder.runtime.clock import Clock
from fxladder.runtime.tasks import persistently, race
from fxladder.services.engine import EngineService
from fxladder.services.solver.service import SolverService
from fxladder.services.topics import topic_specs
from fxladder.simulator.service import SimulatedMarket
from fxladder.simulator.simulated_books import mark_for_simulation

SETTLE_US = 500_000
SETTLE_DEADLINE_S = 10.0

Job = Callable[[], Coroutine[None, None, None]]


def relaxed(desk: Desk) -> Desk:
    """The desk with rare commits and a long lease, since nothing can fail in process."""
    return replace(desk, engine=replace(desk.engine, commit_ms=1000, lease_ms=60_000))


class Demo:
    def __init__(
        self,
        desk: Desk,
        desk_path: Path,
        bus: Bus,
        clock: Clock,
        seed: int,
        recorded: Iterable[Rate] | None,
    ) -> None:
        self.desk = desk
        self.market = SimulatedMarket(desk, bus, clock, seed, recorded)
        self.position: Position | None = None
        self._bus = bus
        self._clock = clock
        self._engine = EngineService(desk, bus, clock, name="demo")
        self._solver = SolverService(desk_path, bus, clock)
        self._position_came = asyncio.Event()
        self.last_ladders = self.market.clients.ladders  # Frozen when the market closes.

    async def run(self, seconds: float, speed: float, *watchers: Job) -> None:
        """Run all services for `seconds` of market time. `watchers` start once topics exist."""
        await persistently(lambda: mark_for_simulation(self.desk, self._bus))
        await persistently(lambda: self._bus.ensure_topics(topic_specs(self.desk)))
        await race(
            persistently(self._watch_positions),
            self._solver.run(),
            self._engine.run(),
            self.market.serve(),
            self._play(seconds, speed),
            *(watcher() for watcher in watchers),
        )

    async def _play(self, seconds: float, speed: float) -> None:
        await self._next_position()
        try:
            await self.market.play(seconds, speed)
        finally:
            self.last_ladders = dict(self.last_ladders)
        # Let the last trades and fills reach the balances that we report.
        self.market.close()
        settled_us = self._clock() + SETTLE_US
        with suppress(TimeoutError):
            async with asyncio.timeout(SETTLE_DEADLINE_S):
                position = await self._next_position()
                while position.ts_us < settled_us or position.orders_in_flight:
                    position = await self._next_position()

    async def _next_position(self) -> Position:
        self._position_came.clear()
        await self._position_came.wait()
        assert self.position
        return self.position

    async def _watch_positions(self) -> NoReturn:
        extents = await self._bus.extents([self.desk.topic("positions")])
        async with self._bus.reader({p: extent.end for p, extent in extents.items()}) as reader:
            while True:
                if records := await reader.read(SETTLE_DEADLINE_S):
                    self.position = decode("positions", records[-1].value)
                    self._position_came.set()
