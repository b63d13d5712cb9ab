"""Trading hours, and windows that widen or withdraw."""

from datetime import UTC, date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fxladder.desk import load_desk
from fxladder.errors import DeskError
from fxladder.lab.replay.world import replay
from fxladder.market.timetable import Timetable
from fxladder.messages import Alarm
from fxladder.tapes import Hints, Tapes
from tests.book.harness import (
    DAY,
    KRONE,
    SECOND,
    Rig,
    around,
    coefficients,
    g3,
    guarded,
    holding,
    rate,
)
from tests.market_data import DATA
from tests.prometheus import ROOT

NEW_YORK = "America/New_York"
DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEK = {"timezone": NEW_YORK, "days": ["sun", *DAYS[:4]], "start": "17:00", "end": "17:00"}
ROLL = {"timezone": NEW_YORK, "start": "16:58", "end": "17:05", "widen": 3}
LONDON = {"timezone": "Europe/London", "start": "08:00", "end": "16:30", "days": DAYS[:5]}
ECB = {"timezone": "Europe/Berlin", "dates": [date(2026, 3, 19)], "start": "14:13", "end": "14:20"}
PAIRS = {"EURUSD", "GBPUSD", "EURGBP"}


def at(utc):
    return round(datetime.fromisoformat(utc).replace(tzinfo=UTC).timestamp()) * SECOND


def opened(schedule, utc, inventory=None, changes=None):
    rig = Rig(g3({"schedule": schedule} | (changes or {})), now=at(utc))
    rig.send(coefficients(rig.desk), *rig.rates(), *([holding(inventory)] if inventory else []))
    return rig


def changes(schedule, first, last):
    """Each time, in UTC, at which something begins or ends."""
    timetable, times = Timetable(g3({"schedule": schedule}), at(first)), []
    while (now_us := timetable.wake_us) < at(last):
        if timetable.advance(now_us):
            times.append(f"{datetime.fromtimestamp(now_us / SECOND, UTC):%m-%d %H:%M}")
    return times


@pytest.mark.parametrize(
    ("schedule", "first", "last", "times"),
    [
        ({"hours": {"week": WEEK}}, "2026-03-05", "2026-03-10", ["03-06 22:00", "03-08 21:00"]),
        ({"hours": {"week": WEEK}}, "2026-10-29", "2026-11-03", ["10-30 21:00", "11-01 22:00"]),
        (
            {"windows": {"roll": ROLL}},
            "2026-03-07",
            "2026-03-09",
            ["03-07 21:58", "03-07 22:05", "03-08 20:58", "03-08 21:05"],
        ),
        (
            {"windows": {"roll": ROLL}},
            "2026-10-31",
            "2026-11-02",
            ["10-31 20:58", "10-31 21:05", "11-01 21:58", "11-01 22:05"],
        ),
        (
            {"hours": {"london": LONDON}},
            "2026-03-27",
            "2026-03-31",
            ["03-27 08:00", "03-27 16:30", "03-30 07:00", "03-30 15:30"],
        ),
        (
            {"hours": {"london": LONDON}},
            "2026-10-23",
            "2026-10-27",
            ["10-23 07:00", "10-23 15:30", "10-26 08:00", "10-26 16:30"],
        ),
        (
            {"windows": {"skipped": ROLL | {"start": "02:30", "end": "03:15"}}},
            "2026-03-08",
            "2026-03-09",
            ["03-08 06:30", "03-08 07:15"],
        ),
        # New York has changed its clocks by then, and Frankfurt has not.
        (
            {"windows": {"ecb": ECB | {"withdraw": True}}},
            "2026-01-01",
            "2026-06-01",
            ["03-19 13:13", "03-19 13:20"],
        ),
        (
            {"hours": {"week": WEEK | {"holidays": ["2026-12-24"]}}},
            "2026-12-22",
            "2026-12-26",
            ["12-24 05:00", "12-25 05:00", "12-25 22:00"],
        ),
    ],
)
def test_it_keeps_local_time_across_both_changes_of_summer_time(schedule, first, last, times):
    assert changes(schedule, first, last) == times


