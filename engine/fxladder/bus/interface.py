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
    """The bus did not do what was asked, or may not have. Start again from what the log says."""


class Outgoing(Struct, frozen=True, gc=False):
    topic: str
    key: bytes | None
    value: bytes | None  # None deletes the key from a compacted topic.


class Extent(NamedTuple):
    """A partition's oldest offset, and the one after its newest."""

    start: int
    end: int


class TopicSpec(NamedTuple):
    name: str
    partitions: int
    retention_ms: int | None  # None for a compacted topic.
    may_be_compacted: bool = False  # Only the newest record of each key matters.
    largest_value_bytes: int = 0  # If one may be too large to share a batch.


class Reader(Protocol):
    """Reads committed records only."""

    @property
    def positions(self) -> Mapping[Partition, int]:
        """The next offset of each partition."""

    @property
    def behind(self) -> set[str]:
        """The topics in which the last read may have left records unread."""

    def lag(self, partition: Partition) -> int:
        """The offsets still unread, committed or not, when the log was last heard from."""

    def age_s(self, topic: str) -> float:
        """All that was committed to the topic this long ago has been read, or skipped.

        A read may return what was fetched long before it, so its own time proves nothing.
        """

    def skip(self, partition: Partition, left: int) -> int:
        """Pass over all but the last `left` committed offsets, and return how many that was."""

    async def read(self, timeout_s: float) -> list[Record]:
        """What is waiting, or else what comes first within the time. No topic crowds others out."""


class Writer(Protocol):
    async def write(self, records: Sequence[Outgoing]) -> None:
        """Return once the log has them. A transactional writer's appear together or not at all."""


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
        """Opening a transactional writer fences every earlier one with the same id.

        It opens only once no transaction hangs on `topics`, which are all that it will write to.
        It writes to partition 0 of each, and is of no more use after a write that failed.
        One that is not `durable` does not wait for copies, so a broker's crash may lose its last.
        """

    async def report_progress(self, group: str, positions: Mapping[Partition, int]) -> None:
        """Tell lag monitors how far a group has read. Nothing of ours reads this back."""


async def read_until(
    reader: Reader, extents: Mapping[Partition, Extent], take: Callable[[list[Record]], object]
) -> None:
    """Read to the end of these extents, by position: the last offset is often only a marker."""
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
