"""The archive, beside a real engine in virtual time, and all that reads it."""

import asyncio
import gzip
import json
import signal
from collections import Counter
from contextlib import asynccontextmanager
from copy import deepcopy
from datetime import date
from decimal import Decimal
from pathlib import Path

import pytest
import structlog
from msgspec.structs import replace
from prometheus_client import CollectorRegistry

from fxladder.book.ledger.chains import standing
from fxladder.bus import BusError, Outgoing
from fxladder.cli import main
from fxladder.desk.trading_day import roll_us
from fxladder.errors import UserError
from fxladder.fix.fields import SOH
from fxladder.lab import calibration
from fxladder.lab.replay.recording import Recording
from fxladder.lab.replay.series import Series
from fxladder.lab.replay.streams import Streams
from fxladder.messages import Amend, Bust, Command, HedgeFill, Rate, Trade
from fxladder.messages.fix_log import FixMessage
from fxladder.model.riccati import solve
from fxladder.operations.archive import folder as folders
from fxladder.operations.archive.gauges import ArchiveGauges
from fxladder.operations.archive.service import Archive
from fxladder.operations.history import from_archive, from_state
from fxladder.operations.observer import read_state
from fxladder.services.engine import EngineService, journal
from fxladder.services.solver.coefficient_sets import coefficients
from fxladder.services.topics import gateway_topic_specs
from fxladder.tapes import Hints
from tests.journals import read_entries
from tests.services import story
from tests.services.harness import DAY, REFERENCE, SECOND, World, running, with_settings

DESK = with_settings(story.DESK, engine={"snapshot_s": 10})
SETTINGS = "\n[engine]\ncommit_ms = 1000\nlease_ms = 9000\nsnapshot_s = 10\n"
ROLL_US = roll_us(date(2026, 1, 5))  # A Monday's.
MONDAY, TUESDAY, WEDNESDAY = (f"2026-01-0{n}.jsonl.gz" for n in (5, 6, 7))


class Days(World):
    """A book whose life begins half a minute before Monday ends."""

    def __init__(self, folder):
        super().__init__(DESK, ROLL_US - 30 * SECOND)
        self.folder = folder
        self.step_us = 0

    def wall(self):
        return self.clock() + self.step_us

    def engine(self):
        return running(EngineService(DESK, self.bus, self.wall, "engine").run())

    def archive(self, wall=None):
        return Archive(DESK, self.bus, wall or self.clock, self.folder)

    def trade(self, id, amount="1000", kind=Trade, **more):
        return replace(story.trade(id, "sell", amount, "1.25", kind, **more), ts_us=self.wall())

    def command(self, id, action, **more):
        self.send("control", Command(id, action, self.wall(), **more))

    async def deals(self, *ids, each_s=4):
        for id in ids:
            self.send("market-rates", Rate("EURUSD", 1.24999, 1.25001, self.wall()))
            self.send("client-trades", self.trade(id))
            await self.passes(each_s)

    async def session(self, *ids):
        async with self.engine():
            await self.deals(*ids)

    async def until(self, ts_us):
        await self.passes((ts_us - self.clock()) / SECOND)

    async def places(self):
        return [(entry.term, entry.number) for entry in read_entries(await self.records("journal"))]

    def delete_journal(self, left=0):
        """As Kafka's retention does."""
        [log] = self.bus._topics[DESK.topic("journal")]
        log.start = log.end - left
        log.records = log.since(log.start)

    def names(self):
        return sorted(path.name for path in self.folder.glob("2*"))

    def archived(self):
        series = Series([Recording(path) for path in self.folder.glob("*.jsonl.gz")])
        return [(entry.term, entry.number) for entry in series.unbroken()]


def ids(prefix, count):
    return [f"{prefix}{n}" for n in range(count)]


def standing_in(history):
    deals = filter(None, map(standing, history.ledger.chains()))
    return sorted((deal.first_id, deal.terms.base_amount) for deal in deals)


