"""Standing by: following what a leader commits, until it has handed over or gone silent.

Clocks decide only when a process tries to lead. That two never both commit rests on the fence.
"""

import asyncio
from collections.abc import Callable
from typing import Protocol

from fxladder.bus import Bus, Extent, Partition, Reader
from fxladder.messages import Record

LOOKS_PER_LEASE = 20
MAX_PATIENCE_LEASES = 16


class Replica(Protocol):
    """A copy of what the leader has committed."""

    @property
    def handed_over(self) -> bool: ...

    def apply(self, records: list[Record]) -> None: ...


class Standby:
    def __init__(self, bus: Bus, topic: str, lease_s: float) -> None:
        self.waiting = False
        self.attempts = 0  # To lead, since this process last saw a leader hold on.
        self.heard_leader_s: float | None = None  # When, while waiting, it last saw a commit land.
        self._bus = bus
        self._topic = topic
        self._lease_s = lease_s

    async def extent(self, *, committed: bool = True) -> dict[Partition, Extent]:
        """The extent of the topic's first partition, which holds all that a leader commits."""
        extents = await self._bus.extents([self._topic], committed=committed)
        return {(self._topic, 0): extents[self._topic, 0]}

    async def wait_for_vacancy(
        self, replica: Replica, reader: Reader, after_each_look: Callable[[], None] = lambda: None
    ) -> None:
        """Keep the replica up to date, and return when there is no leader."""
        monotonic_s = asyncio.get_running_loop().time
        heard_s, self.heard_leader_s, self.waiting = monotonic_s(), None, True
        try:
            while True:
                # The loser of a race waits longer each time, which lets the winner commit.
                patience_s = self._lease_s * min(2**self.attempts, MAX_PATIENCE_LEASES)
                vacant = replica.handed_over and not self.attempts
                if vacant or monotonic_s() - heard_s > patience_s:
                    # The silence may have been ours: a pause, or a broker that was away.
                    extents = await self.extent()
                    if all(reader.positions[p] >= extent.end for p, extent in extents.items()):
                        self.attempts += 1
                        return
                if records := await reader.read(self._lease_s / LOOKS_PER_LEASE):
                    replica.apply(records)
                    self.heard_leader_s = heard_s = monotonic_s()
                    self.attempts = 0
                after_each_look()
        finally:
            self.waiting = False
