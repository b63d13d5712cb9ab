"""The engine's role: how it takes a book over from the last leader."""

import asyncio
from contextlib import AsyncExitStack
from typing import TYPE_CHECKING, NoReturn

import structlog

from fxladder.book import Book, BookState, warm_kernels
from fxladder.bus import Bus, BusError
from fxladder.desk import Desk, micros
from fxladder.desk.schema import Channel
from fxladder.errors import UserError
from fxladder.messages import Alarm
from fxladder.runtime.clock import Clock
from fxladder.runtime.committer import Connections
from fxladder.runtime.leadership import Role
from fxladder.runtime.steady_clock import SMALLEST_STEP_US
from fxladder.runtime.tasks import race
from fxladder.services.engine.resume import resume
from fxladder.services.engine.store import Store
from fxladder.services.engine.term import Term
from fxladder.services.topics import topic_specs, until_partitions_are_added

if TYPE_CHECKING:  # An engine without a port need not load Prometheus's client.
    from fxladder.services.engine.meters import Meters

PROGRESS_S = 5.0
LARGEST_SKEW_US = 60_000_000
TRANSACTIONAL: tuple[Channel, ...] = (
    "hedge-orders",
    "positions",
    "deals",
    "events",
    "dead-letters",
    "journal",
    "state",
)

log = structlog.get_logger()


class EngineService(Role[Term]):
    """Runs one book on a bus."""

    def __init__(
        self,
        desk: Desk,
        bus: Bus,
        clock: Clock,
        name: str,
        accepted_loss: str | None = None,
        meters: "Meters | None" = None,
    ) -> None:
        super().__init__(desk, bus, clock, name)
        self._accepted_loss = accepted_loss
        self._meters = meters
        warm_kernels()

    async def take_over(self, stack: AsyncExitStack) -> Term:
        desk, bus, store = self.desk, self._bus, Store(self.desk.topic("state"))
        # A standby learns now of a missing topic, and later takes over on warm connections.
        await bus.extents([store.topic], committed=False)
        # Check that the state is compacted, or ids would age out. An older book lacks `deals`.
        own = store.topic, desk.topic("deals")
        await bus.ensure_topics([spec for spec in topic_specs(desk) if spec.name in own])
        await bus.extents([spec.name for spec in topic_specs(desk)])
        quotes = await stack.enter_async_context(bus.writer(durable=False))
        async with self.stand_by(store, stack) as fence:
            topics = [desk.topic(channel) for channel in TRANSACTIONAL]
            transactions = await fence((owner := store.owner).transactional_id, topics)
        if store.owner != owner:  # A rival stored another id just now, so we have not fenced it.
            raise BusError("another engine has taken over")
        try:
            cursors, losses = await resume(desk, bus, store, self._accepted_loss)
        except UserError:
            if await self.has_rival_committed(store):  # Our state is old, so the loss is unproven.
                raise BusError("another engine has taken over") from None
            raise
        offsets = {partition: cursor.next_offset for partition, cursor in cursors.items()}
        inputs = await stack.enter_async_context(bus.reader(offsets))

        snapshot = store.snapshot()
        if step_us := self._clock_step_since(snapshot.state):
            snapshot.step_clock(step_us)
        snapshot.begin_term(self.clock())
        if losses:
            snapshot.state.doubts += losses
            snapshot.state.distrust_every_position()
        book = Book(desk, snapshot, store.dedup)
        connections = Connections(inputs, transactions, quotes)
        term = Term(self._name, book, store, cursors, connections, self.clock, self._meters)
        for loss in losses:
            term.raise_alarm(Alarm("in_doubt", loss, book.now_us))
        if abs(step_us) > SMALLEST_STEP_US:
            term.raise_alarm(self.clock.step_alarm(step_us, book.now_us))
        return term

    async def serve(self, term: Term) -> None:
        log.info("leading", term=term.book.term)
        if self._meters:
            self._meters.note_term()
        await race(
            term.read_forever(),
            term.commit_forever(self.desk.engine.commit_ms / 1000),
            term.send_ladders_forever(),
            term.watch_lease_forever(),
            self._report_progress_forever(term),
            until_partitions_are_added(self._bus, term.committed_offsets),
        )

    def raise_standby_alarm(self, alarm: Alarm) -> None:
        super().raise_standby_alarm(alarm)
        if self._meters:
            self._meters.note_alarm(alarm)

    def _clock_step_since(self, stored: BookState) -> int:
        """Microseconds by which our clock is ahead of the last leader's; negative if behind.

        A lead counts only if it is over a minute, and downtime cannot explain it.
        """
        gap_us = self.clock() - stored.now_us
        if gap_us < 0:
            return gap_us
        if (heard_s := self._heard_leader_s) is None:
            # A clock that was set back may have been put right.
            return stored.set_back_us if LARGEST_SKEW_US < stored.set_back_us <= gap_us else 0
        unexplained_us = gap_us - micros(asyncio.get_running_loop().time() - heard_s)
        return unexplained_us if unexplained_us > LARGEST_SKEW_US else 0

    async def _report_progress_forever(self, term: Term) -> NoReturn:
        while True:
            await asyncio.sleep(PROGRESS_S)
            try:
                await self._bus.report_progress(term.owner.transactional_id, term.committed_offsets)
            except BusError as error:
                log.warning("topic_check_failed", cause=str(error))
