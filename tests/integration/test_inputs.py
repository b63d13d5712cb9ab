"""Input as other teams' producers really write it."""

import json

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import NewPartitions
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy

from rig.stack import until
from rig.sums import balances, plain_sum
from tests.integration.groups import reported_offset


def encoded(message):
    return json.dumps(message).encode()


async def test_a_compressed_backlog_on_several_partitions_is_booked_before_any_price(stack):
    stack.edit_desk("[currencies]", "[kafka]\npartitions = 4\n[currencies]")
    await stack.connect()
    trades = []
    for partition, codec in enumerate(("gzip", "lz4", "snappy", "zstd")):
        async with AIOKafkaProducer(
            bootstrap_servers=stack.bootstrap, compression_type=codec, max_batch_size=1 << 20
        ) as producer:
            for n in range(10_000):
                trades.append(stack.trade_message("EURUSD", "sell", 100 + n % 7))
                await producer.send(
                    stack.topic("client-trades"), encoded(trades[-1]), partition=partition
                )
    stack.background(stack.feed_rates())
    await (await stack.start("solver")).logs("published")
    await stack.start("engine")

    position, current = await stack.booked(trades), await stack.ladder()
    priced = [ladder for ladder in stack.seen["quotes"] if ladder["bid"]]
    assert {ladder["last_trade"] for ladder in priced} == {position["last_trade"]}
    assert current["term"] == stack.seen["positions"][0]["term"]


async def test_an_open_upstream_transaction_withdraws_prices_and_its_abort_books_nothing(stack):
    await stack.run()
    async with AIOKafkaProducer(
        bootstrap_servers=stack.bootstrap, transactional_id=stack.book
    ) as up:
        aborted, committed = (stack.trade_message("EURUSD", "buy", n) for n in (111, 222))
        await up.begin_transaction()
        await up.send_and_wait(stack.topic("client-trades"), encoded(aborted))
        hidden = await stack.trade("GBPUSD", "sell", 333)
        await until(lambda: stack.ladders["EURUSD.tier1"].get("reason") == "catching_up", "a hold")
        assert "a transaction is open on" in (await stack.engine.logs("waiting"))["cause"]
        await up.abort_transaction()
        async with up.transaction():
            await up.send(stack.topic("client-trades"), encoded(committed))
    assert not (await stack.booked([hidden, committed]))["in_doubt"]
    await stack.ladder()


class Latin1(str):
    def encode(self, *_):
        return super().encode("latin-1")


async def test_a_record_that_the_client_cannot_parse_raises_doubt_and_stops_nothing(
    stack, monkeypatch
):
    # Only aiokafka's Python encoder can be talked into writing what C clients allow.
    builder = "aiokafka.producer.message_accumulator.DefaultRecordBatchBuilder"
    monkeypatch.setattr(builder, _DefaultRecordBatchBuilderPy)
    await stack.connect()
    before = await stack.trade("EURUSD", "buy", 1)
    unreadable = encoded(stack.trade_message("EURUSD", "buy", 20))
    batch = stack.producer.create_batch()
    batch.append(key=None, value=unreadable, timestamp=None, headers=[(Latin1("café"), b"")])
    await (await stack.producer.send_batch(batch, stack.topic("client-trades"), partition=0))
    after = await stack.trade("EURUSD", "buy", 300)
    await stack.start("engine")
    assert (await stack.booked([before, after]))["in_doubt"]
    assert [letter["offset"] for letter in await stack.messages("dead-letters")] == [1]


async def test_an_added_partition_is_read_even_if_group_offsets_cannot_be_committed(stack):
    await stack.run()
    topic, group = stack.topic("client-trades"), f"{stack.book}.engine"
    async with AIOKafkaConsumer(topic, bootstrap_servers=stack.bootstrap, group_id=group):
        async with stack.admin() as admin:
            await admin.create_partitions({topic: NewPartitions(2)})
        while 1 not in await stack.producer.partitions_for(topic):
            await stack.producer.client.force_metadata_update()
        trade = await stack.trade("EURUSD", "buy", 1000, partition=1)
        position = await stack.position(lambda position: position["last_trade"])
    assert balances(position) == plain_sum([trade])


async def test_lag_monitors_see_the_committed_offsets(stack):
    await stack.run()
    await stack.booked([await stack.trade("EURUSD", "buy", 1000)])
    assert await reported_offset(stack, "client-trades") == 1
