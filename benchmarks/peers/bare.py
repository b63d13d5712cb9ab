"""aiokafka alone: it answers each input with the ladders that a book once made for its like."""

import gc
import sys

import uvloop
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from benchmarks.load import Flow, now_us
from benchmarks.peers.book import quoting_book
from fxladder.bus.kafka.bus import BATCH_BYTES, FETCH_WAIT_MS
from fxladder.desk import load_desk

ID = slice(len('{"type":"trade","id":"'), len('{"type":"trade","id":"000000000000'))
TAIL_BYTES = len('000000000000"}')  # A ladder ends with its last trade.


def ready_made(desk):
    """Ladders without their tails, for each trade of the load's cycle and for each feed."""
    answer, flow = quoting_book(desk), Flow(desk)

    def heads(channel, value):
        return {key: ladder[:-TAIL_BYTES] for key, ladder in answer(desk.topic(channel), value)}

    trades = [flow.trade(n, now_us()) for n in range(len(flow.templates))]
    rates = [flow.rate(len(flow.feeds) + n, now_us()) for n in range(len(flow.feeds))]
    for_trade = [heads("client-trades", value) for _, value in trades]
    return for_trade, {key: heads("market-rates", value) for key, value in rates}


async def serve(desk, bootstrap):
    for_trade, for_rate = ready_made(desk)
    trades, rates = (TopicPartition(desk.topic(c), 0) for c in ("client-trades", "market-rates"))
    quotes, tail = desk.topic("quotes"), b'------------"}'
    async with (
        AIOKafkaConsumer(
            bootstrap_servers=bootstrap,
            auto_offset_reset="earliest",
            fetch_max_wait_ms=FETCH_WAIT_MS,
        ) as consumer,
        AIOKafkaProducer(bootstrap_servers=bootstrap, max_batch_size=BATCH_BYTES) as producer,
    ):
        consumer.assign([trades, rates])
        gc.freeze()
        while True:
            # One ladder a key for all that a fetch brings, since the engine sends no more.
            fetched, ladders = await consumer.getmany(timeout_ms=1000), {}
            for record in fetched.get(rates, ()):
                ladders |= for_rate[record.key]
            for record in fetched.get(trades, ()):
                ladders |= for_trade[int(record.value[ID]) % len(for_trade)]
                tail = record.value[ID] + b'"}'
            if ladders:
                batch = producer.create_batch()
                for key, head in ladders.items():
                    batch.append(key=key, value=head + tail, timestamp=None)
                await producer.send_batch(batch, quotes, partition=0)


if __name__ == "__main__":
    uvloop.run(serve(load_desk(sys.argv[1]), sys.argv[2]))
