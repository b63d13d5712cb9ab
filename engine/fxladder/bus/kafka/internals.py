"""What transactions and readers need beyond aiokafka's public API.

tests/bus/test_kafka_internals.py fails if aiokafka changes what this relies on.
"""

import asyncio
import math
import time
from collections import defaultdict, deque
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.client import CoordinationType
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.transaction import (
    AddPartitionsToTxnRequest,
    EndTxnRequest,
    InitProducerIdRequest,
)
from aiokafka.protocol.types import (
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Int64,
    Schema,
    TaggedFields,
)

from fxladder.bus.interface import Partition

_FETCHES_KEPT = 64
_TURNS_BEFORE_A_FETCH = 2  # Of the event loop: a write from an outbox needs this many more.
_MARKER_POLLS, _MARKER_POLL_S = 20, 0.001
_ID_NOT_FOUND = 105
_FENCED = errors.InvalidProducerEpoch.errno
# A fake reply to either request. Only "fenced" makes aiokafka end a producer with no traceback.
_AS_IF_FENCED = SimpleNamespace(error_code=_FENCED, errors=[("", [(0, _FENCED)])])


class Fuse:
    """A guard that ends a producer at the first request that its coordinator leaves unanswered.

    aiokafka would resend the request. The first copy of a commit could then arrive late, and commit
    half of the next transaction. Also, a transaction begun on a broker that has just restarted
    erases the outcome of the last one, which may be hanging.

    A request refused as too soon has had no effect, so it is safe to resend.
    """

    def __init__(self, producer: AIOKafkaProducer) -> None:
        self.blown = False
        self._send = producer.client.send
        producer.client.send = self._send_once

    async def _send_once(self, node_id: int, request: object, **options: object) -> object:
        if not isinstance(request, EndTxnRequest | AddPartitionsToTxnRequest):
            return await self._send(node_id, request, **options)
        polls = 0
        while not self.blown:
            try:
                reply = await self._send(node_id, request, **options)
            except errors.KafkaError:
                self.blown = True
                break
            if polls == _MARKER_POLLS or not _is_too_soon(request, reply):
                return reply
            polls += 1
            await asyncio.sleep(_MARKER_POLL_S)  # aiokafka would wait for 20 ms.
        return _AS_IF_FENCED


def _is_too_soon(request: object, reply: Any) -> bool:
    """Whether a transaction could not begin, as the last one's markers are still being written."""
    return isinstance(request, AddPartitionsToTxnRequest) and any(
        code == errors.ConcurrentTransactions.errno for _, each in reply.errors for _, code in each
    )


class FetchTimes:
    """A record of when each of a consumer's fetches began, and the log end that it found.

    aiokafka reports only when it handled an answer, which may be long after, if the process paused.
    """

    def __init__(self, consumer: AIOKafkaConsumer) -> None:
        self._unread: dict[Partition, deque[tuple[float, int]]]
        self._unread = defaultdict(partial(deque, maxlen=_FETCHES_KEPT))
        self._begun_s: dict[Partition, float] = {}
        self._send = consumer._client.send
        consumer._client.send = self._send_and_note

    def begun_s(self, partition: Partition, position: int) -> float:
        """The start time of the newest fetch whose log end this position has reached."""
        unread = self._unread[partition]
        while unread and unread[0][1] <= position:
            self._begun_s[partition], _ = unread.popleft()
        return self._begun_s.get(partition, -math.inf)

    async def _send_and_note(self, node_id: int, request: object, **options: object) -> object:
        # Let the answer to the last fetch's records, such as ladders, reach its socket first.
        for _ in range(_TURNS_BEFORE_A_FETCH):
            await asyncio.sleep(0)
        begun_s = time.monotonic()
        reply = await self._send(node_id, request, **options)
        if isinstance(request, FetchRequest):
            for topic, answers in reply.topics:
                for number, error, _, stable_end, *_ in answers:
                    if not error:
                        self._unread[topic, number].append((begun_s, stable_end))
        return reply


class Transaction(NamedTuple):
    """The newest transaction of one transactional id, as its coordinator describes it."""

    state: str
    timeout_ms: int = 0
    started_ms: int = -1
    producer_id: int = -1
    epoch: int = -1


class Coordinator:
    """Requests about one transactional id, over a consumer's connections. None is retried."""

    def __init__(self, consumer: AIOKafkaConsumer, transactional_id: str) -> None:
        self._client = consumer._client
        self._id = transactional_id
        self._node: int | None = None

    async def describe(self) -> Transaction | None:
        """The newest transaction, or None from a broker that cannot say, as before Kafka 3.0."""
        try:
            reply = await self._ask(_Describe(self._id))
        except errors.IncompatibleBrokerVersion:
            return None
        [(code, _, *fields, _, _)] = reply.transactions
        if code == _ID_NOT_FOUND:
            return Transaction("Empty")
        _check(code)
        return Transaction(*fields)

    async def fence(self, timeout_ms: int) -> None:
        _check((await self._ask(InitProducerIdRequest(self._id, timeout_ms))).error_code)

    async def write_markers(
        self, holder: Transaction, partitions: list[Partition], *, commit: bool
    ) -> None:
        """Write an empty transaction's markers, which also end what its producer left open."""
        producer = self._id, holder.producer_id, holder.epoch
        topics = [(t, [n for u, n in partitions if u == t]) for t in dict(partitions)]
        reply = await self._ask(AddPartitionsToTxnRequest(*producer, topics))
        for _, results in reply.errors:
            for _, code in results:
                _check(code)
        _check((await self._ask(EndTxnRequest(*producer, commit))).error_code)

    async def _ask(self, request: object) -> Any:
        if self._node is None:
            kind = CoordinationType.TRANSACTION
            self._node = await self._client.coordinator_lookup(kind, self._id)
        return await self._client.send(self._node, request)


def _check(code: int) -> None:
    if code:
        raise errors.for_code(code)()


_TEXT = CompactString("utf-8")


class _Described(Response):  # type: ignore[misc]
    API_KEY = 65
    API_VERSION = 0
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        (
            "transactions",
            CompactArray(
                ("error_code", Int16),
                ("transactional_id", _TEXT),
                ("state", _TEXT),
                ("timeout_ms", Int32),
                ("started_ms", Int64),
                ("producer_id", Int64),
                ("epoch", Int16),
                (
                    "topics",
                    CompactArray(
                        ("topic", _TEXT),
                        ("partitions", CompactArray(Int32)),
                        ("tags", TaggedFields),
                    ),
                ),
                ("tags", TaggedFields),
            ),
        ),
        ("tags", TaggedFields),
    )


class _DescribeV0(RequestStruct):  # type: ignore[misc]
    API_KEY = 65
    API_VERSION = 0
    FLEXIBLE_VERSION = True
    RESPONSE_TYPE = _Described
    SCHEMA = Schema(("transactional_ids", CompactArray(_TEXT)), ("tags", TaggedFields))


class _Describe(Request[_DescribeV0]):  # type: ignore[misc]
    """DescribeTransactions (KIP-664), which aiokafka lacks."""

    API_KEY = 65

    def __init__(self, transactional_id: str) -> None:
        self._id = transactional_id

    def build(self, request_struct_class: type[_DescribeV0]) -> _DescribeV0:
        return request_struct_class([self._id], {})
