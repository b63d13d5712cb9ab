"""What is passed over in a burst of rates, and what never is, in virtual time."""

import asyncio

import pytest

from fxladder.bus import memory
from fxladder.desk import load_desk
from fxladder.messages import Rate, decode
from fxladder.model.riccati import solve
from fxladder.runtime.conflation import LONGEST_BACKLOG_RATES, LONGEST_BEHIND_S, WHOLE_RATES_PER_S
from fxladder.services.engine import EngineService
from fxladder.services.engine.meters import Meters
from fxladder.services.solver.coefficient_sets import CoefficientPublisher, coefficients
from fxladder.services.solver.service import SolverService
from rig.books import EPOCH_US
from tests.book.harness import g3
from tests.journals import read_entries, replay
from tests.services.harness import REFERENCE, World, running, with_settings
from tests.services.story import trade

WHOLE_READ = memory._MemoryReader.read
READ_RECORDS = 4000
TOO_MANY_TO_APPLY = WHOLE_RATES_PER_S + 5000
TOO_MANY_TO_READ = 2 * LONGEST_BACKLOG_RATES


class Market(World):
    """EURUSD is busy, and GBPUSD is slow."""

    def __init__(self, desk):
        super().__init__(desk)
        self.meters, self.read_s = Meters(desk.book), 0.005

    def tick(self, pair, mid, times=1, tradable=True):
        rate = Rate(pair, mid - 1e-5, mid + 1e-5, self.clock(), tradable)
        self.send("market-rates", *[rate] * times)

    def read_in_parts(self, monkeypatch):
        """As from Kafka, a read takes time, and brings only so much of each partition."""

        async def read(reader, timeout_s):
            await asyncio.sleep(self.read_s)
            ends = {p: offset + READ_RECORDS for p, offset in reader.positions.items()}
            records = await WHOLE_READ(reader, timeout_s)
            reader.positions.update({p: min(reader.positions[p], end) for p, end in ends.items()})
            reader.behind = {p[0] for p in ends if reader.lag(p)}
            return [r for r in records if r.offset < ends[r.topic, r.partition]]

        monkeypatch.setattr(memory._MemoryReader, "read", read)

    @property
    def skipped(self):
        labels = {"book": self.desk.book}
        return self.meters.registry.get_sample_value("fxladder_rates_skipped_total", labels)

    async def all_of(self, channel):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(memory._MemoryReader, "read", WHOLE_READ)
            return await self.records(channel)

    async def ladders(self, pair):
        """Since the story began."""
        ladders = [decode("quotes", record.value) for record in await self.all_of("quotes")]
        return [each for each in ladders if each.pair == pair and each.ts_us >= self.began_us]

    async def reasons(self, pair):
        return {ladder.reason for ladder in await self.ladders(pair)}

    async def counts(self):
        return decode("positions", (await self.all_of("positions"))[-1].value).counts


@pytest.fixture(params=[1, 3], ids=["one partition", "three partitions"])
def play(request, monkeypatch):
    """Tell a story of a quoting engine, whose journal must then replay to the same bytes."""
    market = Market(with_settings(g3(), rates={"jump_bp": 25}, kafka={"partitions": request.param}))
    market.read_in_parts(monkeypatch)

    async def whole(story):
        engine = EngineService(market.desk, market.bus, market.clock, "a", meters=market.meters)
        market.send("control", coefficients(market.desk, solve(market.desk), EPOCH_US))
        market.tick("EURUSD", 1.25)
        market.tick("GBPUSD", 1.5)
        async with running(engine.run()):
            await market.passes(1)
            market.began_us = market.clock()
            await story(market)
        assert list(replay(read_entries(await market.all_of("journal"))))

    return lambda story: market.run(lambda: whole(story))


