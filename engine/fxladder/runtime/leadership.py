"""A role that one process leads at a time: standing by, fencing, leading and handing over.

Clocks decide only when a process tries to lead. The fence ensures that two never both commit.
"""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any, Generic, TypeVar

import structlog

from fxladder.bus import Bus, Extent, Partition, Reader, Writer, read_until
from fxladder.desk import Desk
from fxladder.messages import Alarm
from fxladder.runtime.clock import Clock, monotonic_clock
from fxladder.runtime.committer import Committer
from fxladder.runtime.steady_clock import SteadyClock, log_alarm
from fxladder.runtime.stored import StateTopic
from fxladder.runtime.tasks import persistently

LOOKS_PER_LEASE = 20
MAX_PATIENCE_LEASES = 16
RACE_WON_AFTER_S = 5.0

Term = TypeVar("Term", bound=Committer)
Fence = Callable[[str, Sequence[str]], Awaitable[Writer]]  # Takes a transactional id and topics.

log = structlog.get_logger()


class Role(ABC, Generic[Term]):
    """A service that stands by until its role is vacant, and then leads until the bus fails."""

    clock: SteadyClock  # Set by `run`, since it needs the event loop.

    def __init__(self, desk: Desk, bus: Bus, wall: Clock, name: str) -> None:
        self.desk = desk
        self.term: Term | None = None  # Set from the term's first commit until it ends.
        self._bus = bus
        self._wall = wall
        self._name = name
        self._is_standing_by = False
        self._attempts = 0  # Takeovers tried since this process last saw a stable leader.
        self._heard_leader_s: float | None = None  # When this standby last saw a commit.
        self._fenced_at: dict[Partition, Extent] = {}

    @abstractmethod
    async def take_over(self, stack: AsyncExitStack) -> Term:
        """Call `stand_by`, fence, and build a term. The stack is closed after the term ends."""

    @abstractmethod
    async def serve(self, term: Term) -> None:
        """Do the leader's work. The term has made its first commit."""

    def raise_standby_alarm(self, alarm: Alarm) -> None:
        """Log an alarm, since a standby cannot publish one."""
        log_alarm(alarm)

    @property
    def is_leading(self) -> bool:
        return self.term is not None

    def unready_because(self) -> str | None:
        """Why the service is not ready; None for a leader, or a standby that has caught up."""
        if self.term:
            return None if self.term.holds_lease else "it has no recent commit, and so no lease"
        return None if self._is_standing_by else "it is waiting for Kafka, or reading its state"

    async def run(self) -> None:
        """Serve until cancelled. After any failure, start again from the state topic."""
        self.clock = SteadyClock(self._name, self._wall, monotonic_clock())
        await persistently(self._lead)

    @asynccontextmanager
    async def stand_by(self, state: StateTopic[Any], stack: AsyncExitStack) -> AsyncIterator[Fence]:
        """Follow the state until the role is vacant, and then give the function that fences.

        That function deposes any leader, reads the rest of the state, and returns the writer.
        """

        async def fence(transactional_id: str, topics: Sequence[str]) -> Writer:
            opening = self._bus.writer(transactional_id=transactional_id, topics=topics)
            transactions = await stack.enter_async_context(opening)
            # Only after the fence is the end of the state final.
            self._fenced_at = await self._extent(state, committed=False)
            await read_until(reader, self._fenced_at, state.apply)
            return transactions

        extents = await self._extent(state)
        async with self._bus.reader({p: extent.start for p, extent in extents.items()}) as reader:
            await read_until(reader, extents, state.apply)
            log.info("standing_by", **state.summary())
            self._is_standing_by = True
            try:
                await self._wait_for_vacancy(state, reader)
            finally:
                self._is_standing_by = False
            yield fence

    async def has_rival_committed(self, state: StateTopic[Any]) -> bool:
        """Whether the state topic has grown since our fence. Ask before the first commit."""
        latest = await self._extent(state, committed=False)
        return any(latest[p].end != extent.end for p, extent in self._fenced_at.items())

    async def _lead(self) -> None:
        monotonic_s = asyncio.get_running_loop().time
        async with AsyncExitStack() as stack:
            term = await self.take_over(stack)
            began_s, stopping = None, False
            try:
                await term.commit()
                self.term, began_s = term, monotonic_s()
                await self.serve(term)
            except asyncio.CancelledError:
                stopping = True
                raise
            finally:
                self.term = None
                if began_s is not None and monotonic_s() - began_s >= RACE_WON_AFTER_S:
                    self._attempts = 0
                await term.end(handing_over=stopping)

    async def _wait_for_vacancy(self, state: StateTopic[Any], reader: Reader) -> None:
        """Keep the state up to date, until the leader hands over or is silent for a lease."""
        monotonic_s, lease_s = asyncio.get_running_loop().time, self.desk.engine.lease_ms / 1000
        heard_s, self._heard_leader_s = monotonic_s(), None
        while True:
            # The loser of a race waits longer each time, which lets the winner commit.
            patience_s = lease_s * min(2**self._attempts, MAX_PATIENCE_LEASES)
            vacant = state.handed_over and not self._attempts
            if vacant or monotonic_s() - heard_s > patience_s:
                # This process may only have missed the commits, in a pause or an outage.
                extents = await self._extent(state)
                if all(reader.positions[p] >= extent.end for p, extent in extents.items()):
                    self._attempts += 1
                    return
            if records := await reader.read(lease_s / LOOKS_PER_LEASE):
                state.apply(records)
                self._heard_leader_s = heard_s = monotonic_s()
                self._attempts = 0
            for alarm in self.clock.take_alarms():
                self.raise_standby_alarm(alarm)

    async def _extent(
        self, state: StateTopic[Any], *, committed: bool = True
    ) -> dict[Partition, Extent]:
        """The extent of the topic's first partition, which holds all that a leader commits."""
        extents = await self._bus.extents([state.topic], committed=committed)
        return {(state.topic, 0): extents[state.topic, 0]}