@pytest.fixture
def days(tmp_path):
    return Days(tmp_path / "archive")


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    (desk := tmp_path / "desk.toml").write_text((REFERENCE / "g2.toml").read_text() + SETTINGS)

    def run(name, *words):
        capsys.readouterr()
        code = main([name, *[str(desk)] * (name != "convert"), *map(str, words)])
        printed = capsys.readouterr()
        return printed.err if code else printed.out

    return run


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    """Monday runs into Tuesday, which has a failover. Then come Wednesday, and next Wednesday."""
    days = Days(tmp_path_factory.mktemp("week") / "archive")

    async def life():
        days.send("control", coefficients(DESK, solve(DESK), days.clock()))
        async with days.engine():
            await days.deals(*ids("m", 10))
            days.command("fix", "adjust", amounts={"USD": Decimal(7)}, by="ann", reason="a fee")
            days.command("late", "adjust", amounts={"USD": Decimal(9)}, expires_us=1)
            days.send("client-trades", days.trade("m0"), days.trade("m1", "5"))  # Neither books.
            days.bus.append([Outgoing(DESK.topic("client-trades"), None, b"\xff")])
            await days.passes(2)
        await days.session("t0")
        await days.until(ROLL_US + DAY + 3600 * SECOND)
        async with days.engine():
            await days.deals("w0")
            days.send("client-trades", days.trade("a1", "300", Amend, trade="m2"))
            voice = [days.trade("voice", "77"), Bust("b1", "m3", days.clock())]
            days.command("by-hand", "book", deals=voice, amounts={"EUR": Decimal(-77)})
            days.command("refused", "book", deals=[Bust("b2", "m4", 0), Bust("b3", "none", 0)])
            await days.passes(2)
        days.remembered = from_state(DESK, await read_state(DESK, days.bus))
        await days.until(ROLL_US + 8 * DAY + 7200 * SECOND)
        await days.session("m5")  # The book has forgotten that id.
        days.after_idling = await read_state(DESK, days.bus)
        await days.passes(86_400)
        await days.archive().run_once()
        days.journal = await days.places()
        days.archived_balances = (await days.messages("positions"))[-1].balances
        async with days.engine():
            days.send("client-trades", days.trade("a2", "20", Amend, trade="m5"))
            days.command("since", "adjust", amounts={"USD": Decimal(1)})
            await days.deals("today")
        days.store = await read_state(DESK, days.bus)

    days.run(life)
    return days


def test_each_day_with_an_engine_has_a_recording_and_together_they_are_the_journal(week):
    assert week.names() == [MONDAY, TUESDAY, WEDNESDAY, "2026-01-14.jsonl.gz"]
    assert week.archived() == week.journal
    monday, tuesday = (list(Recording(week.folder / name)) for name in (MONDAY, TUESDAY))
    assert max(entry.steps[0].now_us for entry in monday if entry.steps) < ROLL_US
    assert ROLL_US - 12 * SECOND < Recording(week.folder / TUESDAY).opens_us < ROLL_US
    assert tuesday[0] in monday


def test_a_day_replays_alone_and_the_folder_replays_with_nothing_twice(week, command):
    assert json.loads(command("replay", week.folder / TUESDAY, "--verify", "--json"))["exact"]
    whole = json.loads(command("replay", week.folder, "--json"))
    assert (whole["exact"], whole["trades"], whole["rejected"]) == (True, 14, 2)
    assert whole["balances"] == week.archived_balances
    inputs = Counter(type(message) for _, message in Streams([week.folder], Hints()).inputs())
    assert (inputs[Rate], inputs[Trade]) == (13, 15)


def test_a_missing_day_is_refused_though_the_next_begins_a_term(week, command, tmp_path):
    for name in (MONDAY, WEDNESDAY):
        (tmp_path / name).write_bytes((week.folder / name).read_bytes())
    gap = f"a gap between {tmp_path / MONDAY} and {tmp_path / WEDNESDAY}"
    assert gap in command("replay", tmp_path, "--verify")
    with pytest.raises(UserError, match=gap):
        from_archive(DESK, tmp_path, ROLL_US - DAY)
    assert not json.loads(command("replay", tmp_path, "--json"))["exact"]  # A backtest, as ever.
    later = from_archive(DESK, tmp_path, ROLL_US + 2 * DAY)
    with pytest.raises(UserError, match="holds deals only since 2026-01-06T23:00:00Z"):
        later.check_reaches(ROLL_US, DESK)


