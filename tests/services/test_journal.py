"""A replay of the journal gives what the engine published, byte for byte."""

import msgspec
import pytest

from fxladder.bus import Outgoing
from fxladder.messages import Bust, Rate
from fxladder.operations.past_days import past_statements
from fxladder.services.engine import EngineService
from fxladder.services.engine.journal import PART_BYTES, Opening
from rig.books import EPOCH_US
from tests.journals import read_entries, replay
from tests.services.harness import World, running, with_settings
from tests.services.story import DESK, begin, trade

OUTPUTS = ("quotes", "hedge-orders", "events", "dead-letters")


@pytest.fixture(scope="module")
def live():
    """The records of two terms. The first has several openings, and one very large entry."""
    world = World(with_settings(DESK, engine={"snapshot_s": 10}))

    def engine():
        return running(EngineService(world.desk, world.bus, world.clock, "live").run())

    async def story():
        async with engine():
            await begin(world)
            world.bus.append([Outgoing(DESK.topic("market-rates"), None, b"x" * PART_BYTES)] * 2)
            await world.passes(25)
            world.send("market-rates", Rate("EURUSD", 1.251, 1.25102, world.clock()))
            world.send("client-trades", trade("t1", "sell", "40000000", "1.25"))
            await world.passes(1)
            world.send("client-trades", Bust("b2", "t2", EPOCH_US))
            await world.passes(2)
        async with engine():
            world.send("client-trades", Bust("b3", "t1", EPOCH_US))
            await world.passes(70)
        records = {channel: await world.records(channel) for channel in (*OUTPUTS, "journal")}
        return records | {"position": (await world.messages("positions"))[-1]}

    return world.run(story)


def by_channel(records):
    records = list(records)
    return {c: [(r.key, r.value) for r in records if r.topic == DESK.topic(c)] for c in OUTPUTS}


def published(live):
    return by_channel(record for channel in OUTPUTS for record in live[channel])


def test_a_replay_from_the_first_opening_gives_the_same_bytes(live):
    assert all(published(live).values())
    assert by_channel(replay(read_entries(live["journal"]))) == published(live)


def test_a_replay_from_a_later_opening_knows_the_trades_from_before_it(live):
    assert live["position"].counts["repeats"] == 1
    assert live["position"].balances == {"USD": "0", "EUR": "0"}
    entries = list(read_entries(live["journal"]))
    openings = {
        n: opening
        for n, entry in enumerate(entries)
        if (opening := msgspec.msgpack.decode(entry.opening, type=Opening | None))
    }
    counts = [opening.snapshot.state.counts for opening in openings.values()]
    assert any("trades" in count and "repeats" not in count for count in counts)
    whole = list(replay(entries))
    for n in openings:
        assert list(replay(entries[n:])) == whole[len(list(replay(entries[:n]))) :]
    assert list(replay(entries[1:])) == list(replay(entries[list(openings)[1] :]))


def test_an_entry_spans_records_and_is_passed_over_when_its_first_is_gone(live):
    journal = live["journal"]
    assert max(len(record.value) for record in journal) == PART_BYTES
    first = next(n for n, record in enumerate(journal) if record.key.endswith(b"/1/3"))
    large, *later = read_entries(journal[first:])
    assert sum(len(r.value) == PART_BYTES for step in large.steps for r in step.records) == 2
    assert list(read_entries(journal[first + 1 :])) == later


def test_a_replay_that_gives_other_output_says_so(live):
    entries = list(read_entries(live["journal"]))
    next(entry for entry in entries if entry.steps).steps[0].now_us += 1
    with pytest.raises(AssertionError, match=r"other output, the first being entry \d+ of term"):
        list(replay(entries))


def test_each_days_statement_is_committed_once_through_a_handover_and_can_be_read_back():
    world = World(
        with_settings(
            DESK, engine={"commit_ms": 10_000, "lease_ms": 600_000}, ladders={"lifetime_s": 3600}
        )
    )

    async def three_days():
        for name in "abc":
            async with running(EngineService(world.desk, world.bus, world.clock, name).run()):
                world.send("client-trades", trade(name, "sell", "1000", "1.25"))
                await world.passes(86_400)
        return await past_statements(world.desk, world.bus, 9)

    statements = world.run(three_days)
    assert [each.closing.balances["EUR"] for each in statements] == ["1000", "2000", "3000"]
    assert [each.opening for each in statements[1:]] == [each.closing for each in statements[:-1]]
