"""The mark of a book for simulation cannot come to cover a real book."""

import pytest
from msgspec.structs import replace

from fxladder.bus import BusError, Outgoing
from fxladder.bus.memory import MemoryBus
from fxladder.desk import load_desk
from fxladder.errors import UserError
from fxladder.messages import INPUTS
from fxladder.services.topics import topic_specs
from fxladder.simulator.simulated_books import (
    is_for_simulation,
    mark_for_simulation,
    require_simulation,
)

REAL = load_desk()
COPY = replace(REAL, book="copy")


async def use(bus, channel):
    async with bus.writer() as writer:
        await writer.write([Outgoing(REAL.topic(channel), None, b"{}")])


@pytest.mark.parametrize("channel", [*INPUTS, "quotes"])
async def test_a_marked_name_does_not_cover_a_real_books_topic(channel):
    bus = MemoryBus()
    await mark_for_simulation(COPY, bus)
    await bus.ensure_topics(topic_specs(REAL) + topic_specs(COPY))
    await use(bus, channel)
    await require_simulation(COPY, bus)
    mixed = replace(
        COPY, book="copy" if channel in INPUTS else "new", topics={channel: REAL.topic(channel)}
    )
    await bus.ensure_topics(topic_specs(mixed))
    for attempt in (mark_for_simulation, require_simulation):
        with pytest.raises(UserError, match="is not for simulation"):
            await attempt(mixed, bus)


async def test_a_market_claims_an_unused_book_and_may_then_be_restarted():
    bus = MemoryBus()
    await bus.ensure_topics(topic_specs(REAL))
    await use(bus, "control")  # The solver has started.
    await require_simulation(REAL, bus)
    await use(bus, "client-trades")
    await require_simulation(REAL, bus)
    assert await is_for_simulation(REAL, bus)


async def test_a_market_that_waits_for_its_book_refuses_a_real_one_when_that_comes():
    bus = MemoryBus()
    with pytest.raises(BusError, match="does not exist"):
        await require_simulation(REAL, bus)
    await bus.ensure_topics(topic_specs(REAL))
    await use(bus, "market-rates")
    with pytest.raises(UserError, match="is not for simulation"):
        await require_simulation(REAL, bus)


async def test_no_real_book_is_created_under_a_mark_that_was_left_behind():
    bus = MemoryBus()
    assert not await is_for_simulation(REAL, bus)
    await mark_for_simulation(REAL, bus)
    with pytest.raises(UserError, match=r"g5\.simulation-\w+ is left from a simulation"):
        await is_for_simulation(REAL, bus)