def test_the_archive_gives_the_deals_and_adjustments_that_the_book_has_forgotten(week):
    history = from_archive(DESK, week.folder, ROLL_US - DAY)
    history.check_reaches(ROLL_US - DAY, DESK)
    assert standing_in(history) == sorted([*standing_in(week.remembered), ("m5", 1000)])
    assert {("m2", 300), ("voice", 77), ("m4", 1000)} < set(standing_in(history))
    assert "m3" not in dict(standing_in(history))
    assert history.adjustments == week.remembered.adjustments
    assert [(each.id, each.by, each.reason) for each in history.adjustments] == [
        ("fix", "ann", "a fee"),
        ("by-hand", None, None),
    ]
    assert history.balances == {c: Decimal(q) for c, q in week.archived_balances.items()}
    with pytest.raises(UserError, match=r"remembers deals only since .* or --archive"):
        from_state(DESK, week.store).check_reaches(ROLL_US - DAY, DESK)


def test_the_state_adds_what_has_happened_since_the_last_day(week):
    history = from_archive(DESK, week.folder, ROLL_US - DAY, week.store)
    deals = standing_in(history)
    assert deals == sorted([*standing_in(week.remembered), ("m5", 20), ("today", 1000)])
    assert [each.id for each in history.adjustments] == ["fix", "by-hand", "since"]
    assert history.balances == week.store.checkpoint.book.balances
    assert history.balances["EUR"] == sum(amount for _, amount in deals) - 77


def test_history_refuses_an_edited_day_another_book_and_an_archive_that_ends_too_soon(
    week, tmp_path
):
    text = gzip.decompress((week.folder / MONDAY).read_bytes())
    (tmp_path / MONDAY).write_bytes(gzip.compress(text))
    del (forgetful := deepcopy(week.store)).dedup._values["d:t0"]  # Its page has expired.
    with pytest.raises(UserError, match=r"ends at 2026-01-05T2.* run `fxladder archive`"):
        from_archive(DESK, tmp_path, 0, forgetful)
    with pytest.raises(UserError, match="is of book 'g2', not other"):
        from_archive(replace(DESK, book="other"), tmp_path, 0)
    (tmp_path / MONDAY).write_bytes(gzip.compress(text.replace(b'\\"1000\\"', b'\\"999\\"', 1)))
    with pytest.raises(UserError, match=r"add up to 2999 EUR .* when the book held 3000"):
        from_archive(DESK, tmp_path, 0)


def test_a_book_that_stood_idle_for_longer_than_it_remembers_needs_no_later_day(week, tmp_path):
    for name in (MONDAY, TUESDAY, WEDNESDAY):
        (tmp_path / name).write_bytes((week.folder / name).read_bytes())
    history = from_archive(DESK, tmp_path, 0, week.after_idling)
    assert standing_in(history) == sorted([*standing_in(week.remembered), ("m5", 1000)])


def test_deals_by_command_are_no_demand_but_their_busts_count(week):
    result = calibration.calibrate(DESK, Streams([week.folder], Hints()).with_ladders())
    assert result.unused["deals that were booked by hand"] == 1
    assert result.unused["trades that were bust"] == 1
    assert result.unused["trades that repeat an id"] == 3


def test_a_backtest_books_commands_but_no_correction_of_what_it_leaves_out(days, command):
    fill = HedgeFill(
        id="f", pair="EURUSD", side="buy", amount=Decimal(5), price=Decimal(1), ts_us=0, order="1-1"
    )

    async def life():
        async with days.engine():
            days.send("hedge-reports", fill)
            await days.deals("t")
            by_hand = replace(fill, id="g", order=None, amount=Decimal(3))
            deals = [Bust("b", "f", 0), days.trade("a", "40", Amend, trade="t"), by_hand]
            days.command("c", "book", deals=deals)
            await days.passes(2)
        await days.passes(60)
        await days.archive().run_once()

    days.run(life)
    (days.folder / "none.csv").write_text(f"time,pair,bid,ask\n{ROLL_US - 10**8},EURUSD,1.2,1.21\n")
    files = days.folder, days.folder / "none.csv"
    assert json.loads(command("replay", *files, "--json"))["balances"]["EUR"] == "43"
    command("replay", *files, "--clients", "--out", out := days.folder / "out.txt")
    [answer] = (line for line in out.read_text().splitlines() if '"answer"' in line)
    assert json.loads(answer)["detail"].startswith("booked 'g'.")


