"""The gateway's account of itself and its clients, for the dashboard and the metrics."""

from datetime import date

import structlog

from fxladder.desk.trading_day import trading_day
from fxladder.messages.gateway import ClientStatus, GatewayStatus
from fxladder.services.gateway.account import FILLED
from fxladder.services.gateway.clients import Roster
from fxladder.services.gateway.dealer import Dealer
from fxladder.services.gateway.journal import Journal
from fxladder.services.gateway.sessions import Sessions

log = structlog.get_logger()


class StatusReporter:
    def __init__(
        self, roster: Roster, journal: Journal, dealer: Dealer, sessions: Sessions
    ) -> None:
        self._roster = roster
        self._journal = journal
        self._dealer = dealer
        self._sessions = sessions
        self._day = date.min
        self._warnings: list[str] = []

    def status(self, leader: str | None, now_us: int) -> GatewayStatus:
        """The first of each trading day also logs any warnings about the calendar."""
        if (today := trading_day(now_us)) != self._day:
            self._day, self._warnings = today, self._dealer.calendar.warnings(today)
            if self._warnings:
                log.warning("calendar", warnings=self._warnings)
        clients = {name: self._client_status(name) for name in self._roster.clients}
        return GatewayStatus(now_us, today, clients, leader, self._warnings)

    def _client_status(self, name: str) -> ClientStatus:
        client, counts = self._roster.clients[name], self._journal.accounts[name].counts(self._day)
        position = self._dealer.open_position(name, self._day)
        return ClientStatus(
            tier=client.tier,
            logged_on=self._sessions.kinds_logged_on(name),
            filled=counts.pop(FILLED, 0),
            refused=counts,
            open_position=None if position is None else round(position, 6),
            credit_limit=client.credit_limit,
        )
