"""What bus/kafka/internals.py relies on in aiokafka. If one fails, read that module again."""

import hashlib
import inspect
from types import SimpleNamespace
from unittest.mock import AsyncMock

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.client import AIOKafkaClient
from aiokafka.consumer.fetcher import Fetcher
from aiokafka.producer import sender
from aiokafka.protocol.transaction import AddPartitionsToTxnRequest

from fxladder.bus.kafka.internals import Coordinator, Fuse


def test_the_code_that_sends_and_retries_transactional_requests_is_the_code_that_was_read():
    parts = [
        sender.Sender,
        sender.BaseHandler,
        sender.AddPartitionsToTxnHandler,
        sender.EndTxnHandler,
        AIOKafkaClient.send,
        AIOKafkaClient.coordinator_lookup,
    ]
    source = "".join(map(inspect.getsource, parts))
    assert hashlib.sha256(source.encode()).hexdigest()[:16] == "4172636629b69331"


def test_the_code_that_sends_fetches_and_reads_their_answers_is_the_code_that_was_read():
    source = inspect.getsource(Fetcher._proc_fetch_request)
    assert hashlib.sha256(source.encode()).hexdigest()[:16] == "59bf948fff47eed5"


@pytest.mark.parametrize("commit", [True, False])
async def test_an_unanswered_end_is_fatal_and_is_not_sent_again(commit):
    producer = AIOKafkaProducer(transactional_id="book.engine")
    producer.client.send = send = AsyncMock(side_effect=errors.RequestTimedOutError)
    fuse = Fuse(producer)
    for _ in range(2):
        with pytest.raises(errors.ProducerFenced):
            await sender.EndTxnHandler(producer._sender, commit).do(node_id=1)
    assert (fuse.blown, send.await_count) == (True, 1)
    await producer.stop()


@pytest.mark.parametrize(("refusals", "requests"), [(3, 4), (100, 21)])
async def test_a_transaction_begun_too_soon_is_asked_for_again_but_not_for_ever(refusals, requests):
    codes = [errors.ConcurrentTransactions.errno] * refusals + [0]
    replies = [SimpleNamespace(errors=[("topic", [(0, code)])]) for code in codes]
    producer = AIOKafkaProducer(transactional_id="book.engine")
    producer.client.send = AsyncMock(side_effect=replies)
    fuse = Fuse(producer)
    request = AddPartitionsToTxnRequest("book.engine", 1, 0, [("topic", [0])])
    assert await producer.client.send(1, request) is replies[requests - 1]
    assert not fuse.blown
    await producer.stop()


async def test_a_broker_that_cannot_describe_transactions_is_told_from_one_that_fails():
    async def send(node_id, request):
        request.prepare(versions={})

    consumer = AIOKafkaConsumer()
    assert isinstance(consumer._client, AIOKafkaClient)
    consumer._client.coordinator_lookup, consumer._client.send = AsyncMock(), send
    assert await Coordinator(consumer, "book.engine").describe() is None
    consumer._client.send = AsyncMock(side_effect=errors.RequestTimedOutError)
    with pytest.raises(errors.RequestTimedOutError):
        await Coordinator(consumer, "book.engine").describe()
    await consumer.stop()
