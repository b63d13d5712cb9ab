"""The example gateways keep the rules of the manual, and trade with a real engine."""

import asyncio
import json
import signal
import sys
from contextlib import closing
from decimal import Decimal

import pytest
from aiokafka import AIOKafkaProducer

from examples import client_gateway, hedge_gateway
from rig.stack import DEADLINE_S, now_us

LADDER = {
    "type": "ladder",
    "pair": "EURUSD",
    "tier": "tier1",
    "term": 2,
    "seq": 5,
    "valid_until_us": 100,
    "size_currency": "EUR",
    "sizes": [1e6, 5e6],
    "bid": [1.24999, 1.24997],
    "ask": [1.25001, 1.25003],
    "mid": 1.25,
}
OTHER_ASK = {"ask": [9, 9]}


def answer(changes, side="buy", amount="1000000", pair="EURUSD", at_us=99):
    """The price or the refusal, after LADDER and then a message for each of these changes to it."""
    ladders = client_gateway.Ladders()
    for change in [{}, *changes]:
        ladders.update(json.dumps(LADDER | change).encode())
    try:
        return str(ladders.price(pair, "tier1", side, Decimal(amount), at_us))
    except client_gateway.NoPrice as refusal:
        return str(refusal)


def test_the_highest_term_and_seq_is_current_and_unknown_types_are_skipped():
    assert answer([OTHER_ASK | {"seq": 6}]) == "9"
    assert answer([OTHER_ASK | {"term": 3, "seq": 1}]) == "9"
    assert answer([OTHER_ASK | {"seq": 4}]) == "1.25001"
    assert answer([OTHER_ASK | {"term": 1, "seq": 99}]) == "1.25001"
    assert answer([OTHER_ASK | {"seq": 6, "type": "forward"}]) == "1.25001"
    assert answer([OTHER_ASK | {"seq": 6, "tier": "tier2"}]) == "1.25001"
    assert answer([], pair="GBPUSD") == "no_ladder"


def test_an_expired_ladder_gives_no_price_and_a_deposed_leaders_does_not_replace_it():
    assert answer([], at_us=100) == "expired"
    assert answer([{"term": 1, "valid_until_us": 200}], at_us=100) == "expired"


def test_an_amount_deals_whole_at_the_first_rung_at_or_above_it():
    assert answer([], "sell", "1000000") == "1.24999"
    assert answer([], "sell", "1000000.01") == "1.24997"
    assert answer([], "buy", "5000000") == "1.25003"
    assert answer([], "buy", "5000001") == "too_large"


def test_withdrawn_rungs_are_refused_with_their_reason_and_the_rest_deal():
    limited = [{"seq": 6, "bid": [1.24999], "reason": "no_price"}]
    assert answer(limited, "sell", "2000000") == "no_price"
    assert answer(limited, "sell", "1000000") == "1.24999"
    assert answer(limited, "buy", "2000000") == "1.25003"
    assert answer([{"seq": 6, "bid": [], "ask": [], "reason": "halted"}]) == "halted"


def test_an_amount_is_valued_in_the_currency_of_the_sizes():
    cross = {"pair": "EURGBP", "size_currency": "USD", "ask": [7, 8], "valid_until_us": 200}
    assert answer([cross], amount="800000", pair="EURGBP") == "7"
    assert answer([cross], amount="800001", pair="EURGBP") == "8"
    assert answer([cross], pair="EURGBP", at_us=100) == "no_rate_for_size"
    inverse = [cross | {"pair": "CHFJPY"}, {"pair": "USDCHF", "mid": 0.8}]
    assert answer(inverse, amount="800000", pair="CHFJPY") == "7"
    assert answer(inverse, amount="800001", pair="CHFJPY") == "8"


DIE_AFTER_A_SEND = """
import os, runpy, signal, sys
from aiokafka import AIOKafkaProducer

async def send_and_die(producer, *arguments, **options):
    await (await producer.send(*arguments, **options))
    os.kill(os.getpid(), signal.SIGKILL)

AIOKafkaProducer.send_and_wait = send_and_die
runpy.run_path(sys.argv.pop(1), run_name="__main__")
"""


async def run_example(stack, module, *arguments, python=()):
    """Its exit code and output. Cancelling this kills it."""
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, *python, module.__file__, stack.bootstrap, stack.book, *arguments),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )
    try:
        output, _ = await asyncio.wait_for(process.communicate(), DEADLINE_S)
        return process.returncode, output.decode()
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()


