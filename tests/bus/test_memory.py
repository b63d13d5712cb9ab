"""The in-process log keeps the promises that the services rely on Kafka for."""

import asyncio

import pytest

from fxladder.bus import BusError, Outgoing, TopicSpec, read_tail
from fxladder.bus.memory import MemoryBus
from fxladder.runtime.clock import VirtualLoop

SPECS = [
    TopicSpec("plain", 1, retention_ms=1000),
    TopicSpec("keyed", 4, retention_ms=1000),
    TopicSpec("compacted", 1, retention_ms=None),
]


@pytest.fixture
async def bus():
    bus = MemoryBus(kept_records=10)
    await bus.ensure_topics(SPECS)
    return bus


def numbered(topic, count, keys=1):
    return [Outgoing(topic, b"%d" % (n % keys), b"%d" % n) for n in range(count)]


async def test_ensuring_topics_creates_only_the_missing_ones(bus):
    bus.append(numbered("plain", 2))
    assert await bus.ensure_topics([*SPECS, SPECS[0]._replace(name="new")]) == ["new"]
    assert await bus.extents(["plain", "new"]) == {("plain", 0): (0, 2), ("new", 0): (0, 0)}


async def test_a_missing_topic_is_named(bus):
    with pytest.raises(BusError, match="topic absent does not exist"):
        await bus.extents(["absent"])


async def test_each_reader_gets_each_record_once_and_in_order_from_its_offset(bus):
    bus.append(numbered("plain", 3))
    async with bus.reader({("plain", 0): 0}) as first, bus.reader({("plain", 0): 2}) as second:
        assert [record.value for record in await first.read(0)] == [b"0", b"1", b"2"]
        assert [record.offset for record in await second.read(0)] == [2]
        assert await first.read(0) == []
        assert (first.positions, first.behind) == ({("plain", 0): 3}, set())


async def test_a_key_stays_in_one_partition(bus):
    bus.append(numbered("keyed", 16, keys=8))
    places = {(record.key, record.partition) for record in await read_tail(bus, "keyed", 16)}
    assert len(places) == 8
    assert len({partition for _, partition in places}) > 1


async def test_a_new_transactional_writer_fences_only_the_earlier_ones_of_its_id(bus):
    async with bus.writer("a") as old, bus.writer("b") as other, bus.writer("a") as new:
        with pytest.raises(BusError, match="fenced"):
            await old.write(numbered("plain", 5))
        await other.write(numbered("plain", 1))
        await new.write(numbered("plain", 1))
    assert await bus.extents(["plain"]) == {("plain", 0): (0, 2)}


async def test_old_records_are_deleted_and_a_reader_that_missed_them_is_told(bus):
    bus.append(numbered("plain", 35))
    assert [record.offset for record in await read_tail(bus, "plain", 99)] == list(range(20, 35))
    async with bus.reader({("plain", 0): 19}) as reader:
        with pytest.raises(BusError, match="no longer holds offset 19"):
            await reader.read(0)


async def test_compaction_keeps_the_newest_value_of_each_key_that_was_not_deleted(bus):
    early = [(b"kept", b"old"), (b"gone", b"x"), (b"kept", b"new"), (b"gone", None)]
    bus.append([Outgoing("compacted", *record) for record in early] + numbered("compacted", 96))
    records = await read_tail(bus, "compacted", 100)
    assert len(records) <= 20
    assert {record.key: record.value for record in records} == {b"kept": b"new", b"0": b"95"}


def test_a_read_returns_when_a_record_comes_or_else_when_its_time_is_up():
    async def story():
        bus, loop = MemoryBus(), asyncio.get_running_loop()
        await bus.ensure_topics(SPECS)
        loop.call_later(7, bus.append, numbered("plain", 1))
        async with bus.reader({("plain", 0): 0}) as reader:
            return [(len(await reader.read(3600)), loop.clock()) for _ in range(2)]

    with asyncio.Runner(loop_factory=lambda: VirtualLoop(0)) as runner:
        assert runner.run(story()) == [(1, 7_000_000), (0, 3_607_000_000)]