QUARTERS = st.integers(0, 95).map(lambda n: f"{n // 4:02}:{n % 4 * 15:02}")
NOT_IN_A_CHANGE = QUARTERS.filter(lambda time: not "01:00" <= time < "03:00")


@given(
    st.sampled_from(
        [NEW_YORK, "Europe/London", "Pacific/Auckland", "Australia/Lord_Howe", "Asia/Kolkata"]
    ),
    st.sampled_from(
        ["2026-03-07", "2026-03-28", "2026-04-03", "2026-09-25", "2026-10-24", "2026-10-31"]
    ),
    NOT_IN_A_CHANGE,
    NOT_IN_A_CHANGE,
    st.lists(st.sampled_from(DAYS), min_size=1, unique=True),
)
def test_a_market_is_open_just_when_a_wall_clock_there_says_so(zone, first, start, end, days):
    hours = {"timezone": zone, "start": start, "end": end, "days": days}
    timetable = Timetable(g3({"schedule.hours.its": hours}), at(first))
    for now_us in range(at(first), at(first) + 3 * DAY, 900 * SECOND):
        local = datetime.fromtimestamp(now_us / SECOND, ZoneInfo(zone))
        time, today, yesterday = f"{local:%H:%M}", DAYS[local.weekday()], DAYS[local.weekday() - 1]
        if start < end:
            is_open = today in days and start <= time < end
        else:
            is_open = (today in days and time >= start) or (yesterday in days and time < end)
        timetable.advance(now_us)
        assert timetable.closed_pairs == (set() if is_open else PAIRS)


def test_a_closed_market_is_not_quoted_hedged_or_believed_and_raises_no_alarm():
    rig = opened({"hours": {"week": WEEK}}, "2026-03-06T21:59:59", {"EUR": 300})
    rig.send(around("EURUSD", half_spread_bp=40), after=at("2026-03-06T22:00") - rig.now - 1)
    rig.wake()
    assert (rig.now, rig.withdrawn) == (
        at("2026-03-06T22:00"),
        dict.fromkeys(PAIRS, "market_closed"),
    )
    for junk in [around("EURUSD", 2.0), rate("GBPUSD", 0, 0), around("GBPUSD", None, 300)] * 5:
        step = rig.send(junk, after=60 * SECOND)
        assert (step.alarms, step.orders, rig.position.get("tripped")) == ([], [], None)
    assert rig.position["profit"]["inventory"] == 0
    assert not rig.send(*rig.rates(), after=at("2026-03-08T21:00") - rig.now).alarms
    assert not rig.withdrawn
    assert rig.run(2)


def test_a_currency_keeps_its_own_hours_and_takes_with_it_the_pairs_that_need_its_rate():
    hours = {"week": WEEK, "london": LONDON | {"currencies": ["EUR"]}}
    rig = opened({"hours": hours}, "2026-03-04T18:00", {"EUR": 1}, KRONE)
    assert rig.withdrawn == dict.fromkeys(["EURUSD", "EURGBP", "EURNOK", "USDNOK"], "market_closed")
    assert rig.ladder("GBPUSD")["bid"]


def test_a_window_withdraws_its_currencies_while_hedging_goes_on():
    ecb = ECB | {"currencies": ["EUR"], "withdraw": True}
    rig = opened({"windows": {"ecb": ecb}}, "2026-03-19T13:19:57", {"EUR": 300})
    assert (rig.withdrawn, rig.position["windows"]) == (
        dict.fromkeys(["EURUSD", "EURGBP"], "schedule"),
        ["ecb"],
    )
    assert "EURUSD" in {order["pair"] for order in rig.run(2.9)}
    rig.run(0.1)
    assert not rig.withdrawn


def test_a_window_widens_as_a_trader_would():
    rig, by_hand = opened({"windows": {"roll": ROLL}}, "2026-07-01T21:00"), Rig.open()
    by_hand.send({"type": "command", "id": "w", "action": "widen", "factor": 3})
    assert rig.prices == by_hand.prices
    assert {ladder["widened"] for ladder in rig.ladders.values()} == {"schedule"}
    assert rig.book.explain("EURUSD", None, "bid", None).windows == ["roll"]


