"""The bus on Kafka. docs/contributor/architecture.md lists its workarounds for aiokafka."""

import asyncio
import functools
from collections import defaultdict
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.partitioner import murmur2

from fxladder.bus.interface import BusError, Extent, Outgoing, Partition, TopicSpec
from fxladder.bus.kafka.access import KafkaAccess
from fxladder.bus.kafka.clients import DEADLINE_S, KafkaClients, deadline
from fxladder.bus.kafka.hangs import HangingTransactions
from fxladder.bus.kafka.internals import Fuse
from fxladder.bus.kafka.reader import KafkaReader
from fxladder.bus.kafka.refusals import delivery, explained
from fxladder.bus.kafka.topics import (
    BATCH_BYTES,
    ensure_topics,
    lengthen_retention,
    longer_retention,
    partition_counts,
    topic_settings,
    weaknesses,
)

FETCH_BYTES = 4 << 20  # More than one partition's 1 MB, so that rates leave room for trades.
FETCH_WAIT_MS = 50


class KafkaBus:
    def __init__(self, access: KafkaAccess, replication: int | None = None) -> None:
        self._clients = KafkaClients(access)
        self._bootstrap = access.bootstrap
        self._replication = replication
        self._existing: frozenset[str] = frozenset()

    async def close(self) -> None:
        await self._clients.close()

    async def ensure_topics(self, specs: Sequence[TopicSpec]) -> list[str]:
        async with self._clients.shared(AIOKafkaAdminClient) as admin:
            return await ensure_topics(admin, specs, self._replication)

    async def weaknesses(self, specs: Sequence[TopicSpec]) -> list[str]:
        async with self._clients.shared(AIOKafkaAdminClient) as admin:
            return await weaknesses(admin, specs, self._replication)

    async def lengthen_retention(self, spec: TopicSpec) -> list[str]:
        async with self._clients.shared(AIOKafkaAdminClient) as admin:
            return await lengthen_retention(admin, spec)

    async def expires_too_soon(self, spec: TopicSpec) -> bool:
        async with self._clients.shared(AIOKafkaAdminClient) as admin, deadline("reading settings"):
            return bool(longer_retention(spec, await topic_settings(admin, spec.name)))

    async def topic_names(self) -> set[str]:
        async with self._clients.shared(AIOKafkaAdminClient) as admin, deadline("listing topics"):
            return set(await partition_counts(admin))

    async def extents(
        self, topics: Sequence[str], *, committed: bool = True
    ) -> dict[Partition, Extent]:
        async with self._clients.shared(AIOKafkaAdminClient) as admin, deadline("listing topics"):
            # Listing all of a large cluster's topics would take much of a handover's time.
            known = self._existing.issuperset(topics)
            counts = await partition_counts(admin, list(topics) if known else None)
        self._existing = self._existing.difference(topics).union(counts)
        if missing := [topic for topic in topics if topic not in counts]:
            raise BusError(
                f"topic {missing[0]} does not exist, or this user may not see it; "
                "`fxladder topics` creates it"
            )
        partitions = [TopicPartition(topic, n) for topic in topics for n in range(counts[topic])]
        level = "read_committed" if committed else "read_uncommitted"
        async with (
            self._clients.shared(AIOKafkaConsumer, isolation_level=level) as consumer,
            deadline("listing offsets"),
        ):
            starts = await consumer.beginning_offsets(partitions)
            ends = await consumer.end_offsets(partitions)
        return {(p.topic, p.partition): Extent(starts[p], ends[p]) for p in partitions}

    @asynccontextmanager
    async def reader(self, positions: Mapping[Partition, int]) -> AsyncIterator[KafkaReader]:
        async with self._consumer("read_committed") as consumer:
            yield KafkaReader(consumer, positions, self._next_record)

    def _consumer(self, isolation_level: str) -> AbstractAsyncContextManager[AIOKafkaConsumer]:
        return self._clients.own(
            AIOKafkaConsumer,
            isolation_level=isolation_level,
            auto_offset_reset="none",  # A gap must be an error, never skipped.
            fetch_max_wait_ms=FETCH_WAIT_MS,
            fetch_max_bytes=FETCH_BYTES,
        )

    async def _next_record(self, partition: TopicPartition, start: int, end: int) -> int:
        """The first offset from `start` that holds a record, committed or not, or else `end`."""
        async with self._consumer("read_uncommitted") as consumer:
            consumer.assign([partition])
            consumer.seek(partition, start)
            while (offset := await consumer.position(partition)) < end:
                try:
                    if found := await consumer.getmany(timeout_ms=FETCH_WAIT_MS, max_records=1):
                        return min(int(found[partition][0].offset), end)
                except UnicodeDecodeError:
                    return int(offset)
        return end

    @asynccontextmanager
    async def writer(
        self,
        transactional_id: str | None = None,
        *,
        topics: Sequence[str] = (),
        durable: bool = True,
    ) -> AsyncIterator["_KafkaWriter"]:
        if transactional_id is None:
            async with (
                explained(self._clients, ()),
                self._producer(None, durable=durable) as producer,
            ):
                yield _KafkaWriter(producer)
            return
        partitions = [TopicPartition(*p) for p in await self.extents(topics)] if topics else []
        await self._settle(transactional_id, partitions, fenced=False)
        async with (
            explained(self._clients, topics),
            self._producer(transactional_id, durable=True) as producer,
        ):
            writer = _TransactionalWriter(producer)
            await self._settle(transactional_id, partitions, fenced=True)
            yield writer

    def _producer(
        self, transactional_id: str | None, *, durable: bool
    ) -> AbstractAsyncContextManager[AIOKafkaProducer]:
        return self._clients.own(
            AIOKafkaProducer,
            transactional_id=transactional_id,
            # If nobody takes over, a dead leader's open transaction blocks readers for this long.
            transaction_timeout_ms=int(2000 * DEADLINE_S),
            # Else a write that we gave up on is retried for 40 s, and old ladders follow an outage.
            request_timeout_ms=int(1000 * DEADLINE_S),
            max_batch_size=BATCH_BYTES,
            acks="all" if durable else 1,
        )

    async def _settle(
        self, transactional_id: str, partitions: list[TopicPartition], *, fenced: bool
    ) -> None:
        if not partitions:
            return
        shared = functools.partial(self._clients.shared, AIOKafkaConsumer)
        async with (
            shared(isolation_level="read_committed") as committed,
            shared(isolation_level="read_uncommitted") as uncommitted,
        ):
            hangs = HangingTransactions(
                self._bootstrap, transactional_id, partitions, committed, uncommitted
            )
            await hangs.settle(fenced=fenced)

    async def report_progress(self, group: str, positions: Mapping[Partition, int]) -> None:
        offsets = {TopicPartition(*partition): offset for partition, offset in positions.items()}
        async with (
            self._clients.shared(
                AIOKafkaConsumer, group_id=group, enable_auto_commit=False
            ) as consumer,
            deadline("committing group offsets"),
        ):
            if consumer.assignment() != offsets.keys():
                consumer.assign(list(offsets))
                consumer.pause(*offsets)
            await consumer.commit(offsets)


