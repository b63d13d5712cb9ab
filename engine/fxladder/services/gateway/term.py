"""One period of the gateway's leadership: read the market, serve clients, commit their deals."""

import asyncio
import math
import socket
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from typing import NoReturn

from fxladder.bus import Bus, Outgoing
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
from fxladder.messages.deals import Booked
from fxladder.runtime.committer import Commit, Committer, Connections
from fxladder.runtime.conflation import Conflator
from fxladder.runtime.steady_clock import SteadyClock
from fxladder.runtime.tasks import race
from fxladder.services.gateway.dealer import Dealer
from fxladder.services.gateway.drop_copy import DropCopies
from fxladder.services.gateway.journal import Checkpoint, Journal
from fxladder.services.gateway.meters import Meters
from fxladder.services.gateway.price_screen import PriceScreen
from fxladder.services.gateway.quotes import Stream
from fxladder.services.gateway.refusal_watch import RefusalWatch
from fxladder.services.gateway.reloading import ClientFiles
from fxladder.services.gateway.sessions import LINGER_S, Sessions
from fxladder.services.gateway.stalls import StallWatch
from fxladder.services.gateway.status import StatusReporter

READ_CHANNELS: tuple[Channel, ...] = (
    "market-rates",
    "quotes",
    "client-trades",
    "positions",
    "deals",
)
IDLE_COMMITS_PER_LEASE = 4
LOOK_S = 0.02  # How soon a ladder that has expired is withdrawn, or one that waits is shown.
LONGEST_BEHIND_S = 0.25  # No order is judged on input that is older.
LONGEST_WAIT_S, WAIT_POLL_S = 0.15, 0.002
STATUS_S = 1.0