def test_a_day_is_written_as_it_ends_or_soon_after_if_no_engine_runs(days):
    async def life():
        archive, registry = days.archive(), CollectorRegistry()
        registry.register(ArchiveGauges(archive))
        labels = {"book": "g2", "file": "journal"}
        async with running(archive.run()), days.engine():
            await days.deals(*ids("m", 7))
            assert (days.names(), archive.unready_because()) == ([], None)
            await days.deals("t0")
            assert days.names() == [MONDAY]
            until_s = registry.get_sample_value("fxladder_archive_until_timestamp_seconds", labels)
            assert until_s == ROLL_US / SECOND
        await days.until(ROLL_US + DAY - 60 * SECOND)
        async with running(days.archive().run()):
            await days.passes(59)
            assert days.names() == [MONDAY]
            await days.passes(5)
        assert days.names() == [MONDAY, TUESDAY]
        assert days.archived() == await days.places()

    days.run(life)


def test_a_run_reads_only_what_is_new_and_needs_nothing_older(days):
    async def life():
        async with days.engine():
            await days.deals(*ids("m", 9))
            await days.archive().run_once()
            places, monday = await days.places(), days.archived()
            days.delete_journal(left=len(places) - len(monday))
            await days.deals("t1")
        await days.passes(86_400)
        (days.folder / MONDAY).rename(moved := days.folder.parent / MONDAY)
        await days.archive().run_once()
        moved.rename(days.folder / MONDAY)
        assert days.archived() == monday + await days.places()

    days.run(life)
    assert Recording(days.folder / TUESDAY).opens_us < ROLL_US


class Killed(BaseException):
    pass


def test_a_kill_at_any_write_leaves_only_whole_days_and_the_next_run_completes_them(
    days, monkeypatch
):
    left = [0]

    def dying(function):
        def call(*args):
            left[0] -= 1
            if left[0] == 0:
                raise Killed
            return function(*args)

        return call

    async def life():
        await days.session(*ids("m", 10))
        await days.passes(86_400)
        monkeypatch.setattr(folders.os, "fsync", dying(lambda _: None))
        monkeypatch.setattr(Path, "rename", dying(Path.rename))
        root, kills = days.folder, 0
        while left[0] <= 0:
            days.folder, left[0] = root / str(kills := kills + 1), kills
            with monkeypatch.context() as killed:
                killed.setattr("fxladder.operations.archive.copier.Copier.close", lambda _: None)
                try:
                    await days.archive().run_once()
                except Killed:
                    assert all(list(Recording(days.folder / name)) for name in days.names())
                else:
                    break
            await days.archive().run_once()
            assert days.names() == [MONDAY, TUESDAY]
            assert days.archived() == await days.places()
            assert len(list((days.folder / ".archive").iterdir())) == 3
        assert kills > 15

    days.run(life)


def test_an_outage_in_the_middle_of_an_entry_loses_and_repeats_nothing(days, monkeypatch):
    monkeypatch.setattr(journal, "PART_BYTES", 200)
    reader, opened = days.bus.reader, []

    async def fail(_):
        raise BusError("no answer")

    @asynccontextmanager
    async def failing(positions):
        async with reader(positions) as real:
            read = real.read

            async def all_but_the_last_part(timeout_s):
                real.read = fail
                return (await read(timeout_s))[:-1]

            opened.append(real)
            if len(opened) < 9:
                real.read = all_but_the_last_part
            yield real

    async def life():
        async with days.engine():
            await days.deals(*ids("m", 2))
            days.send("client-trades", *map(days.trade, ids("n", 5)))
            await days.passes(1.1)
        await days.passes(60)
        places = await days.places()
        [log] = days.bus._topics[DESK.topic("journal")]
        while log.records[-1].key.endswith(b"/1/1"):  # So that the last entry has several parts.
            log.records.pop()
            log.end -= 1
            places.pop()
        monkeypatch.setattr(days.bus, "reader", failing)
        async with running(days.archive().run()):
            await days.passes(30)
        assert (len(opened), days.names(), days.archived()) == (9, [MONDAY], places)

    days.run(life)


