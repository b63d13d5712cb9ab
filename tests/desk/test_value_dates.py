import csv
import gzip
import tomllib
from collections import defaultdict
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fxladder.desk import parse_desk, value_dates
from fxladder.desk.load import PAPER_DESK
from fxladder.desk.starter import CURRENCIES
from fxladder.desk.value_dates import Calendar, Holidays, NoValueDate, shipped_holidays
from fxladder.errors import DeskError
from ops.holiday_rulings import CLOSED, OPEN, Listing, Ruling, settle
from tests.market_data import DATA
from tests.model.helpers import table_of

REFERENCE = DATA.parent / "reference"
G10 = ["USD", "EUR", "JPY", "GBP", "CHF", "CAD", "AUD", "NZD", "NOK", "SEK"]
NEW_YORK, AUCKLAND = ZoneInfo("America/New_York"), ZoneInfo("Pacific/Auckland")
day = date.fromisoformat
needs_reference = pytest.mark.skipif(
    not REFERENCE.exists(), reason="the reference dates are not ours to publish"
)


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
        ("EURRON", "2027-01-04", "2027-01-08"),  # Epiphany and Saint John.
        ("EURRON", "2027-04-28", "2027-05-04"),  # Orthodox Good Friday and Easter Monday.
        ("USDTRY", "2027-03-08", "2027-03-12"),  # Eid al-Fitr is from the 9th to the 11th,
        ("USDTRY", "2027-03-11", "2027-03-12"),  # and not from the 10th to the 12th.
        ("AUDUSD", "2027-04-22", "2027-04-27"),  # Sydney's Monday for Anzac Day.
        ("USDKRW", "2027-07-15", "2027-07-20"),  # The Monday for Constitution Day.
        ("EURPLN", "2027-12-22", "2027-12-27"),  # Christmas Eve.
        ("EURHUF", "2027-12-22", "2027-12-27"),
        ("USDILS", "2027-04-19", "2027-04-23"),  # Passover and its eve.
        ("USDILS", "2027-05-07", "2027-05-11"),  # Remembrance Day closes only the exchange.
        ("USDILS", "2028-04-12", "2028-04-14"),  # Good Friday, in Passover's week, is open.
        ("USDCNH", "2027-02-03", "2027-02-16"),  # The mainland's new year, then a USD holiday.
        ("USDHKD", "2027-02-04", "2027-02-10"),
        ("USDSGD", "2027-02-04", "2027-02-09"),
        ("USDTHB", "2027-04-09", "2027-04-16"),  # Songkran.
        ("USDINR", "2027-03-30", "2027-04-02"),  # The banks' annual closing.
        ("EURDKK", "2027-05-04", "2027-05-10"),  # Ascension Day and the Friday after it.
        ("EURNOK", "2027-12-29", "2027-12-31"),  # Norges Bank settles on New Year's Eve.
        ("USDCAD", "2027-03-25", "2027-03-29"),  # Easter Monday is open.
    ],
)
def test_spot_dates(pair, dealt, spot):
    assert Calendar().spot_date(pair, day(dealt)) == day(spot)


@pytest.mark.parametrize(
    ("pair", "moment", "dealt"),
    [
        ("EURUSD", "2024-03-05T21:59:59Z", "2024-03-05"),
        ("EURUSD", "2024-03-05T22:00:00Z", "2024-03-06"),
        ("EURUSD", "2024-03-12T21:00:00Z", "2024-03-13"),  # New York is on summer time.
        ("EURUSD", "2024-03-08T22:00:00Z", "2024-03-11"),
        ("NZDUSD", "2024-03-05T17:59:59Z", "2024-03-05"),
        ("NZDUSD", "2024-03-05T18:00:00Z", "2024-03-06"),
        ("NZDUSD", "2027-01-08T18:00:00Z", "2027-01-08"),  # Saturday at 07:00 in Auckland.
        ("NZDUSD", "2027-01-08T21:59:59Z", "2027-01-08"),
        ("NZDUSD", "2027-01-08T22:00:00Z", "2027-01-11"),
    ],
)
def test_trade_dates(pair, moment, dealt):
    now_us = int(datetime.fromisoformat(moment).timestamp()) * 1_000_000
    assert Calendar().trade_date(pair, now_us) == day(dealt)


