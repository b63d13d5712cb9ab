"""Topics written in format 1 must open in every later release. Never remake their samples."""

import base64
import json
from decimal import Decimal
from pathlib import Path

import msgspec
import pytest
from msgspec.structs import replace

from fxladder.book import Book
from fxladder.errors import UserError
from fxladder.messages import Amend, Bust, Command, Record
from fxladder.operations.archive.folder import Folder
from fxladder.services.engine.journal import JournalReplay, Opening
from fxladder.services.engine.store import Store
from rig.books import EPOCH_US, record
from tests.journals import read_entries
from tests.services.harness import SECOND
from tests.services.story import DESK, trade


def sample(name):
    lines = (Path(__file__).with_name("samples") / f"{name}-v1.jsonl").read_text().splitlines()
    return [
        Record(f"g2.{name}", 0, r["offset"], r["key"].encode(), base64.b64decode(r["value_base64"]))
        for r in map(json.loads, lines)
    ]


def opened(records):
    store = Store("g2.state")
    store.apply(records)
    return store


def test_the_state_sample_opens_with_all_that_the_book_knew():
    store = opened(sample("state"))
    state = store.checkpoint.book
    assert state.balances == {"EUR": Decimal("37999999.99"), "USD": Decimal("-47499599.987498")}
    assert (state.term, state.last_trade, state.halts) == (EPOCH_US, "a1", ["hedging"])
    assert (state.ticks["EURUSD"].bid, state.ticks["EURUSD"].ask) == (1.24999, 1.25001)
    assert list(state.awaited) == ["unseen"]
    assert state.awaited["unseen"].letter.offset == 3
    (order,) = state.orders.values()
    assert (order.pair, order.side, order.expected, order.done) == ("EURUSD", "sell", 10**6, False)
    assert {cursor.topic: cursor.next_offset for cursor in store.checkpoint.cursors} == {
        "g2.market-rates": 1,
        "g2.client-trades": 4,
        "g2.hedge-reports": 0,
        "g2.control": 2,
    }
    assert store.checkpoint.handed_over


def test_a_book_on_the_state_sample_remembers_its_trades_and_quotes_from_its_coefficients():
    store = opened(sample("state"))
    book = Book(DESK, store.snapshot(), store.dedup)
    deals = [
        trade("t1", "sell", "40000000", "1.25"),  # A repeat.
        Bust("b2", "t2", EPOCH_US),  # It reverses the amendment.
        trade("unseen", "buy", "5", "1.25"),  # Busted before it came.
    ]
    output = book.step(EPOCH_US, [record(DESK, "client-trades", deal) for deal in deals])
    position = book.position()
    assert position.balances == {"EUR": "40000000", "USD": "-50000000"}
    assert (position.coefficients, position.in_doubt) == (f"desk-{EPOCH_US}", False)
    assert [len(ladder.bid) for ladder in output.ladders] == [5, 5]


def test_the_sample_of_a_book_at_its_limits_opens_with_each_of_them():
    state = opened(sample("limits")).checkpoint.book
    assert (state.halts, state.profit.total, state.loss_counted_from) == (
        ["loss_limit"],
        -2e5,
        -2e5,
    )
    assert (state.jumps["GBPUSD"][0].mid, state.venues["EURUSD"].rejections) == (2, 1)
    assert sum(state.hedged.values()) == sum(order.value for order in state.orders.values()) == 11
    assert len(state.tripped) == 4


def test_a_position_over_a_default_that_has_since_fallen_is_taken_over_and_not_forced():
    store = opened(sample("large-position"))  # 200 M, under a limit that was then 250 M.
    book = Book(DESK, store.snapshot(), store.dedup)
    resume = record(DESK, "control", Command("r", "resume", EPOCH_US, scope="hedging"))
    output = book.step(EPOCH_US + SECOND, [resume])
    assert book.position().balances == {"EUR": "160000000", "USD": "-200000000"}
    assert book.position().tripped == ["position_limit:EUR", "risk_limit"]
    assert [(len(x.bid), len(x.ask)) for x in output.ladders] == [(0, 5), (0, 5)]
    assert not output.orders
    (by_the_policy,) = book.step(book.wake_us, []).orders
    assert by_the_policy.amount == 10**6


def test_the_sample_of_a_book_whose_guards_have_tripped_opens_with_each_of_them():
    store = opened(sample("guards"))
    book = Book(DESK, store.snapshot(), store.dedup)
    book.step(EPOCH_US + 3 * SECOND, [])
    position = book.position()
    assert position.in_question == {"USD": "148747500"}  # A million at 150, in a market at 1.2525.
    assert position.halts == ["hedging", "market_shock:EURUSD"]
    assert "coefficients_held" in position.tripped
    book.step(EPOCH_US + 3 * SECOND, [record(DESK, "client-trades", Bust("b", "t2", EPOCH_US))])
    assert not book.position().in_doubt


def confirm(book, deal):
    command = Command(f"confirm {deal}", "confirm", book.now_us, deal=deal)
    assert book.step(book.now_us, [record(DESK, "control", command)]).events[0].ok


def test_deals_that_release_0_3_0_held_in_question_can_each_be_resolved_weeks_later():
    store = opened(sample("in-question"))  # That release had already forgotten the id `old`.
    book, new = Book(DESK, store.snapshot(), store.dedup), [f"new-{n}" for n in range(12)]
    assert book.position().deals_in_question == [*new, "old"]
    assert book.position().in_question == {"USD": "18750000"}
    book = Book(DESK, book.snapshot, store.dedup)
    book.step(EPOCH_US + 30 * 86_400 * SECOND, [])
    confirm(book, "old")
    assert book.position().in_question == {"USD": "30000000"}
    book.step(book.now_us, [record(DESK, "client-trades", Bust(f"b{i}", i, 0)) for i in new])
    assert (book.doubts, book.position().balances) == ([], {"EUR": "1000000", "USD": "-12500000"})


