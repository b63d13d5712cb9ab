"""Each trade counts exactly once, and money is exact."""

import json
from collections import Counter
from fractions import Fraction
from itertools import permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.book.harness import (
    DAY,
    SECOND,
    START,
    YEN,
    M,
    Rig,
    amend,
    bust,
    command,
    fill,
    g3,
    trade,
)

ONE_MILLION = {"EUR": M, "USD": -1_100_000}


@pytest.mark.parametrize(
    ("deal", "balances"),
    [
        (trade("t", "sell"), {"EUR": "1000000", "USD": "-1100000"}),
        (trade("t", "buy"), {"EUR": "-1000000", "USD": "1100000"}),
        (trade("t", "buy", "0.01", "1.08317"), {"EUR": "-0.01", "USD": "0.0108317"}),
        (trade("t", "buy", 0.1, 1.1), {"EUR": "-0.1", "USD": "0.11"}),
        (trade("t", "buy", 100, counter_amount="110.01"), {"EUR": "-100", "USD": "110.01"}),
        (trade("t", "buy", 100, currency="EUR"), {"EUR": "-100", "USD": "110"}),
        (trade("t", "buy", 100, currency="USD"), {"EUR": "90.91", "USD": "-100"}),
        (trade("t", "sell", 100, currency="USD"), {"EUR": "-90.91", "USD": "100"}),
        (trade("t", "buy", 100, currency="USD", counter_amount=91), {"EUR": "91", "USD": "-100"}),
        (trade("t", "buy", "0.25", 2, currency="USD"), {"EUR": "0.12", "USD": "-0.25"}),
        (trade("t", "buy", "0.27", 2, currency="USD"), {"EUR": "0.14", "USD": "-0.27"}),
        (trade("t", "buy", 1, "0.0068", "JPYUSD", currency="USD"), {"JPY": "147", "USD": "-1"}),
        (trade("t", "sell", 2, 190, "GBPJPY"), {"GBP": "2", "JPY": "-380"}),
        (trade("t", "sell", 2, 5000), {"EUR": "2", "USD": "-10000"}),
        (fill("f", "buy"), {"EUR": "1000000", "USD": "-1100000"}),
        (fill("f", "sell", 100, counter_amount=109), {"EUR": "-100", "USD": "109"}),
    ],
)
def test_a_deal_moves_both_balances_exactly_in_any_pair_at_any_price(deal, balances):
    rig = Rig(g3(YEN))
    rig.send(deal)
    assert {
        code: text for code, text in rig.position["balances"].items() if text != "0"
    } == balances


def test_a_json_number_keeps_more_digits_than_a_float_has():
    rig, digits = Rig(), "123456789012.123456789012345678901"
    record = json.dumps(trade("t", amount="?", ts_us=START)).replace('"?"', digits)
    rig.send(("client-trades", record.encode()))
    assert rig.balances == {"EUR": Fraction(digits), "USD": -Fraction(digits) * 11 / 10}


@pytest.mark.parametrize(
    "change",
    [{}, {"amount": "1e6", "price": "1.1000"}, {"currency": "EUR"}, {"ts_us": 5, "client": "x"}],
)
def test_the_same_id_and_numbers_is_a_repeat(change):
    rig = Rig()
    rig.send(trade("t"))
    assert not rig.send(trade("t") | change, after=SECOND).rejected
    assert rig.balances == ONE_MILLION
    assert not rig.position["in_doubt"]


@pytest.mark.parametrize(
    "other",
    [
        trade("t", pair="GBPUSD"),
        trade("t", "buy"),
        trade("t", currency="USD"),
        trade("t", amount=M + 1),
        trade("t", price="1.10001"),
        trade("t", price="1.2", counter_amount=1_100_000),
        trade("t", counter_amount=1_100_001),
        fill("t", "buy"),
        bust("t", "u"),
    ],
)
def test_the_same_id_with_other_terms_is_a_conflict_that_puts_the_position_in_doubt(other):
    rig = Rig()
    step = rig.send(trade("t"), other)
    assert (step.rejected, step.alarms) == (["conflict"], ["in_doubt"])
    assert rig.balances == ONE_MILLION
    assert rig.position["in_doubt"]


