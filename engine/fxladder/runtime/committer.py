"""What every term of leadership does: commit, hold the lease, watch the clock, and hand over."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import NamedTuple, NoReturn

import structlog

from fxladder.bus import BusError, Outgoing, Reader, Writer
from fxladder.desk import Desk
from fxladder.messages import Alarm, Record
from fxladder.runtime.clock import monotonic_clock
from fxladder.runtime.steady_clock import SteadyClock, log_alarm

HEARTBEATS_PER_LEASE = 5
FAREWELL_S = 2.0

log = structlog.get_logger()


class Connections(NamedTuple):
    inputs: Reader
    transactions: Writer
    direct: Writer  # For what is sent outside the transactions.


class Commit(NamedTuple):
    """One transaction's records, and what may be done only once they are stored."""

    records: list[Outgoing]
    after_commit: Callable[[], Awaitable[None]]


class Committer(ABC):
    """The base of a service's term. Each commit renews the lease, counted from its start."""

    def __init__(self, name: str, desk: Desk, connections: Connections, clock: SteadyClock) -> None:
        self.inputs, self._transactions, self._direct = connections
        self._name = name
        self._desk = desk
        self._clock = clock
        self._monotonic_s = monotonic_clock()
        self._lease_s = desk.engine.lease_ms / 1000
        self._lease_ends_s = 0.0  # Until the first commit.
        self._commit_now = asyncio.Event()
        self._committing: asyncio.Task[None] | None = None

    @abstractmethod
    def prepare(self, *, handing_over: bool) -> Commit:
        """Take all that has been decided since the last commit."""

    @abstractmethod
    async def withdraw(self, *, handing_over: bool) -> None:
        """Stop serving, because the term is ending."""

    def has_work(self) -> bool:
        """Whether anything that is not urgent waits for a commit."""
        return False

    def raise_alarm(self, alarm: Alarm) -> None:
        log_alarm(alarm)

    @property
    def holds_lease(self) -> bool:
        return self._monotonic_s() < self._lease_ends_s

    async def commit(self, *, handing_over: bool = False) -> None:
        """Store all that has been decided, in one transaction."""
        if self._committing:
            await self._committing
        # Shielded, so that a stop lets it finish and can still hand over after it.
        self._committing = asyncio.create_task(self._commit(handing_over))
        await asyncio.shield(self._committing)

    async def commit_forever(self, interval_s: float) -> NoReturn:
        """Commit when `_commit_now` is set, and at each interval with work or a heartbeat due."""
        heartbeat_due_s = 0.0
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(interval_s):
                    await self._commit_now.wait()
            now_s = self._monotonic_s()
            if self._commit_now.is_set() or self.has_work() or now_s >= heartbeat_due_s:
                heartbeat_due_s = now_s + self._lease_s / HEARTBEATS_PER_LEASE
                await self.commit()

    async def end(self, *, handing_over: bool) -> None:
        """Withdraw and, if handing over, make a last commit so that a standby need not wait."""
        try:
            async with asyncio.timeout(FAREWELL_S):
                await self.withdraw(handing_over=handing_over)
                if handing_over:
                    await self.commit(handing_over=True)
                    log.info("handed_over")
        except (BusError, TimeoutError):
            effect = "prices will expire by themselves, and a standby will wait out the lease"
            log.warning("left_without_farewell", effect=effect)
        finally:
            if self._committing:
                self._committing.cancel()

    def watch_clock(self, records: list[Record]) -> int:
        """Report any step of the wall clock. Returns the step taken, if these rates confirm it."""
        for alarm in self._clock.take_alarms():
            self.raise_alarm(alarm)
        if not self._clock.wall_ahead_us or self.inputs.behind:  # A backlog's stamps are old.
            return 0
        return self._clock.follow_rates(records, self._desk)

    async def _commit(self, handing_over: bool) -> None:
        started_s = self._monotonic_s()
        self._commit_now.clear()
        records, after_commit = self.prepare(handing_over=handing_over)
        await self._transactions.write(records)
        self._lease_ends_s = started_s + self._lease_s
        await after_commit()