def test_the_example_desk_has_a_schedule_that_never_withdraws_a_price():
    desk = load_desk(ROOT / "ops/g10.toml")
    timetable, windows = Timetable(desk, at("2026-01-01")), set()
    while timetable.wake_us < at("2026-01-09"):
        timetable.advance(timetable.wake_us)
        windows.update(timetable.windows)
        assert not timetable.withdrawn(list(desk.pairs))
    assert windows == {"roll"}


@pytest.mark.parametrize(
    ("window", "sentence"),
    [
        (ROLL | {"timezone": "New York"}, "schedule.windows.w.timezone: 'New York' is not a zone"),
        (ROLL | {"start": "5pm"}, 'schedule.windows.w.start: expected a time, as "17:00"'),
        (ROLL | {"currencies": ["JPY"]}, "schedule.windows.w.currencies: JPY is not"),
        (ROLL | {"days": ["Monday"]}, "schedule.windows.w.days, value 1: expected 'fri' or"),
        (ROLL | {"dates": ["19/03/2026"]}, "schedule.windows.w.dates, value 1: expected a date"),
        (ROLL | {"withdraw": True}, "schedule.windows.w: give it either"),
        (ECB, "schedule.windows.w: give it either"),
        (ECB | {"widen": 2, "days": ["mon"]}, "`days` or `dates`, not both"),
    ],
)
def test_a_mistake_is_named(window, sentence):
    with pytest.raises(DeskError, match=sentence):
        g3({"schedule.windows.w": window})


@pytest.mark.skipif(not DATA.is_dir(), reason=f"no real ticks in {DATA}")
@pytest.mark.parametrize(("venue", "utc_offset_hours"), [("oanda", 0), ("fxcm", -5)])
def test_over_a_real_weekend_it_closes_and_opens_on_time_with_no_alarm(venue, utc_offset_hours):
    files = sorted((DATA / "lean/Data/forex" / venue).glob("tick/eurusd/2014050[24]_quote.zip"))
    ticks = Tapes(files, Hints(timezone=timezone(timedelta(hours=utc_offset_hours))))
    closes_us, opens_us, hour_us = at("2014-05-02T21:00"), at("2014-05-04T21:00"), 3600 * SECOND
    near = ((t.ts_us, t) for t in ticks if closes_us - hour_us < t.ts_us < opens_us + hour_us)
    sterling = dict.fromkeys(
        [
            "currencies.GBP",
            "pairs.GBPUSD",
            "pairs.EURGBP",
            "correlations",
            "simulation.start.GBPUSD",
        ]
    )
    desk = guarded(sterling | {"schedule.hours.week": WEEK})
    outputs = [output for _, output in replay(desk, near, 0, clients=True)]
    priced = [ladder.ts_us for output in outputs for ladder in output.ladders if ladder.bid]
    assert 0 < closes_us - max(us for us in priced if us < opens_us) < 120 * SECOND
    assert min(us for us in priced if us >= closes_us) - opens_us < 120 * SECOND
    assert not any(closes_us <= us < opens_us for us in priced)
    assert not [
        order
        for output in outputs
        for order in output.orders
        if closes_us <= order.ts_us < opens_us
    ]
    assert not [event for output in outputs for event in output.events if isinstance(event, Alarm)]


def test_a_feed_is_believed_again_when_it_opens_although_no_pair_opens_with_it():
    only_the_cross = {"pairs.EURUSD": None, "pairs.GBPUSD": None}
    sources = {f"currencies.{code}.source": f"{code}USD" for code in ("EUR", "GBP")}
    hours = {
        "early": LONDON | {"currencies": ["EUR"]},
        "late": LONDON | {"currencies": ["GBP"], "start": "09:00"},
    }
    rig = opened({"hours": hours}, "2026-03-04T07:59", None, only_the_cross | sources)
    rig.send(around("EURUSD", 1.101), after=120 * SECOND)
    assert rig.book.rates.prices["EUR"] == pytest.approx(1.101)
