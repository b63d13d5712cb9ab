"""The gateway's journal restores all that it knew. Never remake the samples."""

from collections import Counter
from datetime import date, timedelta
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fxladder.desk.trading_day import trading_day
from fxladder.errors import UserError
from fxladder.fix.message_store import SentMessage
from fxladder.messages import Record
from fxladder.services.gateway.journal import Journal
from tests.gateway.booking import Booking
from tests.gateway.desk import HOUR_US, MIDS, DealingDesk, opened, result

SAMPLE = "gateway-journal-v1.jsonl"
WITHOUT_FINGERPRINTS = "gateway-journal-0.3.0.jsonl"
PRICES = {"USD": 1, "EUR": MIDS["EURUSD"], "GBP": MIDS["GBPUSD"]}

steps = st.one_of(
    st.tuples(
        st.just("order"),
        st.sampled_from("abcdefgh"),
        st.sampled_from(["buy", "sell"]),
        st.sampled_from(["EUR/USD", "GBP/USD"]),
        st.integers(100, 3_000_000),
        st.booleans(),
    ),
    st.tuples(st.just("status"), st.sampled_from("abcdefgh")),
    st.tuples(st.just("bust"), st.integers(0, 20)),
    st.tuples(st.just("hours"), st.integers(1, 100)),
    st.tuples(st.just("crash"), st.booleans()),
)


def open_millions(trades, today):
    return max(net_millions(trades, today + timedelta(days)) for days in range(8))


def net_millions(trades, today):
    net = Counter()
    for trade in trades:
        if date.fromisoformat(trade.value_date) >= today:
            sign = 1 if trade.client_side == "buy" else -1
            net[trade.pair[:3]] += sign * Fraction(trade.amount)
            net[trade.pair[3:]] -= sign * Fraction(trade.counter_amount)
    worth = [float(amount) * PRICES[code] / 1e6 for code, amount in net.items()]
    return max(sum(w for w in worth if w > 0), -sum(w for w in worth if w < 0))


@settings(max_examples=150)
@given(st.lists(steps, min_size=10, max_size=40))
def test_through_crashes_no_id_deals_twice_and_credit_is_the_sum_of_the_open_deals(story):
    desk, bust = DealingDesk(credit_limit=5), set()
    book = Booking(desk.desk, lambda: desk.now_us, lambda each: desk.dealer.corrections.take(each))
    for step in story:
        match step:
            case "order", cl_ord_id, side, symbol, amount, commit:
                desk.order(side, amount, symbol=symbol, changes={11: cl_ord_id}, commit=commit)
                if not commit:
                    desk.take_over()
            case "status", cl_ord_id:
                report = desk.status(cl_ord_id)
                assert (report[39] != "8") == (report[37] in {t.id for t in desk.trades})
                assert (report[39] == "4") == (report[37] in bust)
            case "bust", number if desk.trades:
                book.book(trade := desk.trades[number % len(desk.trades)])
                book.bust(f"bust-{trade.id}", trade.id)
                bust.add(trade.id)
                desk.commit()
            case "hours", hours:
                desk.now_us += hours * HOUR_US
            case "crash", compacted:
                desk.take_over(compacted=compacted)
        today = trading_day(desk.now_us)
        standing = [trade for trade in desk.trades if trade.id not in bust]
        assert desk.dealer.open_position("acme", today) == pytest.approx(
            open_millions(standing, today)
        )
    assert len({trade.id for trade in desk.trades}) == len(desk.trades)


def test_only_the_last_commits_trades_are_unsent():
    desk = DealingDesk()
    desk.order()
    second = desk.order()
    desk.take_over()
    assert list(desk.journal.unsent) == [second[17]]
    desk.commit()
    desk.take_over(compacted=True)
    assert desk.journal.unsent == {}


def test_a_reset_deletes_the_stored_messages():
    desk = DealingDesk()
    desk.journal.accounts["acme"].messages.add(report := SentMessage("8", 1, "11=a\x01"))
    desk.commit()
    desk.take_over()
    messages = desk.journal.accounts["acme"].messages
    assert (messages.next_out, messages.sent) == (2, {1: report})
    messages.reset(desk.now_us)
    messages.refused_logon = 7
    desk.commit()
    desk.take_over()
    messages = desk.journal.accounts["acme"].messages
    assert (messages.next_out, messages.sent) == (1, {})
    assert (messages.started_us, messages.refused_logon) == (desk.now_us, 7)


