"""A step of the wall clock costs seconds at most, raises an alarm, and loses nothing."""

import asyncio
import io
from decimal import Decimal

import pytest
from msgspec.structs import replace
from structlog.testing import capture_logs

from fxladder.lab.replay.recording import Recording, record
from fxladder.messages import Rate
from fxladder.model.riccati import solve
from fxladder.services.engine import EngineService
from fxladder.services.engine.journal import JournalReplay
from fxladder.services.solver.coefficient_sets import CoefficientPublisher, coefficients
from rig.books import EPOCH_US
from tests.services.harness import DAY, SECOND, World, running, with_settings
from tests.services.story import DESK, trade

MINUTE = 60 * SECOND
STEPS_US = [-10 * MINUTE, 10 * MINUTE, -9 * DAY, 9 * DAY, 12 * 60 * MINUTE]


class Site(World):
    """An engine's host and a feed's, each with a clock that can step."""

    engine_ahead_us = feed_ahead_us = 0
    feeding = True

    def engine(self, name="engine"):
        def wall():
            return self.clock() + self.engine_ahead_us

        return running(EngineService(self.desk, self.bus, wall, name).run())

    def step(self, by_us, *, feed_too=True):
        self.engine_ahead_us += by_us
        self.feed_ahead_us += by_us * feed_too

    def now_us(self):
        return self.clock() + self.feed_ahead_us

    async def feed(self):
        while True:
            if self.feeding:
                self.send("market-rates", Rate("EURUSD", 1.24999, 1.25001, self.now_us()))
            await asyncio.sleep(0.25)

    async def open(self):
        """A book with one trade, and so a profit."""
        self.send("control", coefficients(self.desk, solve(self.desk), EPOCH_US))
        await self.passes(1)
        self.send("client-trades", trade("t1", "sell", "1000000", "1.2499"))
        await self.passes(2)
        return await self.last("positions")

    async def last(self, channel):
        return (await self.messages(channel))[-1]

    async def quotes(self):
        """Whether a client on the feed's clock has a price, and one that will soon expire."""
        ladder = await self.last("quotes")
        return bool(ladder.bid) and 0 < ladder.valid_until_us - self.now_us() <= 3 * SECOND

    async def alarms(self):
        return [event.reason for event in await self.messages("events")]

    async def remembers(self, before):
        """That a repeat is still known for one, and that the day is still the same."""
        repeat = replace(trade("t1", "sell", "1000000", "1.2499"), ts_us=self.now_us())
        self.send("client-trades", repeat)
        await self.passes(2)
        after = await self.last("positions")
        assert (after.balances, after.counts["repeats"]) == (before.balances, 1)
        assert after.profit.spread == before.profit.spread == pytest.approx(100)
        return after


def play(story, desk=DESK):
    site = Site(desk)

    async def with_feed():
        async with running(site.feed()):
            return await story(site)

    return site.run(with_feed)


@pytest.mark.parametrize("step_us", STEPS_US)
@pytest.mark.parametrize("feed_too", [True, False], ids=["the site", "one host"])
@pytest.mark.parametrize("back_after_s", [None, 0.3, 5])
def test_prices_go_on_and_nothing_is_forgotten(step_us, feed_too, back_after_s):
    async def story(site):
        async with site.engine():
            before = await site.open()
            site.step(step_us, feed_too=feed_too)
            if back_after_s:
                await site.passes(back_after_s)
                site.step(-step_us, feed_too=feed_too)
            await site.passes(1)
            assert await site.quotes()
            after = await site.remembers(before)
            assert set(await site.alarms()) == {"clock_step"}
            if back_after_s or abs(step_us) == 10 * MINUTE:
                assert after.profit.day_ends_us == before.profit.day_ends_us

    play(story)


@pytest.mark.parametrize("step_us", STEPS_US)
def test_with_no_rate_to_go_by_the_prices_are_withdrawn_until_one_comes(step_us):
    async def story(site):
        async with site.engine():
            await site.open()
            site.feeding = False
            site.step(step_us)
            await site.passes(2)
            assert (await site.last("quotes")).reason == "clock_step"
            site.feeding = True
            await site.passes(0.5)
            assert await site.quotes()

    play(story)


@pytest.mark.parametrize("step_us", STEPS_US)
@pytest.mark.parametrize("back_first", [False, True])
def test_a_standby_takes_over_across_a_step(step_us, back_first):
    async def story(site):
        leader = site.engine("leader")
        await leader.__aenter__()
        before = await site.open()
        async with site.engine("standby"):
            await site.passes(1)
            site.step(step_us)
            await site.passes(3)
            if back_first:
                site.feeding = False
                site.step(-step_us)
            await leader.__aexit__(None, None, None)
            site.feeding = True
            await site.passes(2)
            assert await site.quotes()
            assert (await site.remembers(before)).leader == "standby"

    play(story)


