"""The status of the gateway and its clients, for the dashboard and the metrics."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date

import structlog

from fxladder.desk.trading_day import trading_day
from fxladder.messages.gateway import ClientStatus, GatewayStatus
from fxladder.services.gateway.account import FILLED
from fxladder.services.gateway.clients import Roster
from fxladder.services.gateway.dealer import Dealer
from fxladder.services.gateway.drop_copy import DropCopies
from fxladder.services.gateway.journal import Journal
from fxladder.services.gateway.sessions import Sessions

AlarmSource = Callable[[], Mapping[str, str]]  # A sentence for each reason that holds now.

log = structlog.get_logger()


class StatusReporter:
    def __init__(
        self,
        roster: Roster,
        journal: Journal,
        dealer: Dealer,
        sessions: Sessions,
        drop_copies: DropCopies,
        alarm_sources: Sequence[AlarmSource],
    ) -> None:
        self._roster = roster
        self._journal = journal
        self._dealer = dealer
        self._sessions = sessions
        self._alarm_sources = [*alarm_sources, self._dropped_clients, drop_copies.alarms]
        self._drop_copies = drop_copies
        self._alarms: dict[str, str] = {}
        self._day = date.min
        self._warnings: list[str] = []

    def status(self, leader: str | None, now_us: int) -> GatewayStatus:
        """The status now. Each trading day's first call also logs the calendar's warnings."""
        if (today := trading_day(now_us)) != self._day:
            self._day, self._warnings = today, self._dealer.calendar.warnings(today)
            if self._warnings:
                log.warning("calendar", warnings=self._warnings)
        clients = {name: self._client_status(name) for name in self._roster.clients}
        alarms, halted = self._poll_alarms(), self._dealer.halted_clients
        copies = self._drop_copies.statuses()
        return GatewayStatus(now_us, today, clients, leader, self._warnings, alarms, halted, copies)

    def _dropped_clients(self) -> dict[str, str]:
        """The alarm for clients that have left the file with deals still to settle."""
        gone = [name for name in self._journal.accounts if name not in self._roster.clients]
        if not (
            owing := [name for name in gone if self._dealer.open_position(name, self._day) != 0]
        ):
            return {}
        detail = f"No longer in the clients file, but with unsettled deals: {', '.join(owing)}."
        advice = "Under a new name and new CompIDs, such a client would get fresh credit."
        return {"dropped_client": f"{detail} {advice}"}

    def _poll_alarms(self) -> dict[str, str]:
        """Ask every source, and log each alarm as it begins and ends."""
        alarms = {why: what for source in self._alarm_sources for why, what in source().items()}
        for reason in sorted(alarms.keys() - self._alarms.keys()):
            log.error("alarm", reason=reason, detail=alarms[reason])
        for reason in sorted(self._alarms.keys() - alarms.keys()):
            log.info("alarm_ended", reason=reason)
        self._alarms = alarms
        return alarms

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
            halted=self._dealer.is_halted(name),
        )
