"""An engine that has stood still acts on nothing until it has read what came meanwhile."""

import asyncio

from fxladder.bus.memory import _MemoryReader
from fxladder.messages import Command, Rate
from fxladder.model.riccati import solve
from fxladder.services.engine import EngineService
from fxladder.services.solver.coefficient_sets import coefficients
from rig.books import EPOCH_US
from tests.services.harness import World, running, with_settings
from tests.services.story import DESK, trade

PAUSE_S = 0.4
EAGER_DESK = with_settings(DESK, hedging={"clip": 0.02, "orders_in_flight": 1000})


def test_a_halt_that_came_in_a_pause_is_obeyed_before_any_hedge(monkeypatch):
    world, pauses_s = World(EAGER_DESK), []

    async def read(reader, timeout_s, plain=_MemoryReader.read):
        """An answer that Kafka has already given waits through the pause."""
        records = await plain(reader, timeout_s)
        if pauses_s and records:
            world.send("control", Command("c", "halt", world.clock(), scope="hedging"))
            await asyncio.sleep(pauses_s.pop())
        return records

    async def story():
        world.send("control", coefficients(world.desk, solve(world.desk), EPOCH_US))
        world.send("market-rates", Rate("EURUSD", 1.24999, 1.25001, EPOCH_US))
        world.send("client-trades", trade("t", "sell", "40000000", "1.25"))
        async with running(EngineService(world.desk, world.bus, world.clock, "a").run()):
            await world.passes(1)
            pauses_s.append(PAUSE_S)
            world.send("market-rates", Rate("EURUSD", 1.25009, 1.25011, paused_us := world.clock()))
            await world.passes(1)
        assert max(order.ts_us for order in await world.messages("hedge-orders")) <= paused_us

    monkeypatch.setattr(_MemoryReader, "read", read)
    world.run(story)
