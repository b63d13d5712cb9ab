"""Bad input becomes a dead letter, and the book goes on."""

import base64
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fxladder.messages import encode
from tests.book.harness import (
    CHANNELS,
    DAY,
    KRONE,
    SECOND,
    START,
    YEN,
    M,
    Rig,
    amend,
    around,
    bust,
    coefficients,
    command,
    done,
    fill,
    g3,
    rate,
    trade,
)

INPUTS = sorted(set(CHANNELS.values()))
UNREADABLE = [
    (b"", "empty"),
    (b"hello", "not_json"),
    (b'{"type": "trade", "id"', "not_json"),
    (b"\xff\xfe{}", "not_json"),
    (b"[]", "invalid"),
    (b"null", "invalid"),
    (b"{}", "invalid"),
    (b'{"type": "ladder"}', "invalid"),
]
NOT_POSITIVE = [0, "-1", "NaN", "Infinity", "1e999999999", "1e-999999999", "1e30", "", None, True]
MAY_BE_LARGE = ["NaN", "Infinity", "1e999999999", "1e30", "1e15", "", None, True]
UNUSABLE = [
    *(((channel, value), reason) for channel in INPUTS for value, reason in UNREADABLE),
    *((trade("t", amount=value), "invalid") for value in NOT_POSITIVE),
    *((fill("t", price=value), "invalid") for value in NOT_POSITIVE),
    *((rate("EURUSD", value, 1.2), "invalid") for value in NOT_POSITIVE),
    (trade("t", price=float("nan")), "not_json"),
    (trade("t", counter_amount=-1), "invalid"),
    (trade("t", "hold"), "invalid"),
    (trade(""), "invalid"),
    (trade("t", amount="1e15"), "too_large"),
    (trade("t", counter_amount="1e15"), "too_large"),
    (trade("t", price="1e9"), "too_large"),
    (trade("t", pair="EURXXX"), "unknown_currency"),
    (trade("t", pair="EUREUR"), "unknown_currency"),
    (trade("t", currency="GBP"), "unknown_currency"),
    (fill("t", pair="XXXUSD"), "unknown_currency"),
    (("client-trades", fill("t")), "invalid"),
    (done("o", -1), "invalid"),
    (command("c", "adjust", amounts={"EUR": "NaN"}), "invalid"),
]


@pytest.mark.parametrize(("bad", "reason"), UNUSABLE)
def test_bad_input_is_a_dead_letter_and_the_next_message_is_handled_as_usual(bad, reason):
    rig, untroubled = Rig.open(), Rig.open()
    record = rig.record(bad)
    step = rig.send(bad, trade("t"))
    (letter,) = step.dead_letters
    assert (letter["reason"], letter["topic"]) == (reason, record.topic)
    assert (letter["partition"], letter["offset"]) == (0, record.offset + 1)
    assert letter["detail"]
    assert base64.b64decode(letter["record_base64"]) == record.value
    usual = untroubled.send(trade("t")).ladders
    stopped = ["EURUSD", "EURGBP"] * (bad in [trade("t", amount=value) for value in MAY_BE_LARGE])
    assert rig.withdrawn == dict.fromkeys(stopped, "in_doubt")
    assert [x for x in step.ladders if x["pair"] not in stopped] == [
        x for x in usual if x["pair"] not in stopped
    ]
    assert rig.balances == untroubled.balances
    may_be_a_deal = record.topic in ("g3.client-trades", "g3.hedge-reports")
    assert rig.position["in_doubt"] == may_be_a_deal
    assert step.alarms == ["in_doubt"] * may_be_a_deal


def test_unknown_fields_are_ignored():
    rig = Rig.open()
    assert not rig.send(trade("t", desk={"a": [1]}), around("EURUSD", venue="x")).rejected
    assert rig.balances["EUR"] == M


def test_the_dead_letter_of_a_huge_record_still_fits_in_a_record():
    (letter,) = Rig().send(trade("t", client="x" * 2 * M)).dead_letters
    assert (letter["reason"], letter["truncated"]) == ("too_large", True)
    assert len(json.dumps(letter)) < M


def test_a_flood_of_busts_without_trades_is_all_reported_and_keeps_the_snapshot_small():
    rig = Rig()
    letters = rig.send(*(bust(f"b{n}", f"t{n}") | {"x": "x" * 999} for n in range(2000))).rejected
    assert len(encode(rig.book.snapshot)) < M / 2
    assert letters + rig.send(after=DAY).rejected == ["unknown_trade"] * 2000


IDS = st.sampled_from("abcd")
PAIRS = st.sampled_from(["EURUSD", "GBPUSD", "EURGBP", "USDJPY", "EURNOK", "NOKJPY"])
SIDES = st.sampled_from(["buy", "sell"])
AMOUNTS = st.sampled_from([M, 50 * M, "1e12", "1e-40", "9" * 18 + "." + "9" * 40, "1.1"])
RATES = st.sampled_from([1e-9, 1e-3, 1.1, 1.1001, 150, 1e9])
STAMPS = st.sampled_from([0, START, START + 2 * SECOND, 2**53])
DESK = g3(
    YEN
    | KRONE
    | {"sizes_in": "base", "simulation.start.USDJPY": 147, "simulation.start.EURNOK": 11}
)
WELL_FORMED = st.one_of(
    st.builds(rate, PAIRS, RATES, RATES, ts_us=STAMPS, tradable=st.booleans()),
    st.builds(around, PAIRS, RATES),
    st.builds(trade, IDS, SIDES, AMOUNTS, AMOUNTS, PAIRS, currency=st.sampled_from([None, "USD"])),
    st.builds(amend, IDS, IDS, SIDES, AMOUNTS, AMOUNTS, PAIRS),
    st.builds(bust, IDS, IDS),
    st.builds(fill, IDS, SIDES, AMOUNTS, AMOUNTS, PAIRS),
    st.builds(done, IDS, AMOUNTS),
    st.builds(command, IDS, st.sampled_from(["halt", "resume", "clear_doubt"])),
    st.builds(command, IDS, st.just("adjust"), amounts=st.fixed_dictionaries({"NOK": AMOUNTS})),
    st.builds(
        coefficients,
        st.just(DESK),
        IDS,
        st.sampled_from([0, 1e-300, 1, 1e8]),
        valid_until_us=st.none() | STAMPS,
    ),
)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda values: st.lists(values, max_size=2) | st.dictionaries(IDS, values, max_size=2),
    max_leaves=3,
)


@st.composite
def damaged(draw):
    message = draw(WELL_FORMED)
    return CHANNELS[message["type"]], message | {draw(st.sampled_from(list(message))): draw(JSON)}


@settings(max_examples=200)
@given(
    st.lists(
        st.tuples(
            st.lists(
                WELL_FORMED | damaged() | st.tuples(st.sampled_from(INPUTS), st.binary()),
                max_size=4,
            ),
            st.sampled_from([0, 1, SECOND, 29 * SECOND, 8 * DAY, -SECOND]),
        ),
        min_size=3,
        max_size=8,
    )
)
def test_no_input_makes_a_step_raise_or_publish_an_unsound_price(steps):
    rig = Rig.open(DESK, {"EUR": 100})
    for messages, after in steps:
        step = rig.send(*messages, after=after)
        for ladder in step.ladders:
            rungs = ladder["bid"][::-1] + ladder["ask"]
            assert rungs == sorted(rungs)
            assert all(price > 0 for price in rungs)
            assert not set(ladder["bid"]) & set(ladder["ask"])
        assert all(float(order["limit_price"]) > 0 for order in step.orders)
        assert rig.position["risk"] >= 0
