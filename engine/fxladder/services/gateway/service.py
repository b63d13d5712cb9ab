"""The gateway's life outside a term: standing by, and taking over from a leader that has gone."""

import asyncio
import errno
import socket
from collections.abc import Mapping
from contextlib import AsyncExitStack
from typing import NoReturn

import structlog

from fxladder.bus import Bus, BusError, Extent, Partition, read_until
from fxladder.desk import Desk
from fxladder.messages import encode
from fxladder.runtime.clock import Clock
from fxladder.runtime.standby import Standby
from fxladder.runtime.tasks import persistently, race
from fxladder.runtime.web import cannot_listen
from fxladder.services.gateway.endpoint import BACKLOG, Endpoint
from fxladder.services.gateway.journal import Journal
from fxladder.services.gateway.meters import Meters
from fxladder.services.gateway.recovery import (
    catch_up_with_trades,
    check_journal_is_whole,
    starting_offsets,
)
from fxladder.services.gateway.reloading import ClientFiles
from fxladder.services.gateway.term import READ_CHANNELS, Connections, Term
from fxladder.services.topics import (
    gateway_topic_specs,
    last_position_record,
    until_partitions_are_added,
)

HELD_ON_AFTER_S = 5.0

log = structlog.get_logger()


class GatewayService:
    """Runs one book's gateway on a bus: stands by, takes over, and leads until something fails."""

    def __init__(
        self,
        desk: Desk,
        files: ClientFiles,
        endpoint: Endpoint,
        bus: Bus,
        clock: Clock,
        name: str,
        accepted_loss: str | None = None,
    ) -> None:
        self.term: Term | None = None
        self._desk = desk
        self._files = files
        self._endpoint = endpoint
        self._bus = bus
        self._clock = clock
        self._name = name
        self._accepted_loss = accepted_loss
        self._standby = Standby(bus, desk.topic("gateway-journal"), desk.engine.lease_ms / 1000)
        self._meters = meters = Meters(desk.book, files.roster.clients)
        self.registry = meters.registry
        meters.leader.set_function(lambda: bool(self.term and self.term.holds_lease))
        meters.dealing.set_function(lambda: bool(self.term and self.term.is_dealing))
        meters.ready.set_function(lambda: not self.unready_because())

    def unready_because(self) -> str | None:
        """Why the gateway is not ready; None for a leader, or a standby that has caught up."""
        if self.term:
            return None if self.term.holds_lease else "it has no recent commit, and so no lease"
        return None if self._standby.waiting else "it is waiting for Kafka, or reading its journal"

    def reload(self) -> None:
        """Read the clients file, the passwords and the certificate again."""
        revoked = self._files.reload()
        self._meters.follow_clients(self._files.roster.clients)
        if self.term:
            self.term.follow_clients(revoked)

    async def run(self) -> None:
        """Serve until cancelled. After any failure nothing is trusted but the journal."""
        await persistently(self._stand_by_then_lead)

    async def _stand_by_then_lead(self) -> None:
        desk, bus, standby = self._desk, self._bus, self._standby
        inputs = [desk.topic(channel) for channel in READ_CHANNELS]
        await bus.extents(inputs)  # A book that is not there gets no topics made for it.
        await bus.ensure_topics(specs := gateway_topic_specs(desk))
        await check_journal_is_whole(desk, bus, self._accepted_loss)
        journal, extent = Journal(desk.topic("gateway-journal")), await standby.extent()
        async with AsyncExitStack() as stack:
            trades = await stack.enter_async_context(bus.writer())
            async with bus.reader({p: start for p, (start, _) in extent.items()}) as reader:
                await read_until(reader, extent, journal.apply)
                log.info("standing_by", remembered_orders=sum(map(len, journal.accounts.values())))
                await standby.wait_for_vacancy(journal, reader)
                # Before the fence: a gateway that cannot listen must not depose one that can.
                listener = stack.enter_context(self._bind(journal))
                fence = bus.writer(journal.topic, topics=[spec.name for spec in specs])
                transactions = await stack.enter_async_context(fence)
                # Only after the fence is the end of the journal final.
                await read_until(reader, await standby.extent(committed=False), journal.apply)
            extents = await bus.extents(inputs)
            reader = await stack.enter_async_context(bus.reader(starting_offsets(desk, extents)))
            connections = Connections(reader, transactions, trades, listener)
            await self._lead(journal, connections, extents)

    def _bind(self, journal: Journal) -> socket.socket:
        try:
            return self._endpoint.bind()
        except OSError as error:
            refusal = cannot_listen(self._endpoint.host, self._endpoint.port, error)
            # A leader that has only stalled may still hold the port.
            is_passing = error.errno == errno.EADDRINUSE and not journal.handed_over
            raise (BusError(str(refusal)) if is_passing else refusal) from None

    async def _lead(
        self, journal: Journal, connections: Connections, extents: Mapping[Partition, Extent]
    ) -> None:
        desk, clock, endpoint = self._desk, self._clock, self._endpoint
        term = Term(self._name, desk, self._files, journal, connections, clock, self._meters)
        if position := await last_position_record(desk, self._bus):  # It has the clients' halts.
            term.take([position])
        unsent, in_doubt = await catch_up_with_trades(
            desk, self._bus, journal, extents, term.take, clock(), term.booked_to
        )
        await term.send_trades(unsent)
        for trade in in_doubt:
            log.error("trade_in_doubt", trade=encode(trade).decode(), advice="reconcile the book")
            self._meters.trades_in_doubt.inc()
        stopping = False
        try:
            await term.commit()
            try:
                connections.listener.listen(BACKLOG)
            except OSError as error:  # Another gateway on this host began at the same moment.
                raise BusError(str(cannot_listen(endpoint.host, endpoint.port, error))) from None
            self.term = term
            self.reload()  # A standby that was not signalled must not bring back an older file.
            self._meters.terms.inc()
            log.info("leading", host=endpoint.host, port=endpoint.port, trades_resent=len(unsent))
            await race(term.serve_forever(), self._watch_topics(extents))
        except asyncio.CancelledError:
            stopping = True
            raise
        finally:
            self.term = None
            await term.end(handing_over=stopping)
            self._meters.note_end_of_term()

    async def _watch_topics(self, extents: Mapping[Partition, Extent]) -> NoReturn:
        await asyncio.sleep(HELD_ON_AFTER_S)
        self._standby.attempts = 0  # Any race for the lead is over.
        await until_partitions_are_added(self._bus, extents)
