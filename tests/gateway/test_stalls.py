"""A gateway that has stood still judges no order on what it knew before."""

import asyncio
import random

import pytest

from fxladder.bus import Outgoing
from fxladder.bus.memory import _MemoryReader
from fxladder.messages import Ladder, Rate, encode
from rig.fix_client import order_fields
from rig.stack import RATES
from tests.gateway.loopback import LONGEST_BEHIND_S, on_loopback, pausable

PAUSES = 25
LONGEST_FETCH_S = 0.003


def halt(gateway):
    now_us = gateway.clock()
    ladder = Ladder("EURUSD", "tier1", 1, gateway.next_seq(), now_us, now_us, "EUR", [], [], [])
    return Outgoing(gateway.desk.topic("quotes"), b"", encode(ladder))


def move(gateway):
    mid = RATES["EURUSD"] * 1.0005
    rate = Rate("EURUSD", mid, mid, gateway.clock())
    return Outgoing(gateway.desk.topic("market-rates"), b"", encode(rate))


async def until_it_fills(gateway):
    """Returns the id of a bid that has just been dealt on, and has room for more."""
    quote_id = gateway.publish()
    for _ in range(1000):
        if (await gateway.bystander.order("sell", 1000, None, quote_id))[150] == "F":
            return quote_id
        await asyncio.sleep(LONGEST_FETCH_S)
    raise AssertionError("the gateway does not deal again")


@on_loopback
@pausable
@pytest.mark.parametrize("seed", [1, 2])
async def test_no_order_fills_on_a_price_that_was_withdrawn_or_moved_in_a_pause(gateway, seed):
    chance, outcomes = random.Random(seed), []

    async def read(reader, timeout_s, plain=_MemoryReader.read):
        """As from Kafka, an answer spends some time on its way."""
        records = await plain(reader, min(timeout_s, LONGEST_FETCH_S))
        await asyncio.sleep(chance.uniform(0, LONGEST_FETCH_S))
        return records

    gateway.patch(_MemoryReader, "read", read)
    gateway.notice_stalls()
    for _ in range(PAUSES):
        quote_id = await until_it_fills(gateway)
        await asyncio.sleep(chance.uniform(0, 2 * LONGEST_FETCH_S))
        gateway.paused_s += chance.choice((0.05, 0.1, 0.2, 0.6, 1.0))
        gateway.bus.append([chance.choice((halt, move))(gateway)])
        for _ in range(orders := chance.randint(1, 3)):
            gateway.bystander.send("D", order_fields("sell", 1000, None, quote_id))
            await asyncio.sleep(chance.choice((0, LONGEST_FETCH_S)))
        outcomes += [(await gateway.bystander.receive("8"))[150] for _ in range(orders)]
    assert outcomes.count("F") == 0
    gateway.ignore_stalls()
    await until_it_fills(gateway)


@on_loopback
async def test_a_slow_fetch_is_no_proof_of_the_market_when_it_returns(gateway):
    quote_id, answers = await until_it_fills(gateway), asyncio.Queue()

    async def read(reader, timeout_s, plain=_MemoryReader.read):
        records = await plain(reader, timeout_s)
        await answers.put(may_return := asyncio.Event())
        await may_return.wait()
        return records

    plain = _MemoryReader.read
    gateway.patch(_MemoryReader, "read", read)
    slow = await answers.get()
    gateway.notice_stalls()
    gateway.bus.append([halt(gateway)])
    await asyncio.sleep(LONGEST_BEHIND_S)  # The fetch's delay, while the loop runs on.
    slow.set()
    next_fetch = await answers.get()
    report = await gateway.bystander.order("sell", 1000, None, quote_id)
    assert report.get(58, "filled").startswith("no_price")
    gateway.ignore_stalls()
    gateway.patch(_MemoryReader, "read", plain)
    next_fetch.set()
    await until_it_fills(gateway)


@on_loopback
@pausable
async def test_an_order_waits_out_a_stall(gateway):
    gateway.notice_stalls()
    for _ in range(10):
        gateway.paused_s += 0.1
        await gateway.bystander_deals()