def test_every_tick_is_applied_at_a_pace_that_the_engine_can_keep(play):
    async def story(market):
        for _ in range(4):
            market.tick("EURUSD", 1.25, WHOLE_RATES_PER_S // 2)
            await market.passes(0.5)
        assert ((await market.counts())["rates"], market.skipped) == (2 + 2 * WHOLE_RATES_PER_S, 0)
        assert await market.reasons("EURUSD") == {None}

    play(story)


@pytest.mark.parametrize("burst", [TOO_MANY_TO_APPLY, TOO_MANY_TO_READ])
def test_a_burst_withdraws_no_busy_pair_and_holds_up_no_trade(play, burst):
    async def story(market):
        market.tick("EURUSD", 1.25, burst)
        market.tick("EURUSD", 1.251)
        market.send("client-trades", trade("t", "sell", "5000000", "1.25"))
        await market.passes(0.5)
        ladders = await market.ladders("EURUSD")
        assert {ladder.reason for ladder in ladders} == {None}
        assert (ladders[0].last_trade, ladders[0].mid) == ("t", pytest.approx(1.25))
        assert ladders[-1].mid == pytest.approx(1.251)
        withdrawals = len(market.desk.feeds()) * (burst == TOO_MANY_TO_READ)
        assert market.skipped > 0
        assert (await market.counts())["rates"] + market.skipped == 3 + burst + withdrawals

    play(story)


@pytest.mark.parametrize(
    ("mid", "tradable", "reason"),
    [(1.501, True, None), (1.5, False, "stale_rate"), (1.52, True, "rate_jump")],
)
def test_a_slow_pairs_last_tick_is_applied_from_among_those_passed_over(
    play, mid, tradable, reason
):
    async def story(market):
        market.tick("EURUSD", 1.25, TOO_MANY_TO_APPLY - 2000)
        market.tick("GBPUSD", mid, tradable=tradable)
        market.tick("EURUSD", 1.25, 2000)
        await market.passes(0.5)
        last = (await market.ladders("GBPUSD"))[-1]
        assert market.skipped > 0
        assert last.reason == reason
        assert reason or last.mid == pytest.approx(mid)

    play(story)


def test_ticks_that_are_out_of_order_cannot_displace_an_untradable_one(play):
    async def story(market):
        market.tick("EURUSD", 1.25, TOO_MANY_TO_APPLY - 2000)
        market.tick("GBPUSD", 1.5, tradable=False)
        market.send("market-rates", *[Rate("GBPUSD", 1.5, 1.5, EPOCH_US - 1)] * 10)
        await market.passes(0.5)
        assert (await market.ladders("GBPUSD"))[-1].reason == "stale_rate"

    play(story)


def test_a_pair_with_no_tick_after_a_seek_is_withdrawn_until_its_next(play):
    async def story(market):
        market.tick("EURUSD", 1.25, TOO_MANY_TO_READ // 2)
        market.tick("GBPUSD", 1.501)
        market.tick("EURUSD", 1.25, TOO_MANY_TO_READ // 2)
        await market.passes(0.1)
        assert await market.reasons("GBPUSD") == {"stale_rate"}
        market.tick("GBPUSD", 1.502)
        await market.passes(0.1)
        assert (await market.ladders("GBPUSD"))[-1].mid == pytest.approx(1.502)

    play(story)


def test_a_jump_in_a_burst_is_held_and_then_followed(play):
    async def story(market):
        for _ in range(2):
            market.tick("EURUSD", 1.255, TOO_MANY_TO_READ)
            await market.passes(0.1)
            reason = (await market.ladders("EURUSD"))[-1].reason
            await market.passes(market.desk.rates.jump_lasts_s)
        assert (await market.ladders("EURUSD"))[0].reason == "rate_jump"
        assert reason is None

    play(story)


def test_a_backlog_of_trades_still_withdraws_prices(play):
    async def story(market):
        trades = (trade(f"t{n}", "sell", "1", "1.25") for n in range(READ_RECORDS + 1))
        market.send("client-trades", *trades)
        await market.passes(0.5)
        ladders = await market.ladders("EURUSD")
        assert (ladders[0].reason, ladders[-1].reason) == ("catching_up", None)

    play(story)


@pytest.mark.parametrize(
    ("read_s", "reasons"), [(0.05, set()), (1.2 * LONGEST_BEHIND_S, {"catching_up"})]
)
def test_an_endless_backlog_withdraws_prices_only_if_the_newest_cannot_be_had(
    play, read_s, reasons
):
    async def story(market):
        market.read_s = read_s
        for _ in range(10):
            market.tick("EURUSD", 1.25, 2 * READ_RECORDS)
            await market.passes(read_s)
        assert await market.reasons("EURUSD") - {None} == reasons
        await market.passes(10)
        assert (await market.ladders("EURUSD"))[-1].reason is None

    play(story)


def test_the_solver_skips_to_the_newest_rates_too(monkeypatch, tmp_path):
    path = tmp_path / "desk.toml"
    path.write_text(f"{(REFERENCE / 'g3.toml').read_text()}\n[solver]\nfollow_market = true\n")
    market, taken = Market(load_desk(path)), []
    market.read_in_parts(monkeypatch)
    monkeypatch.setattr(CoefficientPublisher, "take", lambda _, rate, now_us: taken.append(rate))

    async def story():
        async with running(SolverService(path, market.bus, market.clock).run()):
            await market.passes(1)
            market.tick("EURUSD", 1.25, TOO_MANY_TO_READ)
            market.tick("EURUSD", 1.251)
            await market.passes(1)

    market.run(story)
    assert len(taken) < 2 * READ_RECORDS
    assert taken[-1].bid == pytest.approx(1.251, abs=1e-4)