@pytest.mark.parametrize("pair", ["NZDUSD", "USDNZD", "AUDNZD"])
def test_nzd_has_the_right_trade_date_in_every_hour_of_a_year(pair):
    """The year has both countries' clock changes. Each hour's first and last instant is tried."""
    calendar, start = Calendar(), datetime(2027, 1, 1, 22, tzinfo=UTC)
    days = [day("2027-01-04") + timedelta(days=count) for count in range(364)]
    for today in (each for each in days if each.weekday() < 5):
        end = datetime.combine(today, time(17), NEW_YORK)
        if "USD" in pair and today.weekday() < 4:
            end = datetime.combine(today + timedelta(days=1), time(7), AUCKLAND)
        for hour_s in range(int(start.timestamp()), int(end.timestamp()), 3600):
            for now_us in (hour_s * 10**6, (hour_s + 3600) * 10**6 - 1):
                assert calendar.trade_date(pair, now_us) == today, now_us
        start = end


@pytest.mark.parametrize("code", CURRENCIES)
def test_every_currency_of_init_has_a_year_of_holidays_left(code):
    """This fails as time passes. Raise the years in ops/generate_holidays.py, and run it."""
    assert code in shipped_holidays()
    assert shipped_holidays()[code].last >= datetime.now(UTC).date() + timedelta(days=366)


def test_a_ruling_decides_a_disagreement():
    listings = [
        Listing("PLN", "holidays", day("2018-11-12"), "Too early to need a ruling"),
        Listing("PLN", "both", day("2027-11-11"), "Independence Day"),
        Listing("PLN", "holidays", day("2027-12-24"), "Christmas Eve"),
        Listing("PLN", "QuantLib", day("2027-12-31"), ""),
    ]
    rulings = [Ruling("PLN", "holidays", "Eve", CLOSED), Ruling("PLN", "QuantLib", "12-31", OPEN)]
    assert settle(listings, rulings) == {"PLN": [listing.day for listing in listings[:3]]}


@pytest.mark.parametrize(
    "ruling",
    [
        Ruling("HUF", "holidays", "Christmas Eve", CLOSED),
        Ruling("PLN", "QuantLib", "Christmas Eve", CLOSED),
        Ruling("PLN", "holidays", "Epiphany", CLOSED),
    ],
)
def test_no_table_is_made_while_a_disagreement_has_no_ruling(ruling):
    with pytest.raises(SystemExit, match=r"PLN 2027-12-24 .* no ruling\n.* decides no day"):
        settle([Listing("PLN", "holidays", day("2027-12-24"), "Christmas Eve")], [ruling])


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


def reference_rows_that_differ():
    calendar = Calendar()
    with gzip.open(REFERENCE / "spot-dates.csv.gz", "rt") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) > 50_000
    ours = (calendar.spot_date(row["pair"], day(row["trade_date"])) for row in rows)
    return [row for row, spot in zip(rows, ours, strict=True) if spot != day(row["spot_date"])]


@needs_reference
def test_the_rules_give_the_reference_dates_from_the_reference_holidays(monkeypatch):
    days = defaultdict(set)
    with (REFERENCE / "holidays.csv").open() as file:
        for row in csv.DictReader(file):
            days[row["currency"]].add(day(row["holiday"]))
    table = {code: Holidays(frozenset(own), date.min, date.max) for code, own in days.items()}
    monkeypatch.setattr(value_dates, "shipped_holidays", lambda: table)
    assert reference_rows_that_differ() == []


@needs_reference
def test_the_shipped_holidays_differ_from_the_reference_only_where_it_is_wrong(monkeypatch):
    wrong = {"USD": {day("2027-06-18")}, "NOK": {date(year, 12, 31) for year in range(2024, 2028)}}
    table = {
        code: own._replace(days=own.days.union(wrong.get(code, ())))
        for code, own in shipped_holidays().items()
    }
    monkeypatch.setattr(value_dates, "shipped_holidays", lambda: table)
    assert reference_rows_that_differ() == []
