"""What an engine's metrics say, in virtual time."""

import asyncio

import pytest
from msgspec.structs import replace

from fxladder.bus import BusError, Outgoing
from fxladder.bus.memory import MemoryBus
from fxladder.messages import Amend, Command, Rate
from fxladder.model.riccati import solve
from fxladder.services.engine import EngineService
from fxladder.services.engine.gauges import Gauges
from fxladder.services.engine.meters import Meters
from fxladder.services.solver.coefficient_sets import coefficients
from rig.books import EPOCH_US
from tests.services.harness import World, running, with_settings
from tests.services.story import DESK as SLOW_DESK
from tests.services.story import trade

DESK = with_settings(SLOW_DESK, engine={"commit_ms": 100, "lease_ms": 1000})
TIERS = len(DESK.pairs["EURUSD"].demand)


class Watched:
    def __init__(self, world):
        meters = Meters(DESK.book)
        self.engine = EngineService(DESK, world.bus, world.clock, "watched", meters=meters)
        self.registry = meters.registry
        self.registry.register(Gauges(self.engine))

    def __call__(self, name, **labels):
        return self.registry.get_sample_value(f"fxladder_{name}", {"book": DESK.book} | labels)

    def series(self):
        samples = (sample for family in self.registry.collect() for sample in family.samples)
        return {(sample.name, *sample.labels.values()) for sample in samples}


def quoting(story):
    """Tell a story that begins one second after an engine has its rate and its coefficients."""
    world = World(DESK)

    async def whole():
        metric = Watched(world)
        world.send("control", coefficients(DESK, solve(DESK), EPOCH_US))
        world.send("market-rates", Rate("EURUSD", 1.24999, 1.25001, EPOCH_US))
        async with running(metric.engine.run()):
            await world.passes(1)
            await story(world, metric)

    world.run(whole)


def hang(monkeypatch, world, channel):
    """Make writes to a topic wait until the event is set."""
    released = asyncio.Event()

    async def write(writer, records):
        if any(record.topic == DESK.topic(channel) for record in records):
            await released.wait()
        world.bus.append(records, writer.transactional_id, writer.epoch)

    monkeypatch.setattr("fxladder.bus.memory._MemoryWriter.write", write)
    return released


def test_the_gauges_follow_the_book():
    async def story(world, metric):
        assert (metric("leader"), metric("terms_total"), metric("priced_ladders")) == (1, 1, TIERS)
        world.send("client-trades", trade("t", "sell", "2000000", "1.2499"))
        await world.passes(1)
        assert metric("inventory_millions", currency="EUR") == pytest.approx(2.5)
        assert metric("profit_millions", part="spread") == pytest.approx(200 / 1e6)
        assert metric("messages_total", kind="trades") == 1
        assert metric("rate_age_seconds", pair="EURUSD") == pytest.approx(2, abs=0.01)
        assert metric("coefficients_age_seconds") == pytest.approx(2, abs=0.01)
        assert metric("loss_halt_millions") == -metric("loss_limit_millions")
        assert (metric("market_open"), metric("set_for_other_desk")) == (1, 0)
        assert 0 <= metric("commit_age_seconds") < 0.5

        await world.passes(DESK.rates.stale_after_s)
        assert metric("priced_ladders") == 0
        assert metric("withdrawn_ladders", reason="stale_rate") == TIERS

    quoting(story)


def test_trouble_moves_series_that_were_there_at_zero_and_adds_none():
    async def story(world, metric):
        before = metric.series()
        world.send("client-trades", trade("huge", "sell", "300000000", "1.25"))
        world.bus.append([Outgoing(DESK.topic("client-trades"), None, b"{")])
        await world.passes(1)
        assert metric("dead_letters_total", reason="not_json") == 1
        assert metric("alarms_total", reason="in_doubt") == metric("in_doubt") == 1
        assert metric("tripped", reason="position_limit") >= 1
        world.send("control", Command("c", "halt", world.clock(), scope="quoting", pair="EURUSD"))
        await world.passes(120)  # There is no venue.
        assert metric("halts", scope="quoting") == 1
        assert metric("tripped", reason="unanswered_order") == metric("orders_in_flight") > 0
        assert metric.series() == before

    quoting(story)


