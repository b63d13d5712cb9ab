"""One period of leadership: read, step the book, send ladders at once, commit the rest."""

import asyncio
from collections.abc import Sequence
from time import perf_counter
from typing import TYPE_CHECKING, NoReturn

from msgspec.structs import replace

from fxladder.book import Book, Output
from fxladder.book.ledger.blotter import booked
from fxladder.bus import Outgoing
from fxladder.desk.value_dates import Calendar
from fxladder.messages import Alarm, Position, Record, encode
from fxladder.runtime.committer import Commit, Committer, Connections
from fxladder.runtime.conflation import Conflator
from fxladder.runtime.outbox import Outbox
from fxladder.runtime.steady_clock import SteadyClock
from fxladder.services.engine.book_log import log_changes, log_events, log_status
from fxladder.services.engine.journal import Journal, Step, published
from fxladder.services.engine.resume import Cursors, advance, rates_passed_over
from fxladder.services.engine.store import Checkpoint, Store

if TYPE_CHECKING:
    from fxladder.services.engine.meters import Meters

MAX_UNCOMMITTED_BYTES = 4 << 20
RECORD_OVERHEAD_BYTES = 256  # Even an empty record makes a dead letter.
HOLD_POLL_S = 0.01


class Term(Committer):
    def __init__(
        self,
        name: str,
        book: Book,
        store: Store,
        cursors: Cursors,
        connections: Connections,
        clock: SteadyClock,
        meters: "Meters | None",
    ) -> None:
        super().__init__(name, book.desk, connections, clock)
        self.book = book
        self.owner = store.owner
        self._store = store
        self._cursors = cursors
        self._meters = meters
        self._conflator = Conflator(self.inputs, book.desk)
        self._conflator.note_gap(rates_passed_over(book.desk, store, cursors))
        self._hold: str | None = "starting"
        self._journal = Journal(book)
        self._ladders = Outbox()
        self._uncommitted: list[Outgoing] = []
        self._uncommitted_bytes = 0
        self._calendar = Calendar(book.desk)
        self._has_room = asyncio.Event()
        self._applied_offsets = self.committed_offsets = dict(self.inputs.positions)
        self.committed_position: Position | None = None

    async def read_forever(self) -> NoReturn:
        conflator = self._conflator
        while True:
            await self._has_room.wait()
            wait_s = min(
                (self.book.wake_us - self._clock()) / 1e6,
                HOLD_POLL_S if self._hold else self._lease_s,
            )
            records = await conflator.read_fresh(max(wait_s, 1e-6))
            clock_step_us = self.watch_clock(records)
            hold = "catching_up" if conflator.behind else None
            if self._clock.undecided:
                hold = "clock_step"
            if not self.holds_lease:
                hold = "no_lease"
            if records or hold != self._hold or self._clock() >= self.book.wake_us:
                self._step(records, hold, clock_step_us)
            self._applied_offsets = dict(self.inputs.positions)

    async def send_ladders_forever(self) -> NoReturn:
        await self._ladders.send_forever(self)

    async def write(self, records: Sequence[Outgoing]) -> None:
        """Send the outbox's ladders. If the lease has run out, queue withdrawals instead."""
        if not self._withdraw_at_end_of_lease():
            sending, meters = self._direct.write(records), self._meters
            await (meters.time_ladders(sending, self._clock) if meters else sending)

    async def watch_lease_forever(self) -> NoReturn:
        """Withdraw the ladders when the lease ends, even if reading is blocked at the time."""
        while True:
            await asyncio.sleep(max(self._lease_ends_s - self._monotonic_s(), HOLD_POLL_S))
            self._withdraw_at_end_of_lease()

    def has_work(self) -> bool:
        return bool(self._journal.steps)

    def prepare(self, *, handing_over: bool) -> Commit:
        """The steps so far, with their output, the position and the book's state."""
        book, offsets, timed_from_s = self.book, self._applied_offsets, perf_counter()
        advance(self._cursors, offsets, [step.records for step in self._journal.steps])
        leader = None if handing_over else self._name
        cursors, trades = list(self._cursors.values()), book.desk.topic("client-trades")
        booked_to = {each.partition: each.next_offset for each in cursors if each.topic == trades}
        position = replace(
            book.position(), ts_us=self._clock(), leader=leader, trade_offsets=booked_to
        )
        pages = book.dedup.page_count
        checkpoint = Checkpoint(book.state, cursors, handing_over, pages, self.owner)
        records = [
            *self._uncommitted,
            Outgoing(book.desk.topic("positions"), book.desk.book.encode(), encode(position)),
            *self._journal.close_entry(book),
            *self._store.changes(checkpoint, book.coefficients, book.settlements),
        ]
        self._uncommitted, self._uncommitted_bytes = [], 0
        self._has_room.set()

        async def after_commit() -> None:
            log_changes(self.committed_position, position)
            self.committed_offsets, self.committed_position = offsets, position
            if self._meters:
                self._meters.note_commit(perf_counter() - timed_from_s)

        return Commit(records, after_commit)

    async def withdraw(self, *, handing_over: bool) -> None:
        # A term that never committed may have a higher number than the leader's, and would mask it.
        if self._lease_ends_s:
            self._step([], "shutdown" if handing_over else "no_lease")
            await self._ladders.flush(self._direct)

    def raise_alarm(self, alarm: Alarm) -> None:
        super().raise_alarm(alarm)
        self._uncommitted += published(self.book.desk, Output({}, events=[alarm]))[1]
        if self._meters:
            self._meters.note_alarm(alarm)

    def _booked(self, output: Output, now_us: int) -> list[Outgoing]:
        topic = self.book.desk.topic("deals")
        messages = [booked(change, now_us, self._calendar) for change in output.changes]
        return [Outgoing(topic, None, encode(message)) for message in messages if message]

    def _withdraw_at_end_of_lease(self) -> bool:
        if due := self._hold != "no_lease" and not self.holds_lease:
            self._step([], "no_lease")
        return due

    def _step(self, records: list[Record], hold: str | None, clock_step_us: int = 0) -> None:
        """Step the book and queue its ladders. The digest and cursors wait for the commit."""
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
        if output.changes:
            self._uncommitted += self._booked(output, now_us)
        self._journal.add(
            Step(now_us, hold, records, output.recalled, clock_step_us), ladders + rest
        )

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
        if meters := self._meters:
            meters.note_step(perf_counter() - timed_from_s, output, self._conflator.take_skipped())
