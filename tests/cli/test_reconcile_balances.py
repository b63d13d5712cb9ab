"""`reconcile` compares balances, and neither passes an adjustment nor counts one twice."""

import openpyxl
import pytest

from rig.sums import plain_sum
from tests.book.harness import DAY, SECOND, M, trade
from tests.cli.office import CLOSE, NOON, Office, row

DAY_FLAG = "--day", "2024-03-05"
HOUR = 3600 * SECOND
LOST = {
    "L1": ("sell", 1_234_567, "1.08317", "EURUSD"),  # USD -1,337,245.93739
    "L2": ("buy", 500_000, "1.25", "GBPUSD"),
}


@pytest.fixture
def office(fxladder, monkeypatch, tmp_path):
    """A book with one deal, an hour before the day's end."""
    office = Office(fxladder, monkeypatch, tmp_path, now=CLOSE - HOUR)
    office.book(trade("T1"))
    return office


def balances(office, *lines, **amounts):
    lines = lines or ("Currency,Balance", *(f"{code},{x}" for code, x in amounts.items()))
    return "--balances", office.write(*lines, name="balances.csv")


def statuses(result):
    return {each["id"]: each["status"] for each in result["adjustments"]}


def test_balances_are_those_at_the_end_of_the_period(office):
    office.adjust("tomorrow", after=2 * HOUR, EUR=7)
    office.book(trade("T2", ts_us=CLOSE))
    result = office.compare(*DAY_FLAG, *balances(office, EUR=M, USD=-1_100_000, JPY=0))
    assert (result["agrees"], result["compared"]) == (True, [])
    code, out, _ = office.run(office.blotter(row("T1")), *balances(office, EUR="1000000.01"))
    assert code == 1
    assert out.startswith("DOES NOT AGREE: the balance differs in EUR, USD, 1 adjustment stands.")
    assert ["USD", "none", "-1,100,000", "+1,100,000", "DIFFERS"] in map(
        str.split, out.splitlines()
    )


def test_a_back_office_may_round_each_deal(office):
    office.book(*(trade(f"R{n}", amount=1, price="1.104") for n in range(4)))
    flags = balances(office, EUR=M + 4, USD="-1100004.40")
    assert office.compare(*DAY_FLAG, *flags)["balances"]["USD"] == {
        "file": "-1100004.4",
        "book": "-1100004.416",
        "difference": "0.016",
        "agrees": True,
    }


@pytest.mark.parametrize("after", [0, DAY])
def test_an_adjustment_stops_agreement_until_it_is_borne_out_accepted_or_reversed(office, after):
    office.adjust("A", after=after, EUR=-M)
    blotter = office.blotter(row("T1"))
    code, out, _ = office.run(blotter)
    assert (code, out.splitlines()[0]) == (1, "DOES NOT AGREE: 1 adjustment stands.")
    assert "EUR -1,000,000" in out
    assert not office.compare(blotter, *balances(office, USD=-1_100_000))["agrees"]
    result = office.compare(blotter, *balances(office, EUR=M if after else 0, USD=-1_100_000))
    assert (result["agrees"], statuses(result)) == (True, {"A": "borne_out"})
    assert office.compare(blotter, "--accept", "A")["agrees"]
    assert "no adjustment 'B'" in office.run(blotter, "--accept", "B").sentence()
    office.adjust("B", after=DAY, EUR=M)
    result = office.compare(blotter)
    assert (result["agrees"], statuses(result)) == (True, {"A": "reversed", "B": "reversed"})


def test_cash_that_goes_out_overnight_and_comes_back_is_out_at_the_days_end(office):
    office.adjust("out", EUR=-M)
    office.adjust("back", after=DAY, EUR=M)
    assert office.compare(*DAY_FLAG, *balances(office, EUR=0, USD=-1_100_000))["agrees"]


@pytest.mark.parametrize("after", [0, 12 * HOUR])
@pytest.mark.parametrize(
    "adjustments",
    [
        [{"EUR": 1_234_567, "USD": "-1337245.93739"}],
        [{"EUR": 1_234_567, "USD": "-1337245.94"}],
        [{"EUR": 1_235_000, "USD": -1_340_000}],
        [{"EUR": 1_234_567}, {"USD": -1_337_246}],
        [{"EUR": 1_234_567, "GBP": -500_000, "USD": -712_246}],
        [{"GBP": -500_000, "USD": 625_000}, {"EUR": 1_234_567, "USD": -1_337_246}],
    ],
)
def test_a_deal_that_an_adjustment_stands_for_counts_once(office, adjustments, after):
    for n, amounts in enumerate(adjustments):
        office.adjust(f"A{n}", after=after, **amounts)
    blotter = office.blotter(row("T1"), *(row(name, *terms) for name, terms in LOST.items()))
    assert office.mend(blotter)[-1]["action"] == "adjust"
    for _ in range(2):
        office.rig.now += DAY
        office.send_mend()
    wanted = plain_sum([trade("T1"), *(trade(name, *terms) for name, terms in LOST.items())])
    assert office.rig.balances == wanted
    assert office.compare(blotter)["agrees"]
    filed = {code: f"{float(amount):.2f}" for code, amount in wanted.items()}
    assert office.compare(blotter, *balances(office, **filed))["agrees"]