def test_several_deals_whose_ids_release_0_3_0_had_forgotten_stay_in_question_together():
    store = opened(sample("expired-questions"))
    book = Book(DESK, store.snapshot(), store.dedup)
    assert book.position().in_question == {"USD": "-22500000"}
    (both,) = book.position().deals_in_question
    confirm(book, both)
    assert not book.position().in_doubt


@pytest.mark.parametrize("flattens", [False, True])
def test_limits_sent_to_release_0_3_0_stay_whatever_the_file_says_of_flattening(flattens):
    store = opened(sample("expired-questions"))
    desk = replace(DESK, limits=replace(DESK.limits, flatten_on_loss=flattens))
    assert Book(desk, store.snapshot(), store.dedup).position().limits.position == {"EUR": 70}


def test_the_sample_of_a_book_under_every_control_opens_with_each_of_them():
    store = opened(sample("controls"))
    book = Book(DESK, store.snapshot(), store.dedup)
    position = book.position()
    assert [(c.action, c.by) for c in position.controls] == [
        (action, "desk") for action in ("limits", "halt", "widen", "flatten")
    ]
    assert (position.halts, position.limits.position) == (["quoting:EUR"], {"EUR": 70})
    statement = book.step(EPOCH_US + 86_400 * SECOND, []).events[0]
    assert (statement.volumes.trades, statement.adjustments) == (1, {"USD": "5"})


def test_the_sample_with_value_dates_opens_with_each_counterpartys_amounts():
    store = opened(sample("settlements"))
    book = Book(DESK, store.snapshot(), store.dedup)
    lines = book.position().settlements.by_counterparty
    assert [(x.value_date, x.venue or x.client, x.amounts["EUR"]) for x in lines] == [
        ("2026-01-06", "alpha", "-2000000"),
        ("2026-01-07", "acme", "5000000"),
    ]
    book.step(EPOCH_US, [record(DESK, "client-trades", Bust("b", "t1", EPOCH_US))])
    assert list(book.position().settlements.by_date) == ["2026-01-06"]


def test_deals_that_an_older_release_booked_are_undated_and_can_be_corrected():
    store = opened(sample("state"))
    book = Book(DESK, store.snapshot(), store.dedup)
    assert book.position().settlements.earlier == book.position().balances
    amended = trade("a2", "sell", "30000000", "1.25", Amend, trade="t1", client="acme")
    book.step(EPOCH_US + 86_400 * SECOND, [record(DESK, "client-trades", amended)])
    settlements = book.position().settlements
    assert settlements.by_date == {"2026-01-07": {"EUR": "30000000", "USD": "-37500000"}}
    assert settlements.earlier == {"EUR": "-2000000.01", "USD": "2500400.012502"}


def test_the_sample_of_an_archives_progress_opens_and_a_newer_one_is_refused(tmp_path):
    stored = (Path(__file__).with_name("samples") / "archive-progress-v1.json").read_text()
    (folder := Folder(tmp_path, "g2")).work.mkdir()
    (folder.work / "journal.json").write_text(stored)
    progress = folder.resume("journal", "g2.journal")
    assert (progress.next_offset, progress.lead_in.entries) == (2140, 1070)
    (folder.work / "journal.json").write_text(stored.replace('"version":1', '"version":2'))
    with pytest.raises(UserError, match="newer release"):
        folder.resume("journal", "g2.journal")


def test_a_journal_of_release_0_2_0_replays_to_its_bytes_although_answers_now_say_more():
    rerun = JournalReplay(read_entries(sample("journal")))
    assert "c1" in [getattr(event, "command", None) for _, out in rerun for event in out.events]
    assert not rerun.differing


def test_the_journal_sample_opens_with_its_desk_inputs_and_wake_ups():
    entries = list(read_entries(sample("journal")))
    assert [(e.term, e.number) for e in entries] == [(EPOCH_US, n) for n in range(len(entries))]
    assert {len(entry.digest) for entry in entries} == {32}
    openings = [msgspec.msgpack.decode(entry.opening, type=Opening | None) for entry in entries]
    assert (openings[0].desk, openings[0].snapshot.state.term) == (DESK, EPOCH_US)
    steps = [step for entry in entries for step in entry.steps]
    inputs = [json.loads(r.value) for step in steps for r in step.records]
    assert [(message["type"], message.get("id")) for message in inputs] == [
        ("rate", None),
        ("trade", "t1"),
        ("trade", "t2"),
        ("amend", "a1"),
        ("bust", "b1"),
        ("coefficients", f"desk-{EPOCH_US}"),
        ("command", "c1"),
    ]
    assert any(not step.records and step.hold is None for step in steps)
    assert (steps[0].now_us, steps[-1].hold) == (EPOCH_US, "shutdown")


@pytest.mark.parametrize(
    ("spoil", "sentence"),
    [
        (
            lambda v: b"\x07" + v[1:],
            r"offset \d+.* is in format 7, but this release reads format 1",
        ),
        (lambda v: v[:-3], r"offset \d+.* is damaged"),
    ],
    ids=["unknown version", "cut short"],
)
@pytest.mark.parametrize("name", ["state", "journal"])
def test_a_value_that_cannot_be_read_gives_a_sentence(name, spoil, sentence):
    read = opened if name == "state" else lambda records: list(read_entries(records))
    for stored in sample(name):
        with pytest.raises(UserError, match=sentence):
            read([replace(stored, value=spoil(stored.value))])