@pytest.mark.parametrize("halts", [None, True])
def test_doubt_lasts_until_it_is_cleared_and_halts_only_if_the_desk_says_so(halts):
    rig = Rig.open(g3(halts and {"trades.halt_on_doubt": True}), {"EUR": 100})
    rig.send(trade("t"), trade("t", "buy"))
    assert bool(rig.run(3)) == (not halts)
    assert rig.position["in_doubt"]
    assert rig.withdrawn == (dict.fromkeys(rig.desk.pairs, "in_doubt") if halts else {})
    rig.send(command("c", "clear_doubt"))
    assert not rig.position["in_doubt"]
    assert not rig.withdrawn


def test_an_id_is_remembered_for_the_stated_window_and_no_longer():
    rig = Rig(g3({"trades.remember_days": 2}))
    rig.send(trade("t"))
    rig.send(trade("t"), after=2 * DAY)
    assert rig.balances["EUR"] == M
    rig.send(trade("t"), after=1)
    assert rig.balances["EUR"] == 2 * M


def test_trades_are_booked_while_halted_or_catching_up():
    rig = Rig.open()
    rig.send(command("c", "halt"), trade("t"))
    rig.send(trade("u"), hold="catching_up")
    assert rig.balances["EUR"] == 2 * M


@pytest.mark.parametrize(
    ("deal", "channel"),
    [(trade("t", "buy", 100, currency="USD"), "client-trades"), (fill("t"), "hedge-reports")],
)
def test_a_bust_reverses_what_was_booked_once(deal, channel):
    rig = Rig()
    rig.send(trade("kept"), deal)
    for message in [(channel, bust("b", "t"))] * 2 + [(channel, bust("b2", "t")), deal]:
        assert not rig.send(message).rejected
        assert rig.balances == ONE_MILLION


@pytest.mark.parametrize("named", ["t", "a1", "a2"])
@pytest.mark.parametrize("busts", [False, True])
def test_a_correction_may_name_any_id_of_a_chain_and_come_in_any_order(named, busts):
    chain = [
        trade("t", ts_us=START - 3),
        amend("a1", "t", "sell", 2, ts_us=START - 2),
        amend("a2", "a1", "sell", 3, ts_us=START - 1),
        bust("b", named) if busts else amend("a3", named, "buy", 10, "1.3", "GBPUSD"),
    ]
    desk = g3()
    for messages in permutations(chain):
        rig = Rig(desk)
        rig.send(*messages, *messages)
        rig.send(after=DAY)
        assert rig.balances == ({} if busts else {"GBP": -10, "USD": 13})
        assert not rig.position["in_doubt"]


def test_of_two_amendments_with_one_stamp_the_later_to_come_stands():
    rig = Rig()
    rig.send(trade("t"), amend("z", "t", "sell", 2), amend("a", "t", "sell", 3))
    assert rig.balances["EUR"] == 3


def test_an_early_amendment_is_booked_at_once_and_its_trade_changes_nothing():
    rig = Rig()
    for message in (amend("a", "t"), trade("t", "buy", 5)):
        rig.send(message)
        assert rig.balances == ONE_MILLION


def test_amendments_that_go_round_in_a_circle_are_refused():
    rig = Rig()
    step = rig.send(amend("a", "b"), amend("b", "a", "buy"), amend("c", "c"))
    assert step.rejected == ["conflict", "conflict"]
    assert rig.balances == ONE_MILLION


def test_a_bust_whose_trade_never_comes_puts_the_position_in_doubt_on_time():
    rig = Rig.open(g3({"trades.wait_for_original_s": 10}))
    step, offset = rig.send(bust("b", "t")), rig.offset
    while not step.dead_letters and rig.now < START + 20 * SECOND:
        assert not rig.position["in_doubt"]
        step = rig.wake()
    assert rig.now == START + 10 * SECOND
    assert (step.rejected, step.alarms) == (["unknown_trade"], ["in_doubt"])
    assert step.dead_letters[0]["offset"] == offset
    assert rig.position["in_doubt"]


def test_a_bust_waits_for_as_long_as_its_trade_may_be_in_the_backlog():
    rig = Rig.open()
    rig.send(bust("b", "t"), hold="catching_up")
    rig.send(after=DAY, hold="catching_up")
    rig.send(trade("t"))
    assert (rig.balances, rig.position["in_doubt"]) == ({}, False)


