"""Kafka cannot take a partition away again, so the book goes on with all that are added."""

import json
from typing import get_args

from aiokafka.admin import NewPartitions

from fxladder.desk.schema import Channel
from rig.stack import now_us, until


async def test_with_partitions_added_to_every_topic_the_book_goes_on(stack):
    stack.edit_desk("[currencies]", "[solver]\nfollow_market = true\n[currencies]")
    await stack.connect(ladders=False)
    stack.background(stack.feed_rates())
    solver = await stack.start("solver")
    first = await stack.start_engine()
    _, term = await stack.leader()
    second = await stack.start_engine()
    await second.logs("standing_by")
    await solver.logs("published")
    trades = [await stack.trade("EURUSD", "sell", 1000)]

    async with stack.admin() as admin:
        await admin.create_partitions({stack.topic(c): NewPartitions(3) for c in get_args(Channel)})
    await stack.leader(after_term=term)
    await solver.logs("published", count=2)  # It has started again, to read the new ones too.
    await stack.producer.client.force_metadata_update()
    trades.append(await stack.trade("EURUSD", "sell", 40_000_000, partition=2))
    await stack.booked(trades)
    await until(lambda: stack.seen["hedge-orders"], "an order on the first partition")
    halt = {"type": "command", "id": "h", "action": "halt", "ts_us": now_us()}
    await stack.send("control", halt, partition=1)
    await stack.position(lambda position: position["halts"])

    leader, term = await stack.leader()
    await leader.kill()
    await stack.leader(after_term=term)
    await stack.booked(trades)
    code, out, err = await stack.command("status", "--json")
    assert (code, json.loads(out)["halts"]) == (0, ["all"]), err
    assert [line for service in (first, second, solver) for line in service.noise()] == []
