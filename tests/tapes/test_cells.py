from datetime import UTC
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from fxladder.tapes import cells
from fxladder.tapes.cells import AmbiguousInput
from fxladder.tapes.hints import Hints
from fxladder.tapes.reading import Reading
from fxladder.text import zone_of

MOMENT = 1_709_562_600_000_000  # 2024-03-04 14:30 UTC
LONDON = ZoneInfo("Europe/London")


@pytest.mark.parametrize("text", ["EURUSD", "EUR/USD", "eur_usd", "EUR-USD", "EURUSD=X"])
def test_pairs(text):
    assert cells.pair(text) == "EURUSD"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1,000,000", "1000000"),
        ("1.000.000,50", "1000000.5"),
        ("1'000'000", "1000000"),
        ("1\u00a0234,5", "1234.5"),
        ("10,00,000", "1000000"),
        ("1.5m", "1500000"),
        ("１５００", "1500"),
        ("250K", "250000"),
        ("1.50E+06", "1500000"),
        ("0,925", "0.925"),
        ("(250)", "-250"),
        (cells.WorkbookNumber("1.234"), "1.234"),
    ],
)
def test_numbers(text, value):
    assert cells.number(text, None) == Decimal(value)


@pytest.mark.parametrize("text", ["", "nan", "1,2,3", "1.5x", "#N/A", "1e999"])
def test_not_numbers(text):
    with pytest.raises(ValueError, match="not a number"):
        cells.number(text, ".")


def test_an_ambiguous_number_is_settled_by_the_file_or_the_option():
    with pytest.raises(AmbiguousInput, match="--decimal-mark"):
        cells.number("250,000", None)
    assert cells.number("250,000", cells.decimal_mark(["1.0850"], Hints(), Reading())) == 250_000
    assert (
        cells.number("250,000", cells.decimal_mark(["7"], Hints(decimal_mark=","), Reading()))
        == 250
    )


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-04T14:30:00Z",
        "2024-03-04 15:30:00+01:00",
        "20240304-14:30:00.000",
        "20240304 143000000",
        "2024.03.04 14:30",
        "04/03/2024 2:30:00 PM",
        "4-Mar-24 14:30",
        "Monday, March 4, 2024 14:30:00 GMT",
        "1709562600",
        "1709562600000",
        "1709562600000000000",
        "45355.6041666667",
    ],
)
def test_times(text):
    assert cells.time_us(text, UTC, "dmy") == MOMENT


@pytest.mark.parametrize(
    "time", ["14:30", "0.6041666667", "2024-03-04 14:30:00", "20240304143000", "20240304;143000"]
)
def test_a_date_and_a_time_in_two_cells(time):
    assert cells.time_us(cells.joined("2024-03-04 00:00:00", time, None), UTC, None) == MOMENT


@pytest.mark.parametrize(
    ("text", "zone", "cause"),
    [
        ("04/03/2024 14:30", UTC, "--date-order"),
        ("2024-03-04 14:30", None, "--timezone"),
        ("2024-10-27 01:30", LONDON, "comes twice"),
        ("2024-03-31 01:30", LONDON, "does not exist"),
    ],
)
def test_unsettled_times(text, zone, cause):
    with pytest.raises(AmbiguousInput, match=cause):
        cells.time_us(text, zone, None)


def test_the_row_before_settles_the_repeated_hour():
    before = cells.time_us("2024-10-27 00:59Z", None, None)
    assert cells.time_us("2024-10-27 01:00", LONDON, None, before) == before + 60_000_000


def test_a_files_own_dates_settle_their_order():
    assert cells.date_order(["03/04/2024", "03/13/2024"], Hints(date_order="dmy")) == "mdy"