class _KafkaWriter:
    def __init__(self, producer: AIOKafkaProducer) -> None:
        self._producer = producer
        self._partition_counts: dict[str, int] = {}

    async def write(self, records: Sequence[Outgoing]) -> None:
        async with deadline("writing"):
            for sent in await self._send(records):
                await delivery(*sent)

    def _place(self, record: Outgoing) -> int:
        count = self._partition_counts[record.topic]
        return _hash(record.key) % count if record.key and count > 1 else 0

    async def _send(
        self, records: Sequence[Outgoing]
    ) -> list[tuple[Outgoing, int, asyncio.Future[Any]]]:
        """Send the records in whole batches, which costs far less than one at a time."""
        producer = self._producer
        counts = self._partition_counts
        if new := list({record.topic for record in records} - counts.keys()):
            # Asking together takes one metadata request, which shortens a handover.
            found = await asyncio.gather(*map(producer.partitions_for, new))
            counts.update(zip(new, map(len, found), strict=True))
        by_partition: dict[Partition, list[Outgoing]] = defaultdict(list)
        for record in records:
            by_partition[record.topic, self._place(record)].append(record)
        sends = []
        for (topic, number), its_records in by_partition.items():
            batch = producer.create_batch()
            for record in its_records:
                while batch.append(key=record.key, value=record.value, timestamp=None) is None:
                    sent = await producer.send_batch(batch, topic, partition=number)
                    sends.append((record, batch.size(), sent))
                    batch = producer.create_batch()
            sent = await producer.send_batch(batch, topic, partition=number)
            sends.append((record, batch.size(), sent))
        return sends


class _TransactionalWriter(_KafkaWriter):
    def __init__(self, producer: AIOKafkaProducer) -> None:
        super().__init__(producer)
        self._fuse = Fuse(producer)

    async def write(self, records: Sequence[Outgoing]) -> None:
        try:
            async with deadline("committing"):
                await self._producer.begin_transaction()
                # A commit would succeed even if one of its sends had failed.
                for sent in await self._send(records):
                    await delivery(*sent)
                await self._producer.commit_transaction()
        except BaseException as error:
            # Else aiokafka would go on with this transaction after we have given it up.
            unanswered, self._fuse.blown = self._fuse.blown, True
            if unanswered and isinstance(error, BusError):
                raise BusError("no answer from Kafka while committing") from error
            raise

    def _place(self, record: Outgoing) -> int:
        """Always partition 0: order holds only within a partition, and more may be added."""
        return 0


@functools.lru_cache(maxsize=8192)
def _hash(key: bytes) -> int:
    """A key's hash, as Kafka's own clients compute it to choose a partition."""
    return int(murmur2(key)) & 0x7FFFFFFF
