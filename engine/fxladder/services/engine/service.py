"""The engine's life outside a term: standing by, and taking over from a leader that has gone."""

import asyncio
from contextlib import AsyncExitStack
from typing import TYPE_CHECKING, NoReturn

import structlog

from fxladder.book import Book, BookState, warm_kernels
from fxladder.bus import Bus, BusError, Reader, read_until
from fxladder.desk import Desk, micros
from fxladder.desk.schema import Channel
from fxladder.errors import UserError
from fxladder.messages import INPUTS, Alarm
from fxladder.runtime.clock import Clock, monotonic_clock
from fxladder.runtime.standby import Standby
from fxladder.runtime.steady_clock import SMALLEST_STEP_US, SteadyClock, clock_alarm
from fxladder.runtime.tasks import persistently, race
from fxladder.services.engine.ownership import transactional_id
from fxladder.services.engine.resume import Cursors, resume
from fxladder.services.engine.store import Owner, Store
from fxladder.services.engine.term import Connections, Term
from fxladder.services.topics import topic_specs

if TYPE_CHECKING:  # An engine without a port need not load Prometheus's client.
    from fxladder.services.engine.meters import Meters

TOPIC_CHECK_S = 5.0
LARGEST_SKEW_US = 60_000_000
TRANSACTIONAL: tuple[Channel, ...] = (
    "hedge-orders",
    "positions",
    "events",
    "dead-letters",
    "journal",
    "state",
)

log = structlog.get_logger()