@pytest.mark.parametrize("step_us", [-10 * MINUTE, 10 * MINUTE])
def test_orders_neither_wait_out_a_step_nor_fall_overdue_by_it_and_the_journal_replays(
    step_us, tmp_path
):
    async def story(site):
        async with site.engine():
            await site.open()
            site.send("client-trades", trade("t2", "sell", "60000000", "1.25"))
            await site.passes(4)
            sent = len(await site.records("hedge-orders"))
            site.step(step_us)
            await site.passes(5)
            assert 0 < sent < len(await site.records("hedge-orders"))
            assert await site.alarms() == ["clock_step"]
            await site.passes(10)
            assert await site.alarms() == ["clock_step", "unanswered_order"]
        await record(site.desk, site.bus, file, 0, 2**60)

    file = io.BytesIO()
    play(
        story,
        with_settings(DESK, hedging={"orders_in_flight": 100}, limits={"orders_per_second": 1}),
    )
    (path := tmp_path / "day.jsonl").write_bytes(file.getvalue())
    rerun = JournalReplay(Recording(path))
    *_, (book, _) = rerun
    assert (rerun.differing, Decimal(book.position().balances["EUR"])) == (0, 61_000_000)


def test_the_openings_after_a_step_are_of_the_book_as_it_then_is(tmp_path):
    async def story(site):
        async with site.engine():
            await site.open()
            site.step(10 * MINUTE)
            for number in range(2, 6):
                await site.passes(2)
                site.send("client-trades", trade(f"t{number}", "sell", "1000000", "1.2499"))
            await site.passes(3)
        await record(site.desk, site.bus, file, 0, 2**60)

    file = io.BytesIO()
    play(story, with_settings(DESK, engine={"snapshot_s": 2}))
    (path := tmp_path / "day.jsonl").write_bytes(file.getvalue())
    rerun = JournalReplay(Recording(path))
    *_, (book, _) = rerun
    assert (rerun.differing, book.position().profit.spread) == (0, pytest.approx(500))


def test_a_day_that_a_step_has_carried_past_its_end_lasts_as_long_as_it_would_have():
    async def story(site):
        async with site.engine():
            before = await site.open()
            site.step(9 * DAY)
            await site.passes(2)
            assert (await site.last("positions")).profit.day_ends_us == pytest.approx(
                before.profit.day_ends_us + 9 * DAY, abs=1000
            )

    play(story)


def test_the_solver_does_not_wait_out_a_step_back():
    publisher = CoefficientPublisher(with_settings(DESK, solver={"follow_market": True}))
    assert publisher.step(EPOCH_US)
    assert not publisher.step(EPOCH_US - 10 * MINUTE)
    assert publisher.step(EPOCH_US - 10 * MINUTE + 10 * SECOND)


@pytest.mark.parametrize("stamp_us", [EPOCH_US - 400 * SECOND, EPOCH_US // 1000])
def test_an_old_or_mis_stamped_rate_does_not_win_the_engine_over_to_a_wrong_clock(stamp_us):
    async def story(site):
        async with site.engine():
            await site.open()
            site.step(-10 * MINUTE, feed_too=False)
            await site.passes(1.1)
            site.send("market-rates", Rate("EURUSD", 1.24999, 1.25001, stamp_us))
            await site.passes(5)
            assert await site.quotes()

    play(story)


def test_a_clock_that_was_set_back_may_be_put_right_while_no_engine_runs():
    async def story(site):
        async with site.engine():
            site.send("control", coefficients(site.desk, solve(site.desk), EPOCH_US))
            await site.passes(1)
            site.step(-9 * DAY)
            await site.passes(1)
            before = await site.open()
        site.step(9 * DAY)
        async with site.engine():
            await site.passes(1)
            await site.remembers(before)

    play(story)


def test_an_engine_that_starts_behind_the_last_says_so_and_so_does_a_standby_whose_clock_steps():
    async def story(site):
        async with site.engine():
            await site.open()
        site.step(-10 * MINUTE, feed_too=False)
        async with site.engine("leader"), site.engine("standby"):
            await site.passes(30)
            assert "clock_step" in await site.alarms()
            with capture_logs() as lines:
                site.step(10 * MINUTE, feed_too=False)
                await site.passes(2)
        details = [line.get("detail") for line in lines]
        for name in ("leader", "standby"):
            assert f"the clock of {name} has stepped by +600.0 s" in details

    play(story)


@pytest.mark.parametrize("step_us", [-10 * MINUTE, 10 * MINUTE])
def test_a_live_set_neither_outlasts_a_step_nor_raises_an_alarm_for_it(step_us):
    async def story(site):
        async with site.engine():
            before = await site.open()
            site.send("control", coefficients(DESK, solve(DESK), site.now_us(), 0, 30 * SECOND))
            await site.passes(1)
            site.step(step_us)
            await site.passes(3)
            assert (await site.last("positions")).coefficients == before.coefficients
            assert await site.alarms() == ["clock_step"]

    play(story)
