"""A deal that cannot be booked, and may be large, stops what it may affect."""

import json

import pytest

from tests.book.harness import (
    DAY,
    SECOND,
    YEN,
    M,
    Rig,
    amend,
    around,
    bust,
    command,
    done,
    fill,
    guarded,
    trade,
)

EURO, STERLING = {"EURUSD", "EURGBP"}, {"GBPUSD", "EURGBP"}
EVERY_PAIR = EURO | STERLING | {"USDJPY"}
LARGE = trade("x", "hold", 50 * M)


def raw(text):
    return "client-trades", text.encode()


def without(message, field):
    return {name: value for name, value in message.items() if name != field}


@pytest.mark.parametrize(
    ("record", "stopped"),
    [
        (LARGE, EURO),
        (LARGE | {"pair": "gbp/usd"}, STERLING),
        (LARGE | {"pair": "EURGBP"}, EURO | STERLING),
        (trade("x", amount=50 * M, pair="EURSEK"), EURO),
        (trade("x", amount="50,000,000"), EURO),
        (trade("x", amount=-50 * M), EURO),
        (trade("x", amount="50M"), EURO),
        (without(trade("x"), "amount"), EURO),
        (without(LARGE, "pair"), EVERY_PAIR),
        (LARGE | {"pair": 4001}, EVERY_PAIR),
        (LARGE | {"pair": "GPBUSD"}, EVERY_PAIR),
        (LARGE | {"fee": {"amount": 12}, "meta": {"type": "rate"}}, EURO),
        (raw(json.dumps([LARGE, trade("y", pair="GBPUSD")])), EURO | STERLING),
        (fill("x", amount=50 * M, price="0"), EURO),
        (raw('{"type": "trade", "pair": "EURUSD", "amount": 5000'), EURO),
        (raw(json.dumps({"payload": json.dumps(LARGE)})), EURO),
        (trade("booked", amount=1), STERLING),
        (without(bust("b", "booked"), "id"), STERLING),
        (LARGE | {"amount": M}, set()),
        (LARGE | {"pair": "USDJPY", "currency": "JPY"}, set()),
        (trade("x", amount=50 * M, pair="NOKSEK"), set()),
        (("client-trades", around("EURUSD")), set()),
        (done("o", -50 * M), set()),
        (raw("hello"), set()),
        (raw("{}"), set()),
    ],
)
def test_it_stops_the_currencies_that_it_may_affect_until_the_doubt_is_cleared(record, stopped):
    rig = Rig.open(guarded(YEN))
    rig.send(trade("booked", "sell", 20 * M, "1.3", "GBPUSD"))
    step = rig.send(record)
    assert (step.alarms, rig.withdrawn) == (["in_doubt"], dict.fromkeys(stopped, "in_doubt"))
    assert ("are stopped" in step.details[0]) == bool(stopped)
    rig = rig.restarted()
    rig.send(*rig.rates())
    assert rig.withdrawn.keys() == stopped
    assert ("are stopped" in rig.position["doubts"][-1]) == bool(stopped)
    rig.send(command("c", "clear_doubt"))
    assert (rig.withdrawn, rig.position["in_doubt"]) == ({}, False)


def test_nothing_hedges_a_position_that_is_known_to_be_wrong_and_the_rest_is_hedged():
    rig = Rig.open(guarded())
    step = rig.send(LARGE, command("a", "adjust", amounts={"EUR": 150 * M, "GBP": 60 * M}))
    assert {order["pair"] for order in step.orders + rig.run(20)} == {"GBPUSD"}
    assert rig.position["unhedged"] == {"EUR": "the position in EURUSD is in doubt"}


def test_small_ones_add_up():
    rig = Rig.open(guarded())
    rig.send(*(trade(str(n), "hold") for n in range(14)))
    assert not rig.withdrawn
    rig.send(trade("last", "hold"))  # 16.5 M, where a tenth of the limit is 15.6.
    assert rig.withdrawn.keys() == EURO


def test_a_large_amendment_of_a_trade_that_is_no_longer_remembered_stops_its_currency():
    rig = Rig.open(guarded())
    rig.send(trade("t", amount=20 * M), command("h", "halt", scope="hedging"))
    rig.send(*rig.rates(), amend("a", "t", amount=21 * M, ts_us=rig.now + 8 * DAY), after=8 * DAY)
    rig.send(*rig.rates(), after=59 * SECOND)
    assert not rig.withdrawn
    rig.send(around("GBPUSD"), after=SECOND)
    assert rig.withdrawn == dict.fromkeys(EURO, "in_doubt")
