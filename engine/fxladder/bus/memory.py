"""An in-process log, for demos and simulations."""

import asyncio
import math
import zlib
from bisect import bisect_left
from collections import Counter
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from operator import attrgetter

from msgspec.structs import astuple

from fxladder.bus.interface import BusError, Extent, Outgoing, Partition, TopicSpec
from fxladder.messages import Record

_offset = attrgetter("offset")


@dataclass
class _Partition:
    compacted: bool
    start: int = 0
    end: int = 0
    records: list[Record] = field(default_factory=list)
    readers: list["_MemoryReader"] = field(default_factory=list)

    def since(self, offset: int) -> list[Record]:
        return self.records[bisect_left(self.records, offset, key=_offset) :]

    def clean(self, kept: int) -> None:
        """Delete or compact all but the newest records."""
        old, self.records = self.records[:-kept], self.records[-kept:]
        if self.compacted:
            newest = {record.key: record for record in old}.values()
            self.records[:0] = sorted((r for r in newest if r.value), key=_offset)
        else:
            self.start = self.records[0].offset


class MemoryBus:
    """An in-process bus. A partition keeps at least its last `kept_records`, and at most double."""

    def __init__(self, kept_records: int = 5000) -> None:
        self._kept_records = kept_records
        self._topics: dict[str, list[_Partition]] = {}
        self._epochs = Counter[str]()

    async def ensure_topics(self, specs: Sequence[TopicSpec]) -> list[str]:
        missing = [spec for spec in specs if spec.name not in self._topics]
        for spec in missing:
            compacted = spec.retention_ms is None
            self._topics[spec.name] = [_Partition(compacted) for _ in range(spec.partitions)]
        return [spec.name for spec in missing]

    async def topic_names(self) -> set[str]:
        return set(self._topics)

    async def extents(
        self, topics: Sequence[str], *, committed: bool = True
    ) -> dict[Partition, Extent]:
        return {
            (topic, number): Extent(log.start, log.end)
            for topic in topics
            for number, log in enumerate(self._logs(topic))
        }

    @asynccontextmanager
    async def reader(self, positions: Mapping[Partition, int]) -> AsyncIterator["_MemoryReader"]:
        logs = {(topic, number): self._logs(topic)[number] for topic, number in positions}
        reader = _MemoryReader(logs, dict(positions))
        for log in logs.values():
            log.readers.append(reader)
        try:
            yield reader
        finally:
            for log in logs.values():
                log.readers.remove(reader)

    @asynccontextmanager
    async def writer(
        self,
        transactional_id: str | None = None,
        *,
        topics: Sequence[str] = (),
        durable: bool = True,
    ) -> AsyncIterator["_MemoryWriter"]:
        if transactional_id:
            self._epochs[transactional_id] += 1
        yield _MemoryWriter(self, transactional_id or "", self._epochs[transactional_id or ""])

    async def report_progress(self, group: str, positions: Mapping[Partition, int]) -> None:
        """Do nothing, since no monitor watches an in-process log."""

    def append(
        self, records: Sequence[Outgoing], transactional_id: str = "", epoch: int = 0
    ) -> None:
        if self._epochs[transactional_id] != epoch:
            raise BusError("fenced by another leader")
        for topic, key, value in map(astuple, records):
            logs = self._logs(topic)
            number = zlib.crc32(key) % len(logs) if key and not transactional_id else 0
            log = logs[number]
            log.records.append(Record(topic, number, log.end, key, value or b""))
            log.end += 1
            if log.end % self._kept_records == 0:
                log.clean(self._kept_records)
            for reader in log.readers:
                reader.wake()

    def _logs(self, topic: str) -> list[_Partition]:
        try:
            return self._topics[topic]
        except KeyError:
            raise BusError(f"topic {topic} does not exist") from None


@dataclass
class _MemoryWriter:
    bus: MemoryBus
    transactional_id: str
    epoch: int

    async def write(self, records: Sequence[Outgoing]) -> None:
        self.bus.append(records, self.transactional_id, self.epoch)


class _MemoryReader:
    def __init__(self, logs: dict[Partition, _Partition], positions: dict[Partition, int]) -> None:
        self.positions = positions
        self.behind = {topic for topic, _ in positions}
        self._logs = logs
        self._monotonic_s, self._taken_s = asyncio.get_running_loop().time, -math.inf
        self._waiter: asyncio.Future[None] | None = None

    def lag(self, partition: Partition) -> int:
        return self._logs[partition].end - self.positions[partition]

    def age_s(self, topic: str) -> float:
        return self._monotonic_s() - self._taken_s

    def skip(self, partition: Partition, left: int) -> int:
        skipped = max(self.lag(partition) - left, 0)
        self.positions[partition] += skipped
        return skipped

    def wake(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    async def read(self, timeout_s: float) -> list[Record]:
        if not (records := self._take()):
            loop = asyncio.get_running_loop()
            self._waiter = loop.create_future()
            timer = loop.call_later(timeout_s, self.wake)
            try:
                await self._waiter
            finally:
                timer.cancel()
            records = self._take()
        self.behind = set()
        return records

    def _take(self) -> list[Record]:
        records, self._taken_s = [], self._monotonic_s()
        for partition, log in self._logs.items():
            position = self.positions[partition]
            if position != log.end:
                if not log.start <= position < log.end:
                    raise BusError(f"{partition[0]} no longer holds offset {position}")
                records += log.since(position)
                self.positions[partition] = log.end
        return records
