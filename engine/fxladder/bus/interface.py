"""What the services ask of a bus. Every call returns or fails within seconds."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from typing import NamedTuple, Protocol

from msgspec import Struct

from fxladder.messages import Record

STALL_S = 10.0
POLL_S = 0.01

Partition = tuple[str, int]


class BusError(Exception):
    """A bus call failed, or may have. The caller must start again from what the log holds."""


class Outgoing(Struct, frozen=True, gc=False):
    topic: str
    key: bytes | None
    value: bytes | None  # None deletes the key from a compacted topic.


class Extent(NamedTuple):
    """A partition's oldest offset, and the one after its newest."""

    start: int
    end: int


FOR_GOOD = -1  # The retention of a topic that is never cut.


class TopicSpec(NamedTuple):
    name: str
    partitions: int
    retention_ms: int | None  # None for a compacted topic.
    may_be_compacted: bool = False  # Only the newest record of each key matters.
    largest_value_bytes: int = 0  # Set if a value may be too large to share a batch.


class Reader(Protocol):
    """A reader of committed records."""

    @property
    def positions(self) -> Mapping[Partition, int]:
        """The next offset of each partition."""

    @property
    def behind(self) -> set[str]:
        """The topics in which the last read may have left records unread."""

    def lag(self, partition: Partition) -> int:
        """The count of unread offsets, committed or not, as of the log's last answer."""

    def age_s(self, topic: str) -> float:
        """The age such that everything committed to the topic before then is read or skipped.

        The time of the last read does not tell this, since a read may return records fetched long
        before.
        """

    def skip(self, partition: Partition, left: int) -> int:
        """Skip all but the last `left` committed offsets, and return how many were skipped."""

    async def read(self, timeout_s: float) -> list[Record]:
        """Return the waiting records, or the first within the timeout. No topic starves others."""


class Writer(Protocol):
    async def write(self, records: Sequence[Outgoing]) -> None:
        """Write records and wait until the log has them. A transactional write is atomic."""


class Bus(Protocol):
    async def ensure_topics(self, specs: Sequence[TopicSpec]) -> list[str]:
        """Create the missing topics, whose names are returned, and check the rest."""

    async def topic_names(self) -> set[str]:
        """Every topic that this user may see."""

    async def extents(
        self, topics: Sequence[str], *, committed: bool = True
    ) -> dict[Partition, Extent]: ...

    def reader(self, positions: Mapping[Partition, int]) -> AbstractAsyncContextManager[Reader]: ...

    def writer(
        self,
        transactional_id: str | None = None,
        *,
        topics: Sequence[str] = (),
        durable: bool = True,
    ) -> AbstractAsyncContextManager[Writer]:
        """Open a writer. A transactional one fences every earlier writer with the same id.

        A transactional writer opens only once no transaction hangs on `topics`, which must list all
        that it will write to. It writes to partition 0 of each, and is unusable after a failed
        write.

        A writer that is not `durable` does not wait for replicas, so a broker's crash may lose its
        last records.
        """

    async def report_progress(self, group: str, positions: Mapping[Partition, int]) -> None:
        """Tell lag monitors how far a group has read. No service reads these offsets back."""


async def read_until(
    reader: Reader, extents: Mapping[Partition, Extent], take: Callable[[list[Record]], object]
) -> None:
    """Read to the end of these extents, judged by position, as the last offset may be a marker."""
    clock = asyncio.get_running_loop().time
    positions, moved_s = dict(reader.positions), clock()
    while any(positions[partition] < extent.end for partition, extent in extents.items()):
        take(await reader.read(POLL_S))
        if positions != reader.positions:
            positions, moved_s = dict(reader.positions), clock()
        elif clock() - moved_s > STALL_S:
            topics = ", ".join(sorted({topic for topic, _ in extents}))
            raise BusError(f"cannot read to the end of {topics}; is a transaction open on it?")


async def read_tail(bus: Bus, topic: str, offsets: int) -> list[Record]:
    """The committed records among the last `offsets` of each partition."""
    extents = await bus.extents([topic])
    records: list[Record] = []
    async with bus.reader({p: max(e.start, e.end - offsets) for p, e in extents.items()}) as reader:
        await read_until(reader, extents, records.extend)
    return records