def test_an_adjustment_that_undid_a_wrong_deal_is_reversed_with_its_bust(office):
    office.book(trade("wrong", amount=2 * M))
    office.adjust("A", EUR=-2 * M, USD=2_200_000)
    office.mend(office.blotter(row("T1")))
    office.send_mend()
    assert office.rig.balances == {"EUR": M, "USD": -1_100_000}


@pytest.mark.parametrize("amounts", [{"EUR": 2 * M}, {"EUR": 5 * M, "USD": -5_500_000}])
def test_a_deal_that_an_adjustment_may_stand_for_is_left_out_until_that_is_settled(office, amounts):
    office.adjust("A", **amounts)
    blotter = office.blotter(row("T1"), row("lost", amount=2 * M))
    assert office.mend(blotter) == []
    assert "give --accept A" in office.compare(blotter)["missing"][0]["left_out"]
    true = {"EUR": 3 * M + amounts["EUR"], "USD": -3_300_000 + amounts.get("USD", 0)}
    for flags in (("--accept", "A"), balances(office, **true)):
        assert [message["id"] for message in office.mend(blotter, *flags)] == ["lost"]


def test_a_sweep_or_an_earlier_adjustment_does_not_hold_a_deal_back(office):
    office.adjust("before", EUR=2 * M, USD=-2_200_000)
    office.adjust("sweep", after=HOUR, USD=-7 * M)
    blotter = office.blotter(
        row("T1", ts_us=NOON), row("lost", amount=2 * M, ts_us=CLOSE - HOUR // 2)
    )
    assert [message["id"] for message in office.mend(blotter)] == ["lost"]


@pytest.mark.parametrize(
    "lines",
    [
        ["EUR,1000000", "usd,-1100000"],
        [
            "Nostro report",
            "",
            "Ccy;Opening;Closing Balance",
            "EUR;1;1.000.000,00",
            "USD;2;(1.100.000,00)",
            "Total;;5",
        ],
        ["Date,EUR,USD", "2024-03-04,1,2", "2024-03-05,1m,-1.1m"],
        [
            "Account,Currency,Amount",
            "1,EUR,400000",
            "2,EUR,600000",
            '1,USD,"-1,100,000"',
            "End of report",
        ],
    ],
)
def test_balances_are_read_as_people_save_them(office, lines):
    assert office.compare(*DAY_FLAG, *balances(office, *lines))["agrees"]


def test_balances_are_read_from_a_workbook(office):
    workbook = openpyxl.Workbook()
    for cells in (["Currency", "Position"], ["EUR", 1e6], ["USD", -1.1e6]):
        workbook.active.append(cells)
    workbook.save(path := office.folder / "balances.xlsx")
    assert office.compare(*DAY_FLAG, "--balances", path)["agrees"]


@pytest.mark.parametrize(
    ("lines", "sentence"),
    [
        (["Currency,Balance"], "found no balances"),
        (["Currency,Balance", "EUR,lots"], "line 2: 'lots' is not a number"),
        (["Currency,Balance", "EUR,"], "line 2: '' is not a number"),
        (["Currency,Balance", "EURO,1"], "line 2: 'EURO' is not a currency"),
        (["Currency,Balance", "EUR,1", "EUR,1"], "line 3: EUR is on line 2 too"),
        (["Currency,Balance", "EUR,1,000"], "line 2: the row has more cells"),
        (["Currency;Balance", "EUR;1,000"], "--decimal-mark"),
        (["Currency,Balance (m)", "EUR,1"], "in units"),
        (["Currency,Balance,Dr/Cr", "EUR,1,DR"], "its sign"),
        (["Currency,Balance,Balance (USD)", "EUR,1,2"], "could each be the balance"),
        (["Date,Currency,Balance", "2024-03-04,EUR,1"], "no balance is of 2024-03-05"),
    ],
)
def test_a_file_of_balances_that_could_be_misread_is_refused(office, lines, sentence):
    assert sentence in office.run(*DAY_FLAG, *balances(office, *lines)).sentence()
