"""One period of leadership. Exactly once rests on the order of the three steps in `_commit`."""

import asyncio
import math
import socket
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NoReturn

import structlog

from fxladder.bus import BusError, Outgoing, Reader, Writer
from fxladder.desk import Desk
from fxladder.desk.schema import Channel
from fxladder.fix.listener import Listener
from fxladder.messages import (
    Amend,
    Bust,
    Ladder,
    Position,
    Rate,
    Record,
    Refusal,
    Trade,
    decode,
    encode,
)
from fxladder.runtime.clock import Clock, monotonic_clock
from fxladder.runtime.conflation import Conflator
from fxladder.runtime.tasks import race
from fxladder.services.gateway.dealer import Dealer
from fxladder.services.gateway.journal import Checkpoint, Journal
from fxladder.services.gateway.meters import Meters
from fxladder.services.gateway.price_screen import PriceScreen
from fxladder.services.gateway.quotes import Stream
from fxladder.services.gateway.refusal_watch import RefusalWatch
from fxladder.services.gateway.reloading import ClientFiles
from fxladder.services.gateway.sessions import LINGER_S, Sessions
from fxladder.services.gateway.stalls import StallWatch
from fxladder.services.gateway.status import StatusReporter

READ_CHANNELS: tuple[Channel, ...] = ("market-rates", "quotes", "client-trades", "positions")
HEARTBEATS_PER_LEASE = 4
LOOK_S = 0.02  # How soon a ladder that has expired is withdrawn, or one that waits is shown.
LONGEST_BEHIND_S = 0.25  # No order is judged on input that is older.
LONGEST_WAIT_S, WAIT_POLL_S = 0.15, 0.002
STATUS_S = 1.0
FAREWELL_S = 2.0

log = structlog.get_logger()


@dataclass
class Connections:
    inputs: Reader
    transactions: Writer
    trades: Writer
    listener: socket.socket