def test_the_sample_opens_with_all_that_the_gateway_knew():
    desk = opened(SAMPLE)
    journal, today = desk.journal, date(2026, 1, 5)
    assert (journal.handed_over, journal.checkpoint.trade_offsets) == (False, {0: 1})
    assert [(t.id, t.counter_amount) for t in journal.unsent.values()] == [
        ("acme.20260105.last", 2_500_060)
    ]
    messages = journal.accounts["acme"].messages
    assert (messages.next_in, messages.next_out, messages.sent[1].msg_type) == (5, 2, "8")
    assert journal.accounts["acme"].counts(today) == {"filled": 2, "too_small": 1}
    assert desk.dealer.open_position("acme", today) == 2.50006
    assert [result(desk.status(name)) for name in ("small", "last")] == ["too_small", "filled"]
    assert (desk.status("bust")[39], desk.status("bust")[14]) == ("4", "0")


def test_a_journal_without_fingerprints_opens_whole():
    desk, today = opened(WITHOUT_FINGERPRINTS), date(2026, 1, 5)
    account = desk.journal.accounts["acme"]
    assert (account.messages.next_in, list(account.messages.sent)) == (6, [2, 3, 4, 5])
    assert account.counts(today) == {"filled": 2, "too_small": 1, "unknown_order": 1}
    assert list(desk.journal.unsent) == ["acme.20260105.routed"]
    assert desk.dealer.open_position("acme", today) == 1.25001
    status = desk.status("routed", firm="FUND")
    assert (status[37], status[128]) == ("acme.20260105.routed", "FUND")


def test_the_sample_of_a_drop_copy_and_a_correction_opens():
    desk = opened("gateway-journal-drop-copy.jsonl")
    office, account = desk.journal.receiver("office"), desk.journal.accounts["acme"]
    assert (desk.journal.checkpoint.deals_offset, office.offset, office.comp_id) == (9, 7, "OFFICE")
    [report], [bust] = office.queue.reports.values(), account.queue.reports.values()
    assert (office.messages.next_out, office.messages.sent[report.number].body) == (2, report.body)
    assert office.loss == "its receiver rejected message 1"
    assert ("\x01150=H\x01" in bust.body, bust.number) == (True, 0)
    assert desk.status("o")[39] == "4"


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, "filled"),
        ({115: None, 55: "EURUSD", 38: "1000000.0"}, "filled"),
        ({40: "D", 117: "q", 44: "1.25001"}, "filled"),
        ({40: "D", 117: "q", 44: "1.25002"}, "duplicate"),
        *(({tag: value}, "duplicate") for tag, value in {54: 2, 38: 5000, 44: 1.25}.items()),
        *(({tag: value}, "duplicate") for tag, value in {55: "GBPUSD", 15: "USD", 1: "x"}.items()),
        ({64: "20260209"}, "duplicate"),
        ({11: "small", 38: 1}, "too_small"),
        ({11: "small"}, "duplicate"),
        ({11: "lost"}, "unknown_order"),
    ],
)
def test_an_order_without_a_fingerprint_is_told_apart_by_its_report(changes, expected):
    desk = opened(WITHOUT_FINGERPRINTS)
    assert (
        result(desk.order(changes={11: "routed", 115: "FUND", 1: "fund 7"} | changes)) == expected
    )
    assert desk.trades == []


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        (b"checkpoint", b"\x02\x80", "is in format 2"),
        (b"order/acme/x", b"\x01\x80", "is damaged"),
        (b"ids/1", b"\x01\x80", "was not written by this release"),
    ],
)
def test_a_record_that_cannot_be_read_stops_the_gateway_and_is_named(key, value, cause):
    with pytest.raises(UserError, match=f"the record at offset 7 of journal {cause}"):
        Journal("journal").apply([Record("journal", 0, 7, key, value)])


def test_an_order_keeps_the_fingerprint_that_journals_have_stored():
    desk = DealingDesk()
    desk.order(changes={11: "a", 1: "fund", 64: "20260107"})
    assert desk.journal.accounts["acme"].find("a", "").fingerprint.hex() == "6710def2294ea367"