def test_a_second_archive_stands_by_and_another_book_is_refused(days):
    async def life():
        first, second = days.archive(), days.archive()
        async with days.engine():
            leading = asyncio.create_task(first.run())
            await days.deals("m0")
            async with running(second.run()):
                await days.deals("m1")
                assert (first.is_leading, second.is_leading) == (True, False)
                assert second.unready_because() is None
                with pytest.raises(UserError, match="another process is writing"):
                    await days.archive().run_once()
                other = Archive(replace(DESK, book="other"), days.bus, days.clock, days.folder)
                with pytest.raises(UserError, match="is the archive of book 'g2'"):
                    await other.run()
                leading.cancel()
                await days.deals(*ids("n", 7))
        assert days.names() == [MONDAY]

        (days.folder / ".archive").rename(days.folder.parent / "lost")
        with pytest.raises(UserError, match="is the archive of book 'g2'"):
            await other.run()
        whole, left = (days.folder / MONDAY).read_bytes(), len(await days.places()) - 3
        days.delete_journal(left)
        await days.archive().run_once()
        assert days.names() == ["2026-01-05.2.jsonl.gz", MONDAY]
        assert (days.folder / MONDAY).read_bytes() == whole

    days.run(life)


def test_a_loss_is_told_and_all_that_is_left_is_archived(days):
    async def life():
        await days.session("m0")
        await days.passes(60)
        await days.archive().run_once()
        await days.session("t0")
        days.delete_journal()
        await days.session("t1")
        await days.passes(86_400)
        with (
            structlog.testing.capture_logs() as said,
            pytest.raises(UserError, match=r"gap: Kafka deleted offsets \d+ to \d+ of g2.journal"),
        ):
            await days.archive().run_once()
        assert [each["event"] for each in said if each["log_level"] == "error"] == ["lost"]
        assert days.names() == [MONDAY, TUESDAY]
        archive, registry, found_s = days.archive(), CollectorRegistry(), days.clock() / SECOND
        registry.register(ArchiveGauges(archive))
        await archive.run_once()
        labels = {"book": "g2", "file": "journal"}
        lost_s = registry.get_sample_value("fxladder_archive_loss_timestamp_seconds", labels)
        assert found_s - 60 < lost_s < found_s

    days.run(life)
    with pytest.raises(UserError, match="has a gap"):
        days.archived()


@pytest.mark.parametrize(
    ("step_us", "names"),
    [
        (3600 * SECOND, [MONDAY, TUESDAY]),
        (365 * DAY, ["2026-01-05.2.jsonl.gz", MONDAY, "2027-01-05.jsonl.gz"]),
    ],
)
def test_an_engine_under_a_wrong_clock_costs_no_entry_and_holds_up_no_day(days, step_us, names):
    async def life():
        async with running(days.archive().run()):
            async with days.engine():
                await days.deals("before")
                for days.step_us in (step_us, 0):
                    await days.deals(f"at{days.step_us}")
            await days.passes(60)
        await days.passes(86_400)
        await days.archive().run_once()
        assert (days.names(), days.archived()) == (names, await days.places())

    days.run(life)
    assert len(standing_in(from_archive(DESK, days.folder, ROLL_US - DAY))) == 3


def test_the_archives_own_wrong_clock_cuts_no_day_short(days):
    async def life():
        async with running(days.archive(lambda: days.clock() + 9 * DAY).run()), days.engine():
            await days.deals(*ids("m", 7))
            assert days.names() == []
            await days.deals("t0")
            assert days.names() == [MONDAY]

    days.run(life)


def test_each_days_fix_messages_make_a_log_that_convert_reads(days, command):
    def report(id, text=""):
        fields = f"35=8|49=DESK|56=ACME|34=2|52=20260105-21:59:40|17={id}|37={id}|150=F|39=2|"
        fields += f"55=EUR/USD|54=1|15=EUR|32=1000000|31=1.25|58={text}|"
        return f"8=FIX.4.4|9=99|{fields}10=000|".replace("|", SOH)

    def said(text, direction="out"):
        days.send("gateway-events", FixMessage("ACME", direction, days.clock(), text))

    async def life():
        async with running(days.archive().run()):
            await days.passes(1)
            await days.bus.ensure_topics(gateway_topic_specs(DESK))
            said(report("one", "no\n" + report("forged").replace(SOH, "^")))
            said(report("two"))
            said(report("the client's own"), "in")
            await days.passes(40)
            said(report("tuesday"))
            await days.passes(30)

    days.run(life)
    assert days.names() == ["2026-01-05.gateway.log.gz"]
    log = days.folder / days.names()[0]
    assert gzip.decompress(log.read_bytes()).count(b"\n") == 3
    printed = command("convert", log, "--side-of", "client")
    assert [json.loads(line)["id"] for line in printed.splitlines()] == [
        "DESK-20260105-one",
        "DESK-20260105-two",
    ]