class Term:
    def __init__(
        self,
        name: str,
        desk: Desk,
        files: ClientFiles,
        journal: Journal,
        connections: Connections,
        clock: Clock,
        meters: Meters,
    ) -> None:
        self._name = name
        self._desk = desk
        self._files, roster = files, files.roster
        self._journal = journal
        self._connections = connections
        self._clock = clock
        self._meters = meters
        self._monotonic_s = monotonic_clock()
        self._channels = {desk.topic(channel): channel for channel in READ_CHANNELS}
        self._lease_s = desk.engine.lease_ms / 1000
        self._lease_ends_s = self._status_due_s = 0.0
        self._applied_to_s = -math.inf  # All that the topics held at this time has been applied.
        self._stalls = StallWatch()
        self._unshown: set[Stream] = set()  # New ladders, which wait while reports are due.
        self._are_reports_due = False
        self._commit_now = asyncio.Event()
        self._committing: asyncio.Task[None] | None = None
        self._dealer = dealer = Dealer(desk, roster.clients, journal, self._may_judge)
        self._sessions = Sessions(
            roster, journal, dealer, clock, meters, self._commit_now.set, self._wait_for_market
        )
        self._screen = PriceScreen(desk, dealer, clock, lambda: self.is_dealing)
        self._refusals = RefusalWatch()
        alarm_sources = [files.alarms, self._screen.alarms, self._refusals.alarms]
        self._reporter = StatusReporter(roster, journal, dealer, self._sessions, alarm_sources)
        self._listener = Listener(files.tls, self._sessions.serve, meters.note_logon_refused)
        self._trade_offsets = self._offsets_in_trades()

    @property
    def holds_lease(self) -> bool:
        return self._monotonic_s() < self._lease_ends_s

    @property
    def is_dealing(self) -> bool:
        """Whether it can both write to Kafka and read what is newest there."""
        return self._monotonic_s() < min(self._lease_ends_s, self._applied_to_s + LONGEST_BEHIND_S)

    @property
    def booked_to(self) -> Mapping[int, int]:
        return self._dealer.exposure.booked_to

    def take(self, records: Iterable[Record]) -> set[Stream]:
        """Apply what has been read. Returns the streams that have a new ladder."""
        dealer, now_us, streams = self._dealer, self._clock(), set()
        for record in records:
            with suppress(Refusal):  # It is for the engine to report bad input.
                match decode(self._channels[record.topic], record.value):
                    case Rate() as rate:
                        dealer.mids.take(rate, now_us)
                    case Ladder() as ladder if dealer.take_ladder(
                        self._screen.admit(ladder, now_us)
                    ):
                        streams.add((ladder.pair, ladder.tier))
                    case Amend() | Bust() as correction:
                        dealer.corrections.take(correction)
                    case Trade() as trade:
                        dealer.take_trade(trade, record)
                    case Position() as position:
                        self._take_position(position)
        dealer.exposure.settle(self._offsets_in_trades())
        return streams

    def follow_clients(self, revoked: Collection[str]) -> None:
        """Call after the roster has changed. The `revoked` clients are logged out."""
        self._listener.tls = self._files.tls
        self._dealer.follow_clients()
        self._sessions.follow_clients(revoked)
        self._report_at_once()

    async def send_trades(self, trades: Iterable[Trade]) -> None:
        """Outside any transaction: one left open there by a crash would stop the book's prices."""
        topic = self._desk.topic("client-trades")
        if records := [Outgoing(topic, trade.pair.encode(), encode(trade)) for trade in trades]:
            await self._connections.trades.write(records)

    async def commit(self, *, handing_over: bool = False) -> None:
        # Shielded, so that a stop lets it finish and can still hand over after it.
        self._committing = asyncio.create_task(self._commit(handing_over))
        await asyncio.shield(self._committing)

    async def serve_forever(self) -> None:
        await race(
            self._read_forever(),
            self._commit_forever(),
            self._withdraw_forever(),
            self._stalls.watch_forever(),
            self._listener.accept_forever(self._connections.listener),
        )

    async def end(self, *, handing_over: bool) -> None:
        """Withdraw the prices and drop every session. A clean stop says goodbye to them first."""
        self._connections.listener.close()
        self._sessions.close("The gateway is stopping" if handing_over else "Please log on again")
        try:
            if handing_over and self._committing:
                async with asyncio.timeout(FAREWELL_S):
                    await self._committing
                    await self.commit()  # What was last decided, and the Logouts.
                    await self.commit(handing_over=True)
                log.info("handed_over")
        except (BusError, TimeoutError):
            log.warning("left_without_farewell", effect="a standby will wait out the lease")
        finally:
            if self._committing:
                self._committing.cancel()
            await asyncio.sleep(LINGER_S)
            await self._listener.drop_all()

    def _may_judge(self) -> bool:
        """After a stall, only a fetch that was begun since then shows what the market is."""
        return self.is_dealing and self._applied_to_s > self._stalls.last_stall_ended_s()

    async def _wait_for_market(self) -> None:
        """Hold an order for the fetch that follows a stall. If none comes, it will be refused."""
        give_up_s = self._monotonic_s() + LONGEST_WAIT_S
        while self.holds_lease and not self._may_judge() and self._monotonic_s() < give_up_s:  # noqa: ASYNC110
            await asyncio.sleep(WAIT_POLL_S)

    async def _commit(self, handing_over: bool) -> None:
        """Store all that has been decided, then tell the book, and only then the clients."""
        started_s = self._monotonic_s()
        self._commit_now.clear()
        statuses = self._statuses_due(handing_over)
        batch, release_output = self._dealer.take_batch(), self._sessions.hold_output()
        mids, halted = self._dealer.mids.last_known, self._dealer.halted_clients
        checkpoint = Checkpoint(handing_over, self._trade_offsets, mids, halted)
        topic = self._desk.topic("gateway-events")
        records = [
            *self._journal.changes(checkpoint, batch.trades),
            *(Outgoing(topic, each.client.encode(), encode(each)) for each in batch.outcomes),
            *(Outgoing(topic, None, status) for status in statuses),
        ]

        self._are_reports_due = bool(batch.outcomes)
        await self._connections.transactions.write(records)
        self._lease_ends_s = started_s + self._lease_s
        await self.send_trades(batch.trades)
        self._dealer.last_commit = batch.number  # No ladder until now can have allowed for them.
        release_output()
        self._are_reports_due = False

        for outcome in batch.outcomes:
            self._refusals.note(outcome)
            self._meters.note_order(outcome, self._clock())
        await asyncio.sleep(0)  # Let the event loop flush the reports first.
        self._show_new_ladders()

    def _take_position(self, position: Position) -> None:
        self._dealer.exposure.take_position(position)
        halted = [control.client for control in position.halted_clients if control.client]
        if halted != self._dealer.halted_clients:
            self._dealer.halted_clients = halted
            self._sessions.follow_clients()
            self._report_at_once()

    def _report_at_once(self) -> None:
        self._status_due_s = 0.0
        self._commit_now.set()

    def _statuses_due(self, handing_over: bool) -> list[bytes]:
        if self._monotonic_s() < self._status_due_s and not handing_over:
            return []
        self._status_due_s = self._monotonic_s() + STATUS_S
        status = self._reporter.status(None if handing_over else self._name, self._clock())
        self._meters.note_status(status)
        return [encode(status)]

    async def _commit_forever(self) -> NoReturn:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._lease_s / HEARTBEATS_PER_LEASE):
                    await self._commit_now.wait()
            await self.commit()

    async def _read_forever(self) -> NoReturn:
        conflator = Conflator(self._connections.inputs, self._desk)
        while True:
            self._unshown |= self.take(await conflator.read(LOOK_S))
            self._trade_offsets = self._offsets_in_trades()
            if not conflator.behind:
                self._applied_to_s = conflator.complete_to_s()
            self._show_new_ladders()

    async def _withdraw_forever(self) -> NoReturn:
        """Apart from the reading, which may itself be waiting for Kafka."""
        while True:
            await asyncio.sleep(LOOK_S)
            self._show(self._dealer.quotes.streams)

    def _show_new_ladders(self) -> None:
        """Reports go first. `_withdraw_forever` sees to it that no ladder waits for long."""
        if self._unshown and not self._are_reports_due:
            self._show(self._unshown)

    def _show(self, streams: Iterable[Stream]) -> None:
        self._sessions.show(self._screen.dealable(streams))
        self._unshown.clear()

    def _offsets_in_trades(self) -> dict[int, int]:
        positions, trades = self._connections.inputs.positions, self._desk.topic("client-trades")
        return {number: offset for (topic, number), offset in positions.items() if topic == trades}
