import csv
import gzip
import tomllib
from collections import defaultdict
from datetime import date, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fxladder.desk import parse_desk, value_dates
from fxladder.desk.load import PAPER_DESK
from fxladder.desk.value_dates import Calendar, Holidays, NoValueDate, shipped_holidays
from fxladder.errors import DeskError
from tests.market_data import DATA
from tests.model.helpers import table_of

REFERENCE = DATA.parent / "reference"
G10 = ["USD", "EUR", "JPY", "GBP", "CHF", "CAD", "AUD", "NZD", "NOK", "SEK"]
day = date.fromisoformat


def calendar_with(**settlement):
    return Calendar(parse_desk(table_of("g5") | {"settlement": settlement}))


@pytest.mark.parametrize(
    ("pair", "dealt", "spot"),
    [
        ("EURUSD", "2024-03-07", "2024-03-11"),  # Over a weekend.
        ("USDCAD", "2024-03-07", "2024-03-08"),
        ("EURCAD", "2024-03-07", "2024-03-11"),
        ("EURUSD", "2024-07-03", "2024-07-05"),  # A USD holiday on the day between is not counted,
        ("USDMXN", "2024-07-03", "2024-07-08"),  # except against the peso.
        ("EURGBP", "2024-07-02", "2024-07-05"),  # No cross settles on a USD holiday.
        ("USDJPY", "2024-05-01", "2024-05-07"),  # Golden Week.
        ("XAUUSD", "2024-08-22", "2024-08-27"),  # London's summer bank holiday.
    ],
)
def test_spot_dates(pair, dealt, spot):
    assert Calendar().spot_date(pair, day(dealt)) == day(spot)


@pytest.mark.parametrize(
    ("pair", "time", "dealt"),
    [
        ("EURUSD", "2024-03-05T21:59:59Z", "2024-03-05"),
        ("EURUSD", "2024-03-05T22:00:00Z", "2024-03-06"),
        ("EURUSD", "2024-03-12T21:00:00Z", "2024-03-13"),  # New York is on summer time.
        ("EURUSD", "2024-03-08T22:00:00Z", "2024-03-11"),
        ("NZDUSD", "2024-03-05T17:59:59Z", "2024-03-05"),
        ("NZDUSD", "2024-03-05T18:00:00Z", "2024-03-06"),
    ],
)
def test_trade_dates(pair, time, dealt):
    now_us = int(datetime.fromisoformat(time).timestamp()) * 1_000_000
    assert Calendar().trade_date(pair, now_us) == day(dealt)


@given(st.permutations(G10), st.dates(date(2001, 1, 1), date(2035, 12, 31)))
def test_spot_is_a_later_day_on_which_both_currencies_and_usd_are_open(codes, dealt):
    base, quote, calendar = *codes[:2], Calendar()
    spot = calendar.spot_date(base + quote, dealt)
    assert dealt < spot < calendar.latest_spot_date(base + quote, dealt)
    assert spot.weekday() < 5
    assert not any(spot in shipped_holidays()[code].days for code in (base, quote, "USD"))
    assert spot == calendar.spot_date(quote + base, dealt)
    assert spot <= calendar.spot_date(base + quote, dealt + timedelta(days=1))


def test_the_desk_file_closes_and_opens_days():
    calendar = calendar_with(EUR={"holidays": [day("2024-03-06")], "open": [day("2024-05-01")]})
    assert calendar.spot_date("EURUSD", day("2024-03-04")) == day("2024-03-07")
    assert calendar.spot_date("EURUSD", day("2024-04-29")) == day("2024-05-01")


@pytest.mark.parametrize(
    ("code", "own", "cause"),
    [
        ("SAR", {}, "the Gulf's weekends are not supported"),
        ("VND", {"holidays": [day("2026-02-17")]}, "known_until: no holidays are shipped for VND"),
        ("CHF", dict.fromkeys(("holidays", "open"), (day("2026-02-17"),)), "also under `holidays`"),
    ],
)
def test_holidays_that_cannot_be_used_are_refused(code, own, cause):
    text = PAPER_DESK.read_text(encoding="utf-8").replace("CHF", code)
    with pytest.raises(DeskError, match=cause):
        parse_desk(tomllib.loads(text) | {"settlement": {code: own}})


def test_the_desk_file_sets_the_lag():
    table = table_of("g5")
    table["pairs"]["EURUSD"]["spot_lag"] = 1
    assert Calendar(parse_desk(table)).spot_date("EURUSD", day("2024-03-04")) == day("2024-03-05")


@pytest.mark.parametrize(
    ("pair", "dealt", "cause"),
    [
        ("USDSAR", "2024-03-04", "the Gulf's weekends"),
        ("USDVND", "2024-03-04", "VND has no holiday calendar"),
        ("EURUSD", "1999-03-04", "known only from 2000-01-01"),
        ("EURUSD", "2036-12-31", "known only until 2036-12-31"),
    ],
)
def test_no_date_is_guessed(pair, dealt, cause):
    with pytest.raises(NoValueDate, match=cause):
        Calendar().spot_date(pair, day(dealt))


def test_a_warning_comes_half_a_year_before_the_holidays_run_out():
    calendar = calendar_with(EUR={"known_until": day("2040-12-31")})
    assert calendar.warnings(day("2036-07-03")) == []
    warnings = " ".join(calendar.warnings(day("2036-07-04")))
    assert "The holidays of USD run out on 2036-12-31" in warnings
    assert "EUR" not in warnings


@pytest.mark.skipif(not REFERENCE.exists(), reason="the reference dates are not ours to publish")
def test_the_rules_give_the_reference_dates_from_the_reference_holidays(monkeypatch):
    days = defaultdict(set)
    with (REFERENCE / "holidays.csv").open() as file:
        for row in csv.DictReader(file):
            days[row["currency"]].add(day(row["holiday"]))
    table = {code: Holidays(frozenset(own), date.min, date.max) for code, own in days.items()}
    monkeypatch.setattr(value_dates, "shipped_holidays", lambda: table)
    calendar = Calendar()
    with gzip.open(REFERENCE / "spot-dates.csv.gz", "rt") as file:
        rows = list(csv.DictReader(file))
    ours = [str(calendar.spot_date(row["pair"], day(row["trade_date"]))) for row in rows]
    assert len(rows) > 50_000
    assert ours == [row["spot_date"] for row in rows]
