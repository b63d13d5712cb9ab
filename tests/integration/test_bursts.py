"""Bursts of rates on a real broker. tests/services/test_bursts.py has the finer cases."""

import asyncio
import json
from contextlib import AsyncExitStack

from aiokafka import AIOKafkaProducer
from aiokafka.conn import AIOKafkaConnection

from fxladder.bus import Outgoing
from fxladder.bus.kafka.access import KafkaAccess
from fxladder.bus.kafka.bus import KafkaBus
from fxladder.runtime.conflation import LONGEST_BACKLOG_RATES
from fxladder.runtime.outbox import Outbox
from rig.stack import DEADLINE_S, RATES, now_us, until

RATES_IN_A_BATCH = 5000
NEWEST_MID = 1.0835


def rate(pair, mid):
    terms = {"pair": pair, "bid": mid - 1e-5, "ask": mid + 1e-5, "ts_us": now_us()}
    return json.dumps({"type": "rate"} | terms).encode()


async def test_a_backlog_of_rates_is_skipped_and_the_trades_among_them_are_booked(stack):
    stack.edit_desk("[currencies]", "[kafka]\npartitions = 2\n[currencies]")
    await stack.connect()
    await stack.start("engine")
    await stack.start("solver")
    for pair, mid in RATES.items():
        await stack.send("market-rates", rate(pair, mid))
    await stack.ladder("GBPUSD.tier1")

    # In one transaction, so that the engine finds all of it waiting at once.
    topic, trades, sent = stack.topic("market-rates"), [], 0
    options = {"transactional_id": f"{stack.book}-feed", "max_batch_size": 1 << 20}
    async with AIOKafkaProducer(bootstrap_servers=stack.bootstrap, **options) as feed:
        async with feed.transaction():
            while sent < 4 * LONGEST_BACKLOG_RATES:
                batch, tick = feed.create_batch(), rate("EURUSD", RATES["EURUSD"])
                for _ in range(RATES_IN_A_BATCH):
                    assert batch.append(key=None, value=tick, timestamp=None)
                await (await feed.send_batch(batch, topic, partition=len(trades) % 2))
                trades.append(await stack.trade("EURUSD", "sell", 1000))
                sent += RATES_IN_A_BATCH
            await feed.send(topic, rate("EURUSD", NEWEST_MID), partition=0)

        await stack.ladder("EURUSD.tier1", lambda ladder: abs(ladder["mid"] - NEWEST_MID) < 1e-6)
        await until(lambda: stack.ladders["GBPUSD.tier1"].get("reason"), "the slow pair to go")
        await stack.send("market-rates", rate("GBPUSD", RATES["GBPUSD"]))
        await stack.ladder("GBPUSD.tier1")
        trades.append(await stack.trade("EURUSD", "sell", 1000))
        assert (await stack.booked(trades))["counts"]["rates"] < sent / 2

        # An open transaction hides the newest rates, so they cannot be had.
        async with feed.transaction():
            await feed.send_and_wait(topic, rate("EURUSD", NEWEST_MID), partition=0)
            await until(lambda: stack.ladders["EURUSD.tier1"].get("reason") == "catching_up", "it")
        await stack.ladder("EURUSD.tier1")


async def test_a_ladder_leaves_before_the_fetch_that_follows_its_trade(stack, monkeypatch):
    await stack.connect(ladders=False)
    bus, outbox = KafkaBus(KafkaAccess(stack.bootstrap, client_id="watched")), Outbox()
    ladder = Outgoing(stack.topic("quotes"), b"EURUSD.tier1", b"{}")
    requests, plain_send = [], AIOKafkaConnection.send

    def send(connection, request, *args, **options):
        if connection._client_id == "watched":
            requests.append(type(request).__name__)
        return plain_send(connection, request, *args, **options)

    monkeypatch.setattr(AIOKafkaConnection, "send", send)
    async with AsyncExitStack() as exits, asyncio.timeout(DEADLINE_S):
        exits.push_async_callback(bus.close)
        writer = await exits.enter_async_context(bus.writer(durable=False))
        reader = await exits.enter_async_context(bus.reader({(stack.topic("client-trades"), 0): 0}))
        await writer.write([ladder])
        exits.callback(asyncio.create_task(outbox.send_forever(writer)).cancel)
        while reader.behind:
            await reader.read(0.01)
        trading = asyncio.create_task(stack.trade("EURUSD", "sell", 1000))
        while not await reader.read(1):
            pass
        requests.clear()
        outbox.put(ladder)
        await outbox.emptied.wait()
        await trading
    assert requests[:2] == ["ProduceRequest", "FetchRequest"]