def test_a_shock_shows_as_a_halt_until_it_is_resumed():
    async def story(world, metric):
        before = metric.series()
        for _ in range(10):
            world.send("market-rates", Rate("EURUSD", 1.04999, 1.05001, world.clock()))
            await world.passes(1)
        assert metric("halts", scope="market_shock") == 1
        assert metric("alarms_total", reason="market_shock") == 1
        assert metric("withdrawn_ladders", reason="fast_market") == TIERS
        assert metric.series() == before
        world.send("control", Command("c", "resume", world.clock()))
        await world.passes(1)
        assert metric("halts", scope="market_shock") == 0
        assert metric("tripped", reason="fast_market") == 1

    quoting(story)


def test_latency_runs_from_the_trades_own_time_until_the_log_has_its_ladders(monkeypatch):
    async def story(world, metric):
        released = hang(monkeypatch, world, "quotes")
        late = replace(trade("t", "sell", "1", "1.25"), ts_us=world.clock() - 30_000)
        world.send("client-trades", late)
        await world.passes(0.02)
        released.set()
        # Neither a repeat nor an amendment is a new trade.
        world.send("client-trades", late, trade("a", "sell", "2", "1.25", Amend, trade="t"))
        await world.passes(5)
        assert metric("trade_to_ladder_seconds_count") == 1
        assert metric("trade_to_ladder_seconds_sum") == pytest.approx(0.05, abs=0.001)

    quoting(story)


def test_lag_counts_what_waits_in_each_input():
    async def story(world, metric):
        world.send("client-trades", *(trade(id, "sell", "1", "1.25") for id in "abc"))
        assert metric("input_lag_offsets", input="client-trades") == 3
        assert metric("input_lag_offsets", input="market-rates") == 0
        await world.passes(0.01)
        assert metric("input_lag_offsets", input="client-trades") == 0

    quoting(story)


def test_a_leader_without_its_lease_is_unready_and_says_nothing_of_the_book(monkeypatch):
    async def story(world, metric):
        released = hang(monkeypatch, world, "state")
        await world.passes(2)
        assert (metric("leader"), metric("ready"), metric("risk_millions")) == (0, 0, None)
        assert metric("commit_age_seconds") >= 2
        assert "no lease" in metric.engine.unready_because()
        released.set()
        await world.passes(1)
        assert (metric("leader"), metric("ready"), metric("risk_millions")) == (1, 1, 0)

    quoting(story)


def test_a_standby_is_ready_and_the_book_moves_with_the_lead():
    async def story(world, first):
        second = Watched(world)
        assert second("ready") == 0
        async with running(second.engine.run()):
            await world.passes(1)
            assert (second("leader"), second("ready"), second("risk_millions")) == (0, 1, None)
            async with world.bus.writer(f"{DESK.book}.engine"):  # Fences the first.
                await world.passes(5)
            assert (second("leader"), second("terms_total"), second("risk_millions")) == (1, 1, 0)
            assert (first("leader"), first("ready"), first("risk_millions")) == (0, 1, None)

    quoting(story)


def test_a_standby_that_loses_the_bus_is_unready(monkeypatch):
    async def fail(*_, **__):
        raise BusError("no answer")

    async def story(world, _):
        standby = Watched(world)
        async with running(standby.engine.run()):
            await world.passes(1)
            assert standby("ready") == 1
            hang(monkeypatch, world, "state")
            monkeypatch.setattr(MemoryBus, "extents", fail)
            await world.passes(2)
            assert standby("ready") == 0

    quoting(story)