class EngineService:
    """Runs one book on a bus: stands by, takes over, and leads until something fails."""

    def __init__(
        self,
        desk: Desk,
        bus: Bus,
        clock: Clock,
        name: str,
        accepted_loss: str | None = None,
        meters: "Meters | None" = None,
    ) -> None:
        self.desk = desk
        self._bus = bus
        self.clock = clock
        self._name = name
        self._accepted_loss = accepted_loss
        self._meters = meters
        self.term: Term | None = None
        self._standby = Standby(bus, desk.topic("state"), desk.engine.lease_ms / 1000)
        warm_kernels()

    def unready_because(self) -> str | None:
        """Why the engine is not ready; None for a leader, or a standby that has caught up."""
        if self.term:
            return None if self.term.holds_lease else "it has no recent commit, and so no lease"
        if self._standby.waiting:
            return None
        return "it is waiting for Kafka, or reading the book's state"

    async def run(self) -> None:
        """Serve until cancelled. After any failure nothing is trusted but the log."""
        self.clock = clock = SteadyClock(self.clock, monotonic_clock())
        await persistently(lambda: self._stand_by_then_lead(clock))

    async def _stand_by_then_lead(self, clock: SteadyClock) -> None:
        desk, bus = self.desk, self._bus
        store = Store(desk.topic("state"))
        extents = await self._standby.extent()
        # It exists, so this only checks it: were it not compacted, ids would age out unseen.
        await bus.ensure_topics([spec for spec in topic_specs(desk) if spec.name == store.topic])
        # So that a standby learns now of a missing topic, and takes over on warm connections.
        await bus.extents([spec.name for spec in topic_specs(desk)])
        await self._standby.extent(committed=False)
        async with AsyncExitStack() as stack:
            quotes = await stack.enter_async_context(bus.writer(durable=False))
            async with bus.reader({p: extent.start for p, extent in extents.items()}) as state:
                await read_until(state, extents, store.apply)
                await self._stand_by(store, state, clock)
                topics = [desk.topic(channel) for channel in TRANSACTIONAL]
                owner = Owner(store.topic, await transactional_id(desk, bus, store))
                fence = bus.writer(transactional_id=owner.transactional_id, topics=topics)
                transactions = await stack.enter_async_context(fence)
                # Only after the fence is the end of the state final.
                extents = await self._standby.extent(committed=False)
                await read_until(state, extents, store.apply)
            if await transactional_id(desk, bus, store) != owner.transactional_id:
                raise BusError("another engine has taken over, under another transactional id")
            try:
                cursors, losses = await resume(desk, bus, store, self._accepted_loss)
            except UserError:
                # If a rival has committed since, our state is old, and the loss may only seem one.
                latest = await self._standby.extent(committed=False)
                if any(latest[p].end != extent.end for p, extent in extents.items()):
                    raise BusError("another engine has taken over") from None
                raise
            offsets = {partition: cursor.next_offset for partition, cursor in cursors.items()}
            inputs = await stack.enter_async_context(bus.reader(offsets))
            connections = Connections(inputs, transactions, owner, quotes, self._meters)
            await self._lead(store, cursors, losses, connections, clock)

    async def _stand_by(self, store: Store, state: Reader, clock: SteadyClock) -> None:
        log.info("standing_by", term=store.checkpoint.book.term, remembered_ids=len(store.dedup))
        await self._standby.wait_for_vacancy(store, state, lambda: self._report_clock_steps(clock))

    def _report_clock_steps(self, clock: SteadyClock) -> None:
        """Log and count the wall clock's steps, since a standby cannot publish an alarm."""
        now_us = clock()
        for step_us in clock.take_steps_us():
            alarm = clock_alarm(self._name, step_us, now_us)
            log.warning("alarm", reason=alarm.reason, detail=alarm.detail)
            if self._meters:
                self._meters.note_alarm(alarm)

    async def _lead(
        self,
        store: Store,
        cursors: Cursors,
        losses: list[str],
        connections: Connections,
        clock: SteadyClock,
    ) -> None:
        snapshot = store.snapshot()
        if step_us := self._clock_step_since(snapshot.state):
            snapshot.step_clock(step_us)
        snapshot.begin_term(clock())
        if losses:
            snapshot.state.doubts += losses
            snapshot.state.distrust_every_position()
        book = Book(self.desk, snapshot, store.dedup)
        self.term = term = Term(self._name, book, store, cursors, connections, clock)
        for loss in losses:
            term.raise_alarm(Alarm("in_doubt", loss, snapshot.state.now_us))
        if abs(step_us) > SMALLEST_STEP_US:
            term.raise_alarm(clock_alarm(self._name, step_us, snapshot.state.now_us))
        stopping = False
        try:
            await term.commit()
            log.info("leading", term=snapshot.state.term)
            if self._meters:
                self._meters.note_term()
            await race(
                term.read_forever(),
                term.commit_forever(),
                term.send_ladders_forever(),
                term.watch_lease_forever(),
                self._watch_topics(term),
            )
        except asyncio.CancelledError:
            stopping = True
            raise
        finally:
            self.term = None
            await term.end(handing_over=stopping)

    def _clock_step_since(self, stored: BookState) -> int:
        """How far our clock is from the last leader's, as far as that can be told from downtime."""
        gap_us = self.clock() - stored.now_us
        if gap_us < 0:
            return gap_us
        if (heard_s := self._standby.heard_leader_s) is None:
            # A clock that was set back may have been put right.
            return stored.set_back_us if LARGEST_SKEW_US < stored.set_back_us <= gap_us else 0
        unexplained_us = gap_us - micros(asyncio.get_running_loop().time() - heard_s)
        return unexplained_us if unexplained_us > LARGEST_SKEW_US else 0

    async def _watch_topics(self, term: Term) -> NoReturn:
        """End the term when a partition is added, so that the next one reads it too."""
        topics = [self.desk.topic(channel) for channel in INPUTS]
        while True:
            await asyncio.sleep(TOPIC_CHECK_S)
            self._standby.attempts = 0  # This term has held on, so any race for the lead is over.
            offsets = term.committed_offsets
            extents = None
            try:
                extents = await self._bus.extents(topics)
                await self._bus.report_progress(term.connections.owner.transactional_id, offsets)
            except BusError as error:
                log.warning("topic_check_failed", cause=str(error))
            if extents and extents.keys() != offsets.keys():
                raise BusError("the input topics have new partitions")