@pytest.mark.parametrize(
    "text",
    [
        "20240304;143000",
        "2024-03-04;14:30:00",
        "2024-03-04, 14:30:00",
        "20240304143000",
        "202403041430",
        "Mon Mar  4 14:30:00 2024",
        "04-MAR-24 02.30.00 PM",
        "638451594000000000",
    ],
)
def test_times_that_need_a_zone(text):
    assert cells.time_us(text, ZoneInfo("Etc/GMT-1"), None) == MOMENT - 3600 * 10**6
    with pytest.raises(AmbiguousInput, match="--timezone"):
        cells.time_us(text, None, None)


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-04T15:30:00+01:00[Europe/Paris]",
        "2024-03-04T14:30Z[UTC]",
        "2024-03-04 14:30:00 UTC",
        "2024-03-04 14:30:00 +0000 UTC",
        "2024-03-04 15:30:00 +0100 CET",
        "2024-03-04 22:30:00 +0800 +08",
        "2024-03-04 09:30:00 America/New_York",
        "20240304 09:30:00 US/Eastern",
        "Mon Mar 04 2024 15:30:00 GMT+0100 (Mitteleuropäische Normalzeit)",
        "Mon, 04 Mar 2024 20:00:00 +0530",
        "Mon Mar 4 14:30:00 UTC 2024",
        "Mon Mar 04 15:30:00 +0100 2024",
        "04-MAR-24 03.30.00.000000 PM EUROPE/PARIS",
        "1.709562600e9",
        "1.709562600000000000e+18",
    ],
)
def test_times_that_settle_their_own_zone(text):
    for zone in (None, ZoneInfo("Asia/Tokyo")):
        assert cells.time_us(text, zone, None) == MOMENT


@pytest.mark.parametrize(
    "text",
    [
        "2024.03.04D14:30:00.250000000",
        "04-MAR-24 02.30.00.250000 PM",
        "20240304 143000 2500000",
        "20240304143000250",
        "20240304143000.25",
        "2024-03-04 14:30:00:250",
        "638451594002500000",
        "1.70956260025E+12",
    ],
)
def test_fractions_of_a_second(text):
    assert cells.time_us(text, UTC, None) == MOMENT + 250_000


@pytest.mark.parametrize(
    "text",
    [
        "20240304",
        "2024030414",
        "2403041430",
        "240304143000",
        "040320241430",
        "143000250",
        "2024030414300025",
        "17095626002500",
        "133540362000000000",
        "1.7095626E+12",
        "20240304 10000250",
        "2024-03-04 14:30:00:25",
        "2024-03-04 14:30:00 Europe/Nowhere",
    ],
)
def test_digits_that_could_be_another_time_are_no_time(text):
    with pytest.raises(ValueError, match=r"could be|no time|between|rounded|not a time zone"):
        cells.time_us(text, UTC, None)


def test_a_count_that_a_spreadsheet_has_rounded_is_refused():
    with pytest.raises(AmbiguousInput, match="rounded"):
        cells.time_us("1.70954E+12", UTC, None)


def test_an_abbreviation_only_confirms_the_given_zone():
    new_york = ZoneInfo("America/New_York")
    for name, zone in (("EST", new_york), ("ET", new_york), ("EST", zone_of("-05:00"))):
        assert cells.time_us(f"2024-03-04 09:30:00 {name}", zone, None) == MOMENT
    for text, zone in (("03-04", None), ("03-04", UTC), ("03-04", LONDON), ("07-04", new_york)):
        with pytest.raises(AmbiguousInput, match=r"EST.*--timezone"):
            cells.time_us(f"2024-{text} 09:30:00 EST", zone, None)
    summer = cells.time_us("2024-10-27 01:30:00 BST", LONDON, None)
    assert summer == cells.time_us("2024-10-27 00:30Z", None, None)


@pytest.mark.parametrize(
    ("heading", "zone"),
    [
        *[(text, "UTC") for text in ("Gmt time", "ts_utc_ms", "createdUtc", "Date/Time (UTC)")],
        *[(text, "UTC") for text in ("utctime", "DATETIMEUTC")],
        ("Time GMT+2", "+2"),
        ("Time (UTC−03:30)", "-3:30"),
        ("Time (America/New_York)", "America/New_York"),
        ("Time (Etc/GMT+5)", "Etc/GMT+5"),
        *[(text, None) for text in ("Mgmt Time", "Outcome Time", "UTC offset", "Time (not UTC)")],
        *[(text, None) for text in ("GMT/BST", "UTC+5.5", "GMT+2/+3", "time_utc_plus_2", "utc_2")],
        ("Time (GMT-05:00) Eastern Time", None),
    ],
)
def test_the_zone_in_a_heading(heading, zone):
    assert cells.zone_named(heading) == (zone and zone_of(zone))
