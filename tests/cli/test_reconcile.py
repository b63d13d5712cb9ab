"""`reconcile`, on a real book whose state is on the in-process bus."""

import csv
import time
from copy import deepcopy
from decimal import Decimal
from itertools import count, islice
from operator import attrgetter

import numpy as np
import openpyxl
import pytest

from fxladder.desk import load_desk
from fxladder.lab.replay.world import World
from fxladder.messages import Trade
from fxladder.simulator.feed import RandomFeed
from rig.sums import plain_sum
from tests.book.harness import DAY, SECOND, M, amend, bust, fill, trade
from tests.cli.office import CLOSE, DESK, HEADER, NOON, OPEN, Office, ids, moment, row


@pytest.fixture
def office(fxladder, monkeypatch, tmp_path):
    return Office(fxladder, monkeypatch, tmp_path)


@pytest.fixture(scope="module")
def simulated_day():
    """The real book with simulated clients and hedges, for a few minutes of every third hour."""
    desk = load_desk(DESK)
    world = World(desk, OPEN, seed=1, clients=True)
    rates, deals = RandomFeed(desk, np.random.default_rng(1)).rates(OPEN), []
    for start_us in range(OPEN, CLOSE, DAY // 8):
        for at_us in range(start_us, start_us + 900 * SECOND, 2 * SECOND):
            ticks = [type(r)(r.pair, r.bid, r.ask, at_us) for r in islice(rates, len(desk.feeds()))]
            frames = [*world.run_until(at_us), world.step(at_us, ticks)]
            deals += [deal for _, output in frames for deal in output.deals]
    return world.book, deals


@pytest.mark.parametrize("form", ["csv", "xlsx"])
@pytest.mark.parametrize("our_ids", [True, False])
def test_it_finds_exactly_the_breaks_planted_in_a_simulated_day(
    office, simulated_day, form, our_ids
):
    book, deals = simulated_day
    office.commit(book.state, deepcopy(book.dedup))
    trades = [deal for deal in deals if isinstance(deal, Trade)]
    assert 50 < len(trades) < len(deals)
    terms = attrgetter("pair", "client_side", "amount", "price")
    rows = [
        [t.id if our_ids else n, moment(t.ts_us + SECOND), *terms(t), t.currency or ""]
        for n, t in enumerate(trades)
    ]
    rows[10][4] += 1000
    rows[20][5] += Decimal("0.0001")
    rows[30][3] = {"buy": "sell", "sell": "buy"}[rows[30][3]]
    rows[40] = ["phoned", moment(NOON), "GBPUSD", "buy", Decimal(250_000), Decimal("1.4716"), ""]
    table = [[*HEADER.split(",")[:6], "Dealt Ccy"], *rows]
    path = office.write(*(",".join(map(str, cells)) for cells in table), name=f"day.{form}")
    if form == "xlsx":
        workbook = openpyxl.Workbook()
        for cells in table:
            workbook.active.append(cells)
        workbook.save(path)

    result = office.compare(path)
    assert ids(result) == {
        "missing": ["phoned" if our_ids else f"{moment(NOON):%Y%m%dT%H%M}-GBPUSD-phoned"],
        "extra": [trades[40].id],
        "different": {trades[10].id: ["amount"], trades[20].id: ["price"], trades[30].id: ["side"]},
    }
    assert (result["from_us"], result["to_us"], result["agreed"]) == (OPEN, CLOSE, len(trades) - 4)
    assert result["not_compared"] == {"hedge_fill": len(deals) - len(trades)}
    flipped = {"buy": "sell", "sell": "buy"}
    signed = [r[2:] for r in rows] + [
        (t.pair, flipped[t.client_side], t.amount, t.price, t.currency) for t in trades
    ]
    net = plain_sum(
        trade(n, side, x, price, pair, currency=c)
        for n, (pair, side, x, price, c) in enumerate(signed)
    )
    assert {code: Decimal(amount) for code, amount in result["net"].items()} == net


def test_the_plain_output_says_what_was_compared_and_what_differs(office):
    office.book(trade("T1"), trade("T2", "buy"), fill("F1"))
    assert office.run(office.blotter(row("T1"), row("T2", "buy"))).rows()[0] == ["All", "agrees."]
    missing = [row(f"M{n}", amount=n + 1) for n in range(25)]
    code, out, _ = office.run(office.blotter(row("T1", price="1.2"), *missing))
    assert code == 1
    assert out.startswith("DOES NOT AGREE: 25 missing, 1 extra, 1 different.")
    assert "client trades from 2024-03-04T22:00:00Z to 2024-03-05T22:00:00Z" in out
    assert "Not compared: the book's hedge fills (1)" in out
    assert "price: file 1.2, book 1.1" in out
    assert "and 15 more" in out
    assert "EUR +1,000,325, USD -1,200,357.5" in out


@pytest.mark.parametrize("match", ["id", "terms"])
@pytest.mark.parametrize("period", [[], ["--day", "2024-03-05"]])
def test_a_deal_whose_two_times_lie_either_side_of_the_roll_is_no_break(office, match, period):
    times = {"A": (OPEN - SECOND, OPEN), "B": (OPEN, OPEN - SECOND), "C": (NOON, NOON)}
    times |= {"D": (CLOSE - SECOND, CLOSE), "E": (CLOSE, CLOSE - SECOND)}
    office.book(
        *(trade(name, amount=ord(name), ts_us=ours) for name, (ours, _) in times.items()),
        trade("yesterday", ts_us=OPEN - SECOND),
        trade("tomorrow", ts_us=CLOSE),
    )
    rows = [row(name, amount=ord(name), ts_us=theirs) for name, (_, theirs) in times.items()]
    result = office.compare(office.blotter(*rows), "--match", match, *period)
    assert (result["agrees"], result["agreed"]) == (True, 5)


def test_nothing_compared_is_no_agreement(office):
    office.book(trade("T1", ts_us=NOON - DAY))
    arguments = office.blotter(row("T1", ts_us=NOON - DAY)), "--day", "2024-03-05"
    assert not office.compare(*arguments)["agrees"]
    code, out, _ = office.run(*arguments)
    assert (code, out.splitlines()[0]) == (1, "DOES NOT AGREE: no deal was compared.")


def test_a_period_leaves_out_the_rest_of_both_sides(office):
    office.book(trade("early", ts_us=OPEN), trade("T1"))
    blotter = office.blotter(row("T1"), row("late", ts_us=CLOSE - SECOND))
    result = office.compare(blotter, "--from", "2024-03-05T00:00", "--to", "2024-03-05T20:00")
    assert (result["agrees"], result["outside_period"]) == (True, 1)
    assert ids(office.compare(blotter)) == {"missing": ["late"], "extra": ["early"]}


@pytest.mark.parametrize("match", ["id", "terms"])
def test_both_sides_are_taken_after_their_corrections(office, match):
    later = NOON + 600 * SECOND
    office.book(
        *(trade(name, amount=n) for n, name in enumerate("ABCDE", start=1)),
        *(amend(f"{name}2", name, "sell", ord(name), ts_us=later) for name in "ABC"),
        bust("D2", "D"),
    )
    blotter = office.blotter(
        row("A", amount=ord("A")),
        row("B", amount=ord("B"), ts_us=later, more=["Amended"]),
        row("C", amount=3),
        row("C", amount=ord("C"), ts_us=later + 600 * SECOND, more=["Amended"]),
        row("D", amount=4),
        row("D", amount=4, more=["Cancelled"]),
        *[row("E", amount=5)] * 2,
    )
    result = office.compare(blotter, blotter, "--match", match)
    assert (result["agrees"], result["agreed"]) == (True, 4)


def test_corrections_of_an_earlier_days_deals_are_compared(office):
    office.book(trade("A", ts_us=NOON - DAY), trade("B", ts_us=NOON - DAY), trade("C"))
    deals = office.messages(amend("A2", "A", "sell", 5), bust("B2", "B"), trade("C"))
    assert ids(office.compare(deals)) == {"extra": ["B"], "different": {"A": ["amount"]}}


def test_a_ticket_number_of_another_day_is_another_deal(office):
    def named(ts_us):
        return f"{moment(ts_us):%Y%m%dT%H%M}-EURUSD-7"

    office.book(trade(named(NOON - DAY), ts_us=NOON - DAY))
    assert ids(office.compare(office.blotter(row(7)))) == {"missing": [named(NOON)]}
    office.book(trade(named(NOON - SECOND), ts_us=NOON - SECOND))
    assert office.compare(office.blotter(row(7)), "--match", "id")["agrees"]


def test_numbers_that_two_systems_share_by_chance_are_not_taken_for_ids(office):
    office.book(*(trade(str(n), amount=100 + n) for n in range(10)))
    blotter = office.blotter(*(row(n + 1, amount=100 + n) for n in range(10)))
    result = office.compare(blotter)
    assert (result["agrees"], result["matched_by_terms"]) == (True, 10)
    assert len(office.compare(blotter, "--match", "id")["different"]) == 9


@pytest.mark.parametrize("match", ["id", "terms"])
def test_rounding_and_the_way_a_deal_is_written_are_no_breaks(office, match):
    office.book(
        trade("rounded", amount="333333.33", price="1.08317"),
        trade("cut", amount=M, price="1.0832", currency="USD"),  # 923,190.546… EUR
        trade("as-base", amount=2 * M, price="1.0832", currency="USD"),
        trade("turned", "buy", 1_250_000, "1.25"),
        trade("turned-here", "sell", 500, "0.8", "USDEUR"),
    )
    rows = [
        row("rounded", "sell", "333333.33", "1.08317", more=["", "361056.66"]),
        row("cut", "sell", M, "1.0832", more=["", "923190.54", "USD"]),
        row("as-base", "buy", "1846381.09", "1.0832"),
        row("turned", "sell", 1_562_500, "0.8", "USD/EUR"),
        row("turned-here", "buy", 400, "1.25"),
    ]
    result = office.compare(office.blotter(*rows), "--match", match)
    assert (ids(result), result["net"]) == ({}, {})
    assert result["rounding"] == {"EUR": "0.01", "USD": "-0.0002559"}
    rows[0] = rows[0].replace("056.66", "056.68")
    [different] = office.compare(office.blotter(*rows), "--match", match)["different"]
    assert different["fields"] == {
        "counter_amount": {"file": "361056.68", "book": "361056.6630561"}
    }


def test_fills_are_compared_when_the_files_hold_some(office):
    office.book(trade("T1"), fill("F1", "buy"), fill("F2", "buy", 5))
    result = office.compare(office.messages(fill("F1", "buy")))
    assert (ids(result), result["not_compared"]) == ({"extra": ["F2"]}, {"trade": 1})
    assert office.compare(office.blotter(row("")))["compared"] == ["trade"]
    result = office.compare(office.blotter(row(""), row("")))
    assert (ids(result), result["compared"]) == ({"extra": ["F2"]}, ["trade", "hedge_fill"])
    office.book(fill("F3", "buy", 6))  # One fill in three is no sign that a blotter has fills.
    result = office.compare(office.blotter(row(""), row("")))
    assert (list(ids(result)), result["compared"]) == (["missing"], ["trade"])


def test_a_blotter_row_that_is_a_fill_is_mended_as_one(office):
    office.book(fill("F1", "buy"))
    [cancel, again] = office.mend(office.blotter(row("F1", "sell", 5)))
    assert (cancel["trade"], again["type"]) == ("F1", "hedge_fill")
    office.book(cancel, again)
    assert office.rig.balances == {"EUR": 5, "USD": -5.5}


def test_a_fix_log_is_matched_by_its_own_ids(office):
    office.book(fill("E1", "buy", ts_us=NOON))
    fields = f"49=LP|17=E1|150=F|55=EUR/USD|54=1|32={M}|31=1.2|60={moment(NOON):%Y%m%d-%H:%M:%S}"
    log = office.write("started", "8=FIX.4.4|9=5|35=0|10=0|", f"8=FIX.4.4|9=5|35=8|{fields}|10=0|")
    result = office.compare(log, "--side-of", "dealer")
    assert (ids(result), result["unread"]) == ({"different": {"E1": ["price"]}}, 0)
    log.write_text(f"{log.read_text()}{fields}|10=0|\n")
    assert office.compare(log, "--side-of", "dealer")["unread"] == 1


def test_a_near_match_is_different_only_if_it_could_be_no_other(office):
    office.book(trade("A"), trade("B", price="1.3"), trade("C", "buy"))
    result = office.compare(office.blotter(row("", price="1.2"), row("", "buy", price="1.4")))
    assert (len(result["missing"]), ids(result)["extra"]) == (1, ["A", "B"])
    assert ids(result)["different"] == {"C": ["price"]}


@pytest.mark.parametrize("ahead_us", [0, 45 * SECOND])
def test_thousands_of_deals_with_the_same_terms_are_matched_one_to_one(office, ahead_us):
    times = list(islice(count(NOON, SECOND // 50), 6000))
    office.book(*(trade(f"T{n}", ts_us=ts_us) for n, ts_us in enumerate(times)))
    del times[3000]
    blotter = office.blotter(*(row("", ts_us=ts_us + ahead_us) for ts_us in times))
    started_s = time.process_time()
    result = office.compare(blotter)
    assert time.process_time() - started_s < 5  # To try each with each would take minutes.
    assert (result["agreed"], result["missing"], len(result["extra"])) == (5999, [], 1)
    assert ahead_us or result["extra"][0]["id"] == "T3000"


@pytest.mark.parametrize(
    "bad",
    [
        row("T2", amount="lots"),
        row("T2", pair="EURUDS"),
        row("T2", pair="USDJPY"),
        row("T2", more=["Dnoe"]),
        "T2,noon,EURUSD,buy,1,1.1",
    ],
)
def test_a_row_that_was_not_read_never_gives_all_agrees_nor_a_bust(office, bad):
    office.book(trade("T1"))
    blotter = office.blotter(row("T1"), bad)
    code, out, _ = office.run(blotter)
    assert (code, out.splitlines()[0].rpartition(", ")[2]) == (1, "1 not read.")
    office.book(trade("T2", amount=7))
    assert office.mend(blotter) == []


def test_rows_that_are_plainly_no_deals_do_not_stop_agreement(office):
    office.book(trade("T1"))
    others = [row("T2", more=["Rejected"]), row("T3", more=["Cancelled"]), row("G", pair="XAUUSD")]
    lines = ["Trades of 5 March 2024", HEADER, row("T1"), *others, "Total,,,,1000000"]
    assert office.compare(office.write(*lines))["agrees"]
    assert office.compare(office.write(row("above"), *lines))["unread"] == 1


@pytest.mark.parametrize("match", ["auto", "id", "terms"])
def test_the_mending_messages_make_the_book_agree_even_if_sent_twice(office, match):
    times = {name: NOON + n * 600 * SECOND for n, name in enumerate("ABCDEFGH")}

    def at(message):
        return message | {"ts_us": times[message.get("trade", message["id"])]}

    booked = [trade("A"), trade("B"), trade("C"), bust("C2", "C"), trade("E"), fill("F")]
    office.book(*map(at, [*booked, trade("G"), amend("G2", "G", "buy")]), trade("H", ts_us=OPEN))
    filed = [trade("A"), trade("B", price="1.2"), trade("C"), trade("D", currency="USD")]
    filed = [*map(at, [*filed, fill("F", amount=5), trade("G", "buy", 7), trade("H")])]
    arguments = office.messages(*filed), "--match", match, "--complete"
    messages = office.mend(*arguments)
    assert {m["type"] for m in messages} == {"trade", "hedge_fill", "amend", "bust"}
    assert office.mend(*arguments) == messages
    office.book(*messages, *reversed(messages))
    assert office.compare(*arguments)["agrees"]
    assert office.rig.balances == plain_sum(filed)
    assert office.mend(*arguments) == []


def test_text_from_a_file_is_neither_a_formula_nor_a_terminal_code(office):
    names = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", "a;=1", "a\r=1", "\x1b[2J[red]"]
    office.book()
    deals = office.messages(*(trade(name, amount=n + 1) for n, name in enumerate(names)))
    code, out, _ = office.run(deals, "--csv", path := office.folder / "breaks.csv")
    assert (code, "\x1b" in out, r"\x1b[2J[red]" in out) == (1, False, True)
    for mark in ",;":
        rows = list(csv.reader(path.read_text().splitlines(), delimiter=mark))
        assert len(rows) == len(names) + 1
        assert not [c for r in rows for c in r if c.lstrip().startswith(("=", "+", "-", "@"))]
    first = next(csv.DictReader(path.read_text().splitlines()))
    assert (first["break"], first["id"], first["file_amount"]) == ("missing", "'=1+1", "1")


def test_mistakes_get_a_sentence(office):
    blotter = office.blotter(row("T1"))
    assert "has no state yet" in office.run(blotter).sentence()
    office.book(trade("T1"))
    for flags, sentence in {
        ("--day", "2024-02-27"): "remembers deals only since 2024-02-27T23:00:00Z",
        ("--day", "2024-03-05", "--to", "2024-03-06"): "either --day, or",
        ("--day", "0001-01-01"): "not between the years",
        ("--from", "2024-03-07"): "is empty",
        ("--csv", blotter): "would be overwritten",
    }.items():
        assert sentence in office.run(blotter, *flags).sentence()
    assert "gives no message" in office.run(office.blotter(), "--day", "2024-03-05").sentence()
    office.commit(office.rig.book.state, office.rig.book.dedup, pages_lost=1)
    assert "has lost some" in office.run(office.blotter(row("T1"))).sentence()
