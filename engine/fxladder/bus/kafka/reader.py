"""A Kafka reader, which also tracks the topics that may have unread records."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass

import structlog
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError

from fxladder.bus.interface import BusError, Partition
from fxladder.bus.kafka.clients import DEADLINE_S, bus_errors, deadline
from fxladder.bus.kafka.internals import FetchTimes
from fxladder.messages import Record

MAX_RECORDS = 4000  # Bounds one step of the book, and so how long it can hold up a heartbeat.
UNSURE_AFTER_S = 2.0
BREATH_S = 0.001
UNREADABLE = b"(unreadable: a header key in this record's batch is not UTF-8)"
EMPTIED_MARKER = "Control batch did not contain any records"

log = structlog.get_logger()


class _EmptiedMarker(Exception):
    """Compaction left only the header of a transaction's marker, which aiokafka cannot pass."""


@dataclass
class _StallTimer:
    """How long a value has been unchanged, counting only time spent waiting for the broker."""

    value: object = None
    for_s: float = 0.0

    def note(self, value: object, waited_s: float) -> float:
        self.for_s = self.for_s + waited_s if value == self.value else 0.0
        self.value = value
        return self.for_s


class KafkaReader:
    def __init__(
        self,
        consumer: AIOKafkaConsumer,
        positions: Mapping[Partition, int],
        next_record: Callable[[TopicPartition, int, int], Awaitable[int]],
    ) -> None:
        self.positions = dict(positions)
        self.behind = {topic for topic, _ in positions}
        self._consumer = consumer
        self._next_record = next_record
        self._fetches = FetchTimes(consumer)
        self._watches = {TopicPartition(*p): (_StallTimer(), _StallTimer()) for p in positions}
        consumer.assign(list(self._watches))
        self._rewind()

    def lag(self, partition: Partition) -> int:
        end: int = self._consumer.highwater(TopicPartition(*partition)) or 0
        return max(end - self.positions[partition], 0)

    def age_s(self, topic: str) -> float:
        begun_s = min(
            self._fetches.begun_s(p, n) for p, n in self.positions.items() if p[0] == topic
        )
        return time.monotonic() - begun_s

    def skip(self, partition: Partition, left: int) -> int:
        end: int = self._consumer.last_stable_offset(TopicPartition(*partition)) or 0
        if skipped := max(end - left - self.positions[partition], 0):
            self.positions[partition] += skipped
            self._consumer.seek(TopicPartition(*partition), self.positions[partition])
        return skipped

    async def read(self, timeout_s: float) -> list[Record]:
        if self.behind:
            # `getmany` does not yield while it has records, which would starve a commit.
            await asyncio.sleep(BREATH_S)
        started_s, timeout_s = time.monotonic(), min(max(timeout_s, 0.001), UNSURE_AFTER_S)
        with bus_errors("reading"):
            try:
                # The second call takes a fetch that landed together with the timeout, which would
                # otherwise pass for a backlog.
                records = await self._fetch(timeout_s) or await self._fetch(0)
                if len(records) == MAX_RECORDS:  # So that no trade waits behind a run of rates.
                    others = [p for p in self._watches if p.topic != records[-1].topic]
                    records += await self._fetch(0, *others) if others else []
            except (UnicodeDecodeError, _EmptiedMarker):
                records = await self._fetch_past_obstacle()
            waited_s = min(time.monotonic() - started_s, timeout_s)
            for partition in self._watches:
                self.positions[partition] = await self._consumer.position(partition)
        self.behind = {p.topic for p in self._watches if self._is_behind(p, waited_s)}
        return records

    def _is_behind(self, partition: TopicPartition, waited_s: float) -> bool:
        consumer, (answers, hidden) = self._consumer, self._watches[partition]
        # An outage raises nothing, but a healthy broker answers even an empty fetch.
        silent_s = answers.note(consumer.last_poll_timestamp(partition), waited_s)
        if silent_s > DEADLINE_S:
            raise BusError(f"no answer from Kafka about {partition.topic} for {DEADLINE_S:g} s")
        end = consumer.last_stable_offset(partition)
        if end is None:
            return True
        # One producer's open transaction hides all that any producer has written since.
        hidden_s = hidden.note(end, waited_s if consumer.highwater(partition) > end else 0)
        if hidden_s > UNSURE_AFTER_S:
            cause = f"a transaction is open on {partition.topic}[{partition.partition}] at {end}"
            log.warning("waiting", cause=cause)
        return bool(self.positions[partition] < end) or max(silent_s, hidden_s) > UNSURE_AFTER_S

    async def _fetch(
        self, timeout_s: float, *only: TopicPartition, most: int = MAX_RECORDS
    ) -> list[Record]:
        try:
            batches: dict[TopicPartition, list[ConsumerRecord]] = await self._consumer.getmany(
                *only, timeout_ms=1000 * timeout_s, max_records=most
            )
        except KafkaError as error:
            if EMPTIED_MARKER in error.args:
                raise _EmptiedMarker from error
            raise
        return [
            Record(r.topic, r.partition, r.offset, r.key, r.value or b"")
            for batch in batches.values()
            for r in batch
        ]

    async def _fetch_past_obstacle(self) -> list[Record]:
        """Read up to what aiokafka cannot parse, and skip it. A bad record reads as a note."""
        consumer, records = self._consumer, list[Record]()
        self._rewind()
        async with deadline("reading"):
            for partition in self._watches:
                end = consumer.last_stable_offset(partition) or 0
                while (offset := await consumer.position(partition)) < end:
                    try:
                        records += await self._fetch(0.1, partition, most=1)
                    except _EmptiedMarker:
                        # No committed record is left before the marker, but a long gap may be.
                        consumer.seek(
                            partition, await self._next_record(partition, offset + 1, end)
                        )
                        return records
                    except UnicodeDecodeError:
                        consumer.seek(partition, offset + 1)
                        return [
                            *records,
                            Record(partition.topic, partition.partition, offset, None, UNREADABLE),
                        ]
                    if len(records) >= MAX_RECORDS:
                        return records
        return records

    def _rewind(self) -> None:
        for partition in self._watches:
            self._consumer.seek(partition, self.positions[partition])
