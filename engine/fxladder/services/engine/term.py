"""One period of leadership: read, step the book, send ladders at once, commit the rest."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from time import perf_counter  # uvloop's own clock counts whole milliseconds.
from typing import TYPE_CHECKING, NoReturn

import structlog
from msgspec.structs import replace

from fxladder.book import Book, Output
from fxladder.bus import BusError, Outgoing, Reader, Writer
from fxladder.messages import Alarm, Position, Record, encode
from fxladder.runtime.conflation import Conflator
from fxladder.runtime.outbox import Outbox
from fxladder.runtime.steady_clock import SteadyClock, clock_alarm
from fxladder.services.engine.book_log import log_changes, log_events, log_status
from fxladder.services.engine.journal import Journal, Step, published
from fxladder.services.engine.resume import Cursors, advance, rates_passed_over
from fxladder.services.engine.store import Checkpoint, Owner, Store

if TYPE_CHECKING:
    from fxladder.services.engine.meters import Meters

MAX_UNCOMMITTED_BYTES = 4 << 20
RECORD_OVERHEAD_BYTES = 256  # Even an empty record makes a dead letter.
HEARTBEATS_PER_LEASE = 5
HOLD_POLL_S = 0.01
FAREWELL_S = 2.0

log = structlog.get_logger()


@dataclass
class Connections:
    inputs: Reader
    transactions: Writer
    owner: Owner
    quotes: Writer
    meters: "Meters | None"


class Term:
    def __init__(
        self,
        name: str,
        book: Book,
        store: Store,
        cursors: Cursors,
        connections: Connections,
        clock: SteadyClock,
    ) -> None:
        self._name = name
        self.book = book
        self._store = store
        self._cursors = cursors
        self.connections = connections
        self._clock = clock
        self._monotonic_s = asyncio.get_running_loop().time
        self._lease_s = book.desk.engine.lease_ms / 1000
        self._lease_ends_s = 0.0
        self._conflator = Conflator(connections.inputs, book.desk)
        self._conflator.note_gap(rates_passed_over(book.desk, store, cursors))
        self._hold: str | None = "starting"
        self._journal = Journal(book)
        self._ladders = Outbox()
        self._uncommitted: list[Outgoing] = []
        self._uncommitted_bytes = 0
        self._commit_now = asyncio.Event()
        self._has_room = asyncio.Event()
        self._committing: asyncio.Task[None] | None = None
        self.committed_offsets = dict(connections.inputs.positions)
        self.committed_position: Position | None = None

    @property
    def holds_lease(self) -> bool:
        return self._monotonic_s() < self._lease_ends_s

    async def read_forever(self) -> NoReturn:
        inputs, conflator = self.connections.inputs, self._conflator
        while True:
            await self._has_room.wait()
            wait_s = min(
                (self.book.wake_us - self._clock()) / 1e6,
                HOLD_POLL_S if self._hold else self._lease_s,
            )
            records = await conflator.read_fresh(max(wait_s, 1e-6))
            clock_step_us = self._watch_clock(records)
            hold = "catching_up" if conflator.behind else None
            if self._clock.undecided:
                hold = "clock_step"
            if not self.holds_lease:
                hold = "no_lease"
            if records or hold != self._hold or self._clock() >= self.book.wake_us:
                self._step(records, hold, clock_step_us)
            for partition, cursor in self._cursors.items():
                cursor.next_offset = inputs.positions[partition]

    async def send_ladders_forever(self) -> NoReturn:
        await self._ladders.send_forever(self)

    async def write(self, records: Sequence[Outgoing]) -> None:
        """Send ladders, unless the lease ran out while they waited: their withdrawals follow."""
        if not self._withdraw_at_end_of_lease():
            sending, meters = self.connections.quotes.write(records), self.connections.meters
            await (meters.time_ladders(sending, self._clock) if meters else sending)

    async def watch_lease_forever(self) -> NoReturn:
        """Apart from the reading, which may itself be waiting for the bus or for a commit."""
        while True:
            await asyncio.sleep(max(self._lease_ends_s - self._monotonic_s(), HOLD_POLL_S))
            self._withdraw_at_end_of_lease()

    async def commit_forever(self) -> NoReturn:
        """Commit orders at once, other work every `commit_ms`, and a heartbeat when idle."""
        interval_s = self.book.desk.engine.commit_ms / 1000
        heartbeat_due_s = 0.0
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(interval_s):
                    await self._commit_now.wait()
            has_work = self._commit_now.is_set() or self._journal.steps
            if has_work or self._monotonic_s() >= heartbeat_due_s:
                heartbeat_due_s = self._monotonic_s() + self._lease_s / HEARTBEATS_PER_LEASE
                await self.commit()

    async def commit(self, *, handing_over: bool = False) -> None:
        """Make all the steps so far durable, with all that they gave, in one transaction."""
        book, started_s, timed_from_s = self.book, self._monotonic_s(), perf_counter()
        leader = None if handing_over else self._name
        cursors, trades = list(self._cursors.values()), book.desk.topic("client-trades")
        booked_to = {each.partition: each.next_offset for each in cursors if each.topic == trades}
        position = replace(
            book.position(), ts_us=self._clock(), leader=leader, trade_offsets=booked_to
        )
        checkpoint = Checkpoint(
            book.state,
            cursors,
            handing_over,
            book.dedup.page_count,
            self.connections.owner,
        )
        offsets = {partition: cursor.next_offset for partition, cursor in self._cursors.items()}
        records = [
            *self._uncommitted,
            Outgoing(book.desk.topic("positions"), book.desk.book.encode(), encode(position)),
            *self._journal.close_entry(),
            *self._store.changes(checkpoint, book.coefficients),
        ]
        self._uncommitted, self._uncommitted_bytes = [], 0
        self._commit_now.clear()
        self._has_room.set()
        # Shielded, so that a stop lets it finish and can still hand over after it.
        self._committing = asyncio.create_task(self.connections.transactions.write(records))
        await asyncio.shield(self._committing)
        self._lease_ends_s = started_s + self._lease_s
        log_changes(self.committed_position, position)
        self.committed_offsets, self.committed_position = offsets, position
        if meters := self.connections.meters:
            meters.commit_s.observe(perf_counter() - timed_from_s)

    async def end(self, *, handing_over: bool) -> None:
        """Withdraw every ladder and, if asked, commit so that a standby need not wait."""
        try:
            async with asyncio.timeout(FAREWELL_S):
                # A term that never committed may be above the real leader's, and would mask it.
                if self._lease_ends_s:
                    self._step([], "shutdown" if handing_over else "no_lease")
                    await self._ladders.flush(self.connections.quotes)
                if handing_over and self._committing:
                    await self._committing
                    await self.commit(handing_over=True)
                    log.info("handed_over")
        except (BusError, TimeoutError):
            log.warning("left_without_farewell", effect="the ladders will expire by themselves")
        finally:
            if self._committing:
                self._committing.cancel()

    def raise_alarm(self, alarm: Alarm) -> None:
        output = Output({}, events=[alarm])
        self._uncommitted += published(self.book.desk, output)[1]
        log_events(output)
        if meters := self.connections.meters:
            meters.note_alarm(alarm)

    def _withdraw_at_end_of_lease(self) -> bool:
        if due := self._hold != "no_lease" and not self.holds_lease:
            self._step([], "no_lease")
        return due

    def _watch_clock(self, records: list[Record]) -> int:
        """Raise an alarm if the wall clock has stepped. Returns the step for the book to make."""
        clock, now_us = self._clock, self._clock()
        for step_us in clock.take_steps_us():
            self.raise_alarm(clock_alarm(self._name, step_us, now_us))
        if not clock.wall_ahead_us or self.connections.inputs.behind:  # A backlog's stamps are old.
            return 0
        return clock.follow_rates(records, self.book.desk)

    def _step(self, records: list[Record], hold: str | None, clock_step_us: int = 0) -> None:
        if clock_step_us:
            self.book = self.book.after_clock_step(clock_step_us)
        now_us, timed_from_s = self._clock(), perf_counter()
        before = self.book.withdrawn_for, self.book.halts
        output = self.book.step(now_us, records, hold)
        self._hold = hold
        ladders, rest = published(self.book.desk, output)
        if ladders:
            self._ladders.put(*ladders)
        self._uncommitted += rest
        self._journal.add(
            Step(now_us, hold, records, output.recalled, clock_step_us), ladders + rest
        )
        advance(self._cursors, records)

        self._uncommitted_bytes += sum([len(r.value) + RECORD_OVERHEAD_BYTES for r in records])
        if self._uncommitted_bytes > MAX_UNCOMMITTED_BYTES:
            self._has_room.clear()
            self._commit_now.set()
        if output.orders:
            self._commit_now.set()
        if before != (after := (self.book.withdrawn_for, self.book.halts)):
            log_status(*after)
        if output.dead_letters or output.events:
            log_events(output)
        if meters := self.connections.meters:
            meters.note_step(perf_counter() - timed_from_s, output, self._conflator.take_skipped())
