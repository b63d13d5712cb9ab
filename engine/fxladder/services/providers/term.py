"""One period of the link's leadership: publish rates, and store each hedge before it is sent."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import NamedTuple, NoReturn

import structlog

from fxladder.bus import BusError, Outgoing, Writer
from fxladder.desk import Desk
from fxladder.desk.schema import DAY_US
from fxladder.messages import HedgeDone, Position, Record, Refusal, decode, encode
from fxladder.runtime.committer import Commit, Committer, Connections
from fxladder.runtime.steady_clock import SteadyClock
from fxladder.runtime.tasks import race
from fxladder.services.providers.blotter import Blotter, HedgeReport
from fxladder.services.providers.dispatcher import Dispatcher
from fxladder.services.providers.journal import Checkpoint, Journal, Unsent
from fxladder.services.providers.line import Line
from fxladder.services.providers.meters import Meters
from fxladder.services.providers.order_line import OrderLine
from fxladder.services.providers.prices import Prices
from fxladder.services.providers.providers_file import Panel
from fxladder.services.providers.scorecard import Scorecard
from fxladder.services.providers.status import StatusReporter

LOOK_S = 0.05
COMMIT_S = 0.2  # Often enough that no session uses up the sequence numbers reserved for it.
STATUS_S = 1.0
LOGOUT_WITHIN_S = 1.0

log = structlog.get_logger()


class Duties(NamedTuple):
    """A desk with its own feed, or its own hedge gateway, turns one of these off."""

    rates: bool = True
    hedges: bool = True


class Term(Committer):
    def __init__(
        self,
        name: str,
        desk: Desk,
        panel: Panel,
        duties: Duties,
        journal: Journal,
        connections: Connections,
        rates_writer: Writer,
        clock: SteadyClock,
        meters: Meters,
    ) -> None:
        super().__init__(name, desk, connections, clock)
        self._duties = duties
        self._journal = journal
        self._rates_writer = rates_writer
        self._meters = meters
        self._reports: list[Unsent] = []
        self._status_due_s = 0.0
        self._alarms: dict[str, str] = {}
        self._sessions: asyncio.Task[None] | None = None
        self._prices = prices = Prices(desk, panel, clock)
        self._scorecard = scorecard = Scorecard(journal.tallies)
        order_lines = {
            name: OrderLine(Blotter(desk, each, journal.accounts[name], clock, self._report), clock)
            for name, each in panel.providers.items()
            if duties.hedges and "orders" in each.addresses
        }
        self._lines: list[Line] = [*prices.lines.values(), *order_lines.values()]
        for line in self._lines:
            line.note_end = partial(meters.note_session_end, line.provider.name, line.kind)
        self._dispatcher = dispatcher = Dispatcher(
            desk, order_lines, journal.accounts, prices.consensus, scorecard, clock, self._report
        )
        self._reporter = StatusReporter(
            desk,
            prices,
            order_lines,
            journal.accounts,
            dispatcher,
            scorecard,
            has_rates=duties.rates,
        )
        self._orders = desk.topic("hedge-orders"), 0
        self._orders_read_to = self.inputs.positions.get(self._orders)

    def take_position(self, record: Record) -> None:
        with suppress(Refusal):
            position: Position = decode("positions", record.value)
            # The book lists a provider's widest halt last.
            halts = {c.provider: c.scope for c in position.halted_providers if c.provider}
            self._reporter.halts, self._dispatcher.halted = halts, set(halts)
            self._prices.consensus.halted = {p for p, scope in halts.items() if scope != "hedging"}
            self._dispatcher.follow_book(position)

    async def send_reports(self, reports: Iterable[Unsent]) -> None:
        """Send reports outside any transaction, since one left open would stop the book."""
        topic = self._desk.topic("hedge-reports")
        if records := [Outgoing(topic, each.key.encode(), each.value) for each in reports]:
            await self._direct.write(records)

    async def serve_forever(self) -> None:
        # The sessions outlive a stop, so that the answers which cross our Logout are booked.
        self._sessions = asyncio.create_task(race(*(line.keep_up() for line in self._lines)))
        jobs = [self._read_forever(), self._look_forever(), self.commit_forever(COMMIT_S)]
        if self._duties.rates:
            jobs.append(self._prices.publish_forever(self._rates_writer, self._may_act))
        await race(*jobs, _outcome_of(self._sessions))

    async def withdraw(self, *, handing_over: bool) -> None:
        """Log every session out, and withdraw the rates unless a successor may have its own."""
        farewells = [line.retire() for line in self._lines]
        if self._duties.rates and self.holds_lease:
            farewells.append(self._prices.withdraw(self._rates_writer))
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(*farewells), LOGOUT_WITHIN_S)
        await self.drop_connections()
        if handing_over:
            await self.commit()  # The last reports go before a standby takes over.

    async def drop_connections(self) -> None:
        if self._sessions:
            self._sessions.cancel()
            await asyncio.gather(self._sessions, return_exceptions=True)

    def has_work(self) -> bool:
        accounts = self._journal.accounts.values()
        is_status_due = self._monotonic_s() >= self._status_due_s
        return is_status_due or any(account.is_short_of_numbers for account in accounts)

    def prepare(self, *, handing_over: bool) -> Commit:
        """At most once needs this order: store each order and report, and only then send it."""
        claims, reports, self._reports = self._dispatcher.take_claims(), self._reports, []
        statuses = self._statuses_due(handing_over)
        waiting_from = self._dispatcher.first_waiting_offset
        offset = self._orders_read_to if waiting_from is None else waiting_from
        checkpoint = Checkpoint(handing_over, offset)
        records = self._journal.changes(checkpoint, reports, self._scorecard.take_changes())
        said = (each for line in self._lines if line.transcript for each in line.transcript.take())
        records += [Outgoing(self._desk.topic("provider-events"), None, encode(m)) for m in said]

        async def after_commit() -> None:
            self._dispatcher.send(claims, self._may_act)
            await self.send_reports(reports)

        return Commit(records + statuses, after_commit)

    def _may_act(self) -> bool:
        return self.holds_lease and not self._clock.undecided

    def _report(self, key: str, report: HedgeReport) -> None:
        now_us = self._clock()
        self._reports.append(Unsent(key, encode(report), now_us))
        self._commit_now.set()
        if isinstance(report, HedgeDone):
            self._meters.note_done(report)
            if report.attempt:
                self._scorecard.note(report)
                self._scorecard.follow(now_us, self._prices.consensus.mid)

    def _statuses_due(self, handing_over: bool) -> list[Outgoing]:
        if self._monotonic_s() < self._status_due_s and not handing_over:
            return []
        self._status_due_s, now_us = self._monotonic_s() + STATUS_S, self._clock()
        for account in self._journal.accounts.values():
            account.forget(now_us - round(self._desk.trades.remember_days * DAY_US))
        status = self._reporter.status(None if handing_over else self._name, now_us)
        for name in status.alarms.keys() - self._alarms.keys():
            log.warning("alarm", reason=name, detail=status.alarms[name])
        self._alarms = status.alarms
        self._meters.note_status(status)
        return [Outgoing(self._desk.topic("provider-events"), None, encode(status))]

    async def _read_forever(self) -> NoReturn:
        while True:
            records, position = await self.inputs.read(STATUS_S), None
            for record in records:
                if (record.topic, record.partition) == self._orders:
                    self._dispatcher.take(record)
                elif record.topic != self._orders[0]:
                    position = record
            self._orders_read_to = self.inputs.positions.get(self._orders)
            if position:
                self.take_position(position)
            self._dispatch()

    async def _look_forever(self) -> NoReturn:
        while True:
            await asyncio.sleep(LOOK_S)
            self._follow_providers_clocks()
            now_us = self._clock()
            for line in self._lines:
                line.look(now_us)
            self._prices.look(now_us)
            self._scorecard.follow(now_us, self._prices.consensus.mid)
            self._dispatch()

    def _dispatch(self) -> None:
        if self._dispatcher.dispatch():
            self._commit_now.set()

    def _follow_providers_clocks(self) -> None:
        """Settle a step of the wall clock by the providers' stamps, since the rates' are ours."""
        clock, lines = self._clock, self._prices.lines.values()
        for alarm in clock.take_alarms():
            self.raise_alarm(alarm)
            for line in lines:
                line.their_time_us = None  # Only a stamp from after the step tells anything.
        if not clock.wall_ahead_us:
            return
        stamps_us = [line.their_time_us for line in lines if line.is_up]
        # With no session up there is nothing to protect, and a wrong time would keep them down.
        for stamp_us in stamps_us or [clock() + clock.wall_ahead_us]:
            if stamp_us and clock.follow_stamp(stamp_us, self._desk):
                raise BusError("the clock has stepped, so every deadline must be set again")


async def _outcome_of(task: asyncio.Task[None]) -> None:
    await asyncio.shield(task)