async def test_a_client_deals_at_the_engines_price_and_the_hedge_is_booked(stack, tmp_path):
    stack.edit_desk("eta_bp = 1e-05", "eta_bp = 1e-08")  # Hedge in seconds, not minutes.
    await stack.run(simulation=True)
    ladder = await stack.ladder()
    stack.background(run_example(stack, hedge_gateway, tmp_path / "gateway.db"))
    request = ("EURUSD", "tier1", "sell", "40000000", "--wait-s", str(DEADLINE_S))
    code, output = await run_example(stack, client_gateway, *request)
    assert code == 0, output
    trade = json.loads(output)
    assert float(trade["price"]) == ladder["bid"][ladder["sizes"].index(50e6)]

    await stack.position(lambda position: position["counts"].get("fills"))
    await stack.halt_hedging()
    await stack.position(lambda position: not position["orders_in_flight"])
    reports = await stack.messages("hedge-reports")
    done = [report["order"] for report in reports if report["type"] == "hedge_done"]
    assert done == [order["id"] for order in await stack.messages("hedge-orders")]
    await stack.booked([trade, *(report for report in reports if "price" in report)])
    assert not stack.seen["dead-letters"]


async def test_gateways_killed_as_they_report_hide_nothing_and_count_once(stack, tmp_path):
    stack.edit_desk("eta_bp = 1e-05", "eta_bp = 1e-08")
    await stack.run(simulation=True)
    request = ("EURUSD", "tier1", "sell", "40000000", "--wait-s", str(DEADLINE_S))
    for example in (client_gateway, *request), (hedge_gateway, tmp_path / "gateway.db"):
        code, output = await run_example(stack, *example, python=("-c", DIE_AFTER_A_SEND))
        assert code == -signal.SIGKILL, output
    # Only committed records are read, so a transaction left open would hide these.
    [trade] = await stack.messages("client-trades")
    [fill] = await stack.messages("hedge-reports")
    booked_us = (await stack.booked([trade, fill]))["ts_us"]
    await stack.ladder(condition=lambda ladder: ladder["ts_us"] > booked_us)

    await stack.halt_hedging()
    stack.background(run_example(stack, hedge_gateway, tmp_path / "gateway.db"))
    position = await stack.position(lambda position: not position["orders_in_flight"])
    fills = [report for report in await stack.messages("hedge-reports") if "price" in report]
    assert fills.count(fill) == 2
    await stack.booked([trade, *fills[1:]])
    assert not position["in_doubt"]
    assert not stack.seen["dead-letters"]


async def test_neither_example_writes_to_a_real_book(stack, tmp_path):
    await stack.connect(ladders=False)
    request = ("EURUSD", "tier1", "sell", "1", "--wait-s", "0")
    for example in (client_gateway, *request), (hedge_gateway, tmp_path / "gateway.db"):
        code, output = await run_example(stack, *example)
        assert (code, "is not for simulation" in output) == (1, True), output


class Crash(Exception):
    pass


class CrashingVenue(hedge_gateway.PaperVenue):
    """Ends the gateway at the moments that an order's id names."""

    def __init__(self, database):
        super().__init__(database)
        self.sent = []

    async def send(self, order):
        self.sent.append(order["id"])
        fills = [] if order["id"].startswith("crash-before") else await super().send(order)
        if order["id"].startswith("crash"):
            raise Crash
        return fills


async def test_through_crashes_each_order_is_sent_at_most_once_and_answered_once(stack, tmp_path):
    await stack.connect()
    terms = {"type": "hedge_order", "pair": "EURUSD", "side": "buy", "amount": "1000000"}
    terms |= {"limit_price": "1.083", "ts_us": now_us(), "expires_us": now_us() + 10**9}
    async with AIOKafkaProducer(
        bootstrap_servers=stack.bootstrap, transactional_id=stack.book
    ) as deposed:
        await deposed.begin_transaction()
        rolled_back = json.dumps(terms | {"id": "rolled-back"}).encode()
        await deposed.send_and_wait(stack.topic("hedge-orders"), rolled_back)
        await deposed.abort_transaction()
    await stack.send("hedge-orders", {"type": "hedge_swap"})
    await stack.send("hedge-orders", terms | {"id": "late", "expires_us": now_us() - 1})
    for name in ("plain", "crash-before-deal", "crash-after-deal", "crash-last"):
        await stack.send("hedge-orders", terms | {"id": name})

    sent = []
    for _ in range(3):
        with closing(hedge_gateway.open_database(tmp_path / "gateway.db")) as database:
            venue = CrashingVenue(database)
            gateway = hedge_gateway.serve(stack.bootstrap, stack.book, database, venue)
            with pytest.raises(Crash):
                await asyncio.wait_for(gateway, DEADLINE_S)
            sent += venue.sent

    assert sent == ["plain", "crash-before-deal", "crash-after-deal", "crash-last"]
    reports = await stack.messages("hedge-reports")
    assert [(r["order"], r.get("reason", "a fill"), r.get("filled")) for r in reports] == [
        ("late", "expired", "0"),
        ("plain", "a fill", None),
        ("plain", "filled", "1000000"),
        ("crash-before-deal", "unfilled", "0"),
        ("crash-after-deal", "a fill", None),
        ("crash-after-deal", "filled", "1000000"),
    ]
