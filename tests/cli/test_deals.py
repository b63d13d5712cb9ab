"""`deals`, on a real book whose state is on the in-process bus."""

import csv

import pytest

from tests.book.harness import DAY, SECOND, amend, bust, fill, trade
from tests.cli.office import NOON, Office


@pytest.fixture
def office(fxladder, monkeypatch, tmp_path):
    return Office(fxladder, monkeypatch, tmp_path)


def ids(result):
    assert result.code == 0, result.err
    return [row["Deal ID"] for row in csv.DictReader(result.out.splitlines())]


def test_deals_stand_as_corrected_in_time_order_under_their_first_ids(office):
    office.book(
        trade("T1", client="acme", account="A1", tier="tier1", ts_us=NOON + 2 * SECOND),
        amend("T1b", "T1", "sell", 1100, "1.10", currency="USD", ts_us=NOON + 9 * SECOND),
        fill("F1", "sell", "5e3", venue="=alpha", value_date="2024-04-08", swap="R1"),
        *(trade("T2"), bust("T2b", "T2")),
    )
    code, out, err = office.deals()
    assert out.splitlines() == [
        "Deal ID,Kind,Time (UTC),Trade Date,Value Date,Pair,Dealer Side,Amount,Currency,Price,"
        "Counter Amount,Client,Account,Tier,Venue,Swap",
        "F1,hedge_fill,2024-03-05T12:00:00.000000Z,2024-03-05,2024-04-08,EURUSD,Sell,5000,EUR,1.1,"
        "5500,,,,'=alpha,R1",
        "T1,trade,2024-03-05T12:00:02.000000Z,2024-03-05,2024-03-07,EURUSD,Buy,1100,USD,1.1,"
        "1000,acme,A1,tier1,,",
    ]
    assert code == 0
    assert err == "These are the deals from 2024-02-27T23:00:00Z to 2024-03-05T23:00:00Z.\n"


def test_a_day_a_client_and_a_venue_narrow_the_blotter(office):
    office.book(
        trade("old", client="Acme Ltd", ts_us=NOON - DAY),
        *(trade("A", client="Acme Ltd"), trade("B", client="beta"), fill("F", venue="beta")),
    )
    assert ids(office.deals("--day", "2024-03-05")) == ["A", "B", "F"]
    assert ids(office.deals("--client", "ACME  ltd")) == ["old", "A"]
    assert ids(office.deals("--venue", "beta")) == ["F"]
    assert ids(office.deals("--venue", "beta", "--client", "beta")) == ["B", "F"]
    assert ids(result := office.deals("--client", "acne")) == []
    assert "no deal with client acne; its clients are Acme Ltd, beta." in result.err
    assert "before this day's end" in office.deals("--day", "2024-03-06").err
    assert "or --archive" in office.deals("--day", "2024-02-27").sentence()


def test_the_blotter_is_read_back_with_an_id_that_looks_rounded(office):
    office.book(trade("1.2E+10"))
    assert office.compare(office.write(*office.deals().out.splitlines()))["matched_by_id"] == 1