TERMS = st.tuples(
    st.sampled_from(["buy", "sell"]),
    st.decimals("0.01", "1e9", places=2).map(str),
    st.decimals("0.00001", "200", places=5).map(str),
    st.sampled_from(["EURUSD", "USDJPY", "JPYGBP"]),
    st.booleans(),
)


@settings(max_examples=60)
@given(st.lists(st.tuples(st.lists(TERMS, min_size=1, max_size=3), st.booleans())), st.data())
def test_balances_are_the_plain_sum_under_any_repeats_order_and_batching(chains, data):
    messages, total = [], Counter()
    for n, (versions, busted) in enumerate(chains):
        ids = []
        for version, (side, amount, price, pair, in_base) in enumerate(versions):
            dealt, other = (pair[:3], pair[3:]) if in_base else (pair[3:], pair[:3])
            deal = trade(f"{n}.{version}", side, amount, price, pair, currency=dealt, ts_us=version)
            if ids:
                deal |= {"type": "amend", "trade": data.draw(st.sampled_from(ids))}
            messages.append(deal)
            ids.append(deal["id"])
        if busted:
            messages.append(bust(f"{n}.bust", data.draw(st.sampled_from(ids))))
            continue
        amount, price, sign = Fraction(amount), Fraction(price), 1 if side == "sell" else -1
        places = 0 if other == "JPY" else 2
        total[dealt] += sign * amount
        total[other] -= sign * (amount * price if in_base else round(amount / price, places))
    repeats = [message for message in messages if data.draw(st.booleans())]
    rig, waiting = Rig(g3(YEN)), data.draw(st.permutations(messages + repeats))
    while waiting:
        size = data.draw(st.integers(1, 5))
        assert not rig.send(*waiting[:size], after=1000).rejected
        waiting = waiting[size:]
    assert not rig.send(after=DAY).rejected
    assert rig.balances == {code: balance for code, balance in total.items() if balance}


@pytest.mark.parametrize(
    ("deal", "reason"),
    [
        (trade("t", pair="EUREUR"), "unknown_currency"),
        (trade("t", pair="CHFUSD"), "unknown_currency"),
        (trade("t", pair="EURCHF"), "unknown_currency"),
        (trade("t", amount=10 * M), "too_large"),
        (trade("t", amount=11 * M, price="0.5"), "too_large"),
    ],
)
def test_a_deal_is_refused_if_either_of_its_legs_is_unknown_or_too_large(deal, reason):
    rig = Rig.open(g3({"trades.largest_amount": 10 * M}))
    assert (rig.send(deal).rejected, rig.balances) == ([reason], {})


def test_a_trade_may_be_corrected_63_times_and_the_next_correction_is_refused():
    rig = Rig.open()
    amendments = [amend(f"a{n}", "t", amount=n) for n in range(1, 65)]
    assert rig.send(trade("t"), *amendments).rejected == ["too_large"]
    assert (rig.balances["EUR"], rig.position["in_doubt"]) == (63, True)


def test_of_two_amendments_of_one_trade_the_later_stamp_stands():
    rig = Rig.open()
    newer, older = amend("a", "t", amount=2 * M, ts_us=START + 2), amend("b", "t", amount=3 * M)
    rig.send(trade("t"), newer, older)
    assert rig.balances["EUR"] == 2 * M


def test_a_bust_for_which_there_is_no_room_to_wait_raises_doubt_at_once():
    rig = Rig.open()
    assert not rig.send(*(bust(f"b{n}", f"t{n}") for n in range(400))).alarms
    assert rig.send(bust("b", "t")).alarms == ["in_doubt"]


def test_the_book_wakes_for_an_overdue_trade_before_its_ladders_are_due():
    rig = Rig.open(g3({"trades.wait_for_original_s": 0.1}))
    rig.send(bust("b", "never"))
    assert (rig.wake().alarms, rig.now) == (["in_doubt"], START + SECOND // 10)


def test_a_step_lists_each_deal_that_it_booked_and_counts_every_record():
    rig = Rig.open()
    output = rig.book.step(rig.now, [rig.record(m) for m in (trade("t"), trade("t"), fill("f"))])
    assert ([deal.id for deal in output.deals], output.record_count) == (["t", "f"], 3)
