from datetime import UTC
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from fxladder.tapes import cells
from fxladder.tapes.cells import AmbiguousInput
from fxladder.tapes.hints import Hints
from fxladder.tapes.reading import Reading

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


@pytest.mark.parametrize("time", ["14:30", "0.6041666667", "2024-03-04 14:30:00"])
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