class Term(Committer):
    def __init__(
        self,
        name: str,
        desk: Desk,
        files: ClientFiles,
        journal: Journal,
        bus: Bus,
        connections: Connections,
        listener: socket.socket,
        clock: SteadyClock,
        meters: Meters,
    ) -> None:
        super().__init__(name, desk, connections, clock)
        self._files, roster = files, files.roster
        self._journal = journal
        self.socket = listener
        self._meters = meters
        self._channels = {desk.topic(channel): channel for channel in READ_CHANNELS}
        self._status_due_s = 0.0
        self._applied_to_s = -math.inf  # All that the topics held at this time has been applied.
        self._stalls = StallWatch()
        self._unshown: set[Stream] = set()  # New ladders, which wait while reports are due.
        self._are_reports_due = False
        self._dealer = dealer = Dealer(desk, roster.clients, journal, self._may_judge)
        self._sessions = Sessions(
            roster, journal, dealer, clock, meters, self._commit_now.set, self._wait_for_market
        )
        self._screen = PriceScreen(desk, dealer, clock, lambda: self.is_dealing)
        self._refusals = RefusalWatch()
        alarm_sources = [files.alarms, self._screen.alarms, self._refusals.alarms]
        self.drop_copies = DropCopies(desk, bus, roster, journal, self._sessions, clock)
        self._reporter = StatusReporter(
            roster, journal, dealer, self._sessions, self.drop_copies, alarm_sources
        )
        self._listener = Listener(files.tls, self._sessions.serve, meters.note_logon_refused)
        self._note_offsets()
        self.drop_copies.follow_roster(self._deals_offset)

    @property
    def is_dealing(self) -> bool:
        """Whether the gateway holds the lease, has read the newest input, and knows the time."""
        until_s = min(self._lease_ends_s, self._applied_to_s + LONGEST_BEHIND_S)
        return self._monotonic_s() < until_s and not self._clock.undecided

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
                    case Booked() as booked:
                        dealer.corrections.take(booked)
                    case Amend() | Bust():
                        pass  # It counts once the book has taken it.
                    case Trade() as trade:
                        dealer.take_trade(trade, record)
                    case Position() as position:
                        self._take_position(position)
        dealer.exposure.settle(self._offsets_in_trades())
        return streams

    def take_unbooked_correction(self, correction: Amend | Bust) -> None:
        with suppress(Refusal):  # The book refuses it too.
            self._dealer.take_unbooked_correction(correction, self._clock())

    def follow_clients(self, revoked: Collection[str]) -> None:
        """Apply a change of the roster, and log the `revoked` clients out."""
        self._listener.tls = self._files.tls
        self._dealer.follow_clients()
        self.drop_copies.follow_roster(self._deals_offset)
        self._sessions.follow_clients(revoked)
        self._report_at_once()

    async def send_trades(self, trades: Iterable[Trade]) -> None:
        """Send trades outside any transaction, since one left open would stop the book's prices."""
        topic = self._desk.topic("client-trades")
        if records := [Outgoing(topic, trade.pair.encode(), encode(trade)) for trade in trades]:
            await self._direct.write(records)

    async def serve_forever(self) -> None:
        await race(
            self._read_forever(),
            self.commit_forever(self._lease_s / IDLE_COMMITS_PER_LEASE),
            self._withdraw_forever(),
            self._sessions.deliver_corrections_forever(),
            self.drop_copies.follow_forever(),
            self._stalls.watch_forever(),
            self._listener.accept_forever(self.socket),
        )

    async def withdraw(self, *, handing_over: bool) -> None:
        """Stop listening, withdraw the prices, and log every session out."""
        self.socket.close()
        self._sessions.close("The gateway is stopping" if handing_over else "Please log on again")
        if handing_over:
            await self.commit()  # The last trades and the Logouts go before a standby takes over.

    async def drop_connections(self) -> None:
        await asyncio.sleep(LINGER_S)
        await self._listener.drop_all()

    def _may_judge(self) -> bool:
        """Whether an order may be judged now. After a stall, that needs a fetch begun since."""
        return self.is_dealing and self._applied_to_s > self._stalls.last_stall_ended_s()

    async def _wait_for_market(self) -> None:
        """Hold an order for the fetch that follows a stall. If none comes, it will be refused."""
        give_up_s = self._monotonic_s() + LONGEST_WAIT_S
        while self.holds_lease and not self._may_judge() and self._monotonic_s() < give_up_s:  # noqa: ASYNC110
            await asyncio.sleep(WAIT_POLL_S)

    def prepare(self, *, handing_over: bool) -> Commit:
        """Exactly once needs this order: store the deals, tell the book, then tell the clients."""
        statuses = self._statuses_due(handing_over)
        batch, release_output = self._dealer.take_batch(), self._sessions.hold_output()
        mids, halted = self._dealer.mids.last_known, self._dealer.halted_clients
        checkpoint = Checkpoint(handing_over, self._trade_offsets, mids, halted, self._deals_offset)
        topic = self._desk.topic("gateway-events")
        records = [
            *self._journal.changes(checkpoint, batch.trades),
            *(Outgoing(topic, each.client.encode(), encode(each)) for each in batch.outcomes),
            *(Outgoing(topic, None, encode(each)) for each in self._sessions.take_transcripts()),
            *(Outgoing(topic, None, status) for status in statuses),
        ]

        self._are_reports_due = bool(batch.outcomes)

        async def after_commit() -> None:
            await self.send_trades(batch.trades)
            self._dealer.last_commit = batch.number  # No ladder so far can reflect these trades.
            release_output()
            self._are_reports_due = False

            for outcome in batch.outcomes:
                self._refusals.note(outcome)
                self._meters.note_order(outcome, self._clock())
            await asyncio.sleep(0)  # Let the event loop flush the reports first.
            self._show_new_ladders()

        return Commit(records, after_commit)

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

    async def _read_forever(self) -> NoReturn:
        conflator = Conflator(self.inputs, self._desk)
        while True:
            records = await conflator.read(LOOK_S)
            if self.watch_clock(records):
                self._dealer.quotes.forget()  # Their expiries are by the old time.
            self._unshown |= self.take(records)
            self._note_offsets()
            if not conflator.behind:
                self._applied_to_s = conflator.complete_to_s()
            self._show_new_ladders()

    async def _withdraw_forever(self) -> NoReturn:
        """Refresh every stream, so that expired prices are withdrawn even if reading is blocked."""
        while True:
            await asyncio.sleep(LOOK_S)
            self._show(self._dealer.quotes.streams)

    def _show_new_ladders(self) -> None:
        """Show new ladders, unless reports are due. `_withdraw_forever` limits their wait."""
        if self._unshown and not self._are_reports_due:
            self._show(self._unshown)

    def _show(self, streams: Iterable[Stream]) -> None:
        self._sessions.show(self._screen.dealable(streams))
        self._unshown.clear()

    def _note_offsets(self) -> None:
        self._trade_offsets = self._offsets_in_trades()
        self._deals_offset: int = self.inputs.positions[self._desk.topic("deals"), 0]

    def _offsets_in_trades(self) -> dict[int, int]:
        positions, trades = self.inputs.positions, self._desk.topic("client-trades")
        return {number: offset for (topic, number), offset in positions.items() if topic == trades}
