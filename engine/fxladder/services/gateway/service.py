"""The gateway's role: how it takes its clients and their deals over from the last leader."""

import errno
import socket
from contextlib import AsyncExitStack

import structlog

from fxladder.bus import Bus, BusError
from fxladder.desk import Desk
from fxladder.messages import encode
from fxladder.runtime.clock import Clock
from fxladder.runtime.committer import Connections
from fxladder.runtime.leadership import Role
from fxladder.runtime.tasks import race
from fxladder.runtime.web import cannot_listen
from fxladder.services.gateway.endpoint import BACKLOG, Endpoint
from fxladder.services.gateway.journal import Journal
from fxladder.services.gateway.meters import Meters
from fxladder.services.gateway.recovery import (
    catch_up_with_corrections,
    catch_up_with_trades,
    starting_offsets,
)
from fxladder.services.gateway.reloading import ClientFiles
from fxladder.services.gateway.term import READ_CHANNELS, Term
from fxladder.services.topics import (
    check_journal_is_whole,
    gateway_topic_specs,
    last_position_record,
    until_partitions_are_added,
)

log = structlog.get_logger()


class GatewayService(Role[Term]):
    """Runs one book's FIX gateway on a bus."""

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
        super().__init__(desk, bus, clock, name)
        self._files = files
        self._endpoint = endpoint
        self._accepted_loss = accepted_loss
        self._trades_resent = 0
        self._meters = meters = Meters(desk.book, files.roster.clients)
        self.registry = meters.registry
        meters.leader.set_function(lambda: bool(self.term and self.term.holds_lease))
        meters.dealing.set_function(lambda: bool(self.term and self.term.is_dealing))
        meters.ready.set_function(lambda: not self.unready_because())

    def reload(self) -> None:
        """Read the clients file, the passwords and the certificate again, as a person has asked."""
        if self.term:
            self.term.drop_copies.forget_losses()
        self._read_files()

    def _read_files(self) -> None:
        revoked = self._files.reload()
        self._meters.follow_clients(self._files.roster.clients)
        if self.term:
            self.term.follow_clients(revoked)

    async def take_over(self, stack: AsyncExitStack) -> Term:
        desk, bus = self.desk, self._bus
        inputs = [desk.topic(channel) for channel in READ_CHANNELS]
        await bus.extents(inputs)  # Fail before creating topics for a book that does not exist.
        await bus.ensure_topics(specs := gateway_topic_specs(desk))
        lost = "clients' orders and credit"
        await check_journal_is_whole(bus, specs, self._accepted_loss, lost, "fix-gateway.md")
        journal = Journal(desk.topic("gateway-journal"))
        trades = await stack.enter_async_context(bus.writer())
        async with self.stand_by(journal, stack) as fence:
            # Before the fence: a gateway that cannot listen must not depose one that can.
            bound = stack.enter_context(self._bind(journal))
            transactions = await fence(journal.topic, [spec.name for spec in specs])
        extents = await bus.extents(inputs)
        reader = await stack.enter_async_context(bus.reader(starting_offsets(desk, extents)))
        connections, clock = Connections(reader, transactions, trades), self.clock
        term = Term(
            self._name, desk, self._files, journal, bus, connections, bound, clock, self._meters
        )

        if position := await last_position_record(desk, bus):  # It has the clients' halts.
            term.take([position])
        await catch_up_with_corrections(
            desk, bus, journal, extents, term.take, term.take_unbooked_correction
        )
        unsent, in_doubt = await catch_up_with_trades(
            desk, bus, journal, extents, term.take, clock(), term.booked_to
        )
        await term.send_trades(unsent)
        self._trades_resent = len(unsent)
        for trade in in_doubt:
            log.error("trade_in_doubt", trade=encode(trade).decode(), advice="reconcile the book")
            self._meters.trades_in_doubt.inc()
        stack.callback(self._meters.note_end_of_term)
        stack.push_async_callback(term.drop_connections)
        return term

    async def serve(self, term: Term) -> None:
        host, port = self._endpoint.host, self._endpoint.port
        try:
            term.socket.listen(BACKLOG)
        except OSError as error:  # Another gateway on this host began at the same moment.
            raise BusError(str(cannot_listen(host, port, error))) from None
        self._read_files()  # A standby that was not signalled must not bring back an older file.
        self._meters.terms.inc()
        log.info("leading", host=host, port=port, trades_resent=self._trades_resent)
        await race(
            term.serve_forever(), until_partitions_are_added(self._bus, term.inputs.positions)
        )

    def _bind(self, journal: Journal) -> socket.socket:
        try:
            return self._endpoint.bind()
        except OSError as error:
            refusal = cannot_listen(self._endpoint.host, self._endpoint.port, error)
            # A leader that has only stalled may still hold the port.
            is_passing = error.errno == errno.EADDRINUSE and not journal.handed_over
            raise (BusError(str(refusal)) if is_passing else refusal) from None
