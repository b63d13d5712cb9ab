"""The gateway's metrics. See docs/operator/monitoring.md."""

from collections.abc import Collection

from fxladder.messages.gateway import GatewayStatus, OrderOutcome
from fxladder.services.gateway.account import FILLED
from fxladder.services.gateway.reasons import LOGON_REFUSALS, SESSION_ENDS, Reason
from fxladder.services.meters import ServiceMeters

# Each alarm's gauge is exported even while it is 0.
ALARMS = (
    *("behind", "clock", "no_ladders", "unusable_ladders", "no_value_date", "orders_refused"),
    *("clients_file", "dropped_client", "drop_copy"),
)


class Meters(ServiceMeters):
    """The gateway's metrics. No label holds anything that a client has sent."""

    def __init__(self, book: str, clients: Collection[str]) -> None:
        super().__init__("gateway", book)
        counter, gauge = self._counter, self._status_gauge
        self.dealing = self._gauge("dealing", "1 while it leads and has caught up.").labels(book)
        self.trades_in_doubt = counter(
            "trades_in_doubt_total", "Fills that may or may not have reached the book."
        ).labels(book)
        self._order_s = self._histogram(
            "order_seconds", "From an order's decision until its report is written."
        ).labels(book)
        self._orders = counter("orders_total", "Filled, or refused and why.", "client", "outcome")
        self._session_ends = counter("session_ends_total", "Sessions ended.", "client", "reason")
        self._logons_refused = counter("logons_refused_total", "Connections turned away.", "reason")
        self._logged_on = gauge("logged_on", "1 while it is logged on.", "client", "session")
        self._open_position = gauge("open_position_millions", "In the reference.", "client")
        self._credit_limit = gauge("credit_limit_millions", "In the reference.", "client")
        self._warnings = gauge("calendar_warnings", "Holidays that run out, or are lacking.")
        self._alarm = gauge("alarm", "1 while the gateway has this alarm.", "reason")

        # Prometheus cannot see the rise of a series that begins at one.
        for reason in LOGON_REFUSALS:
            self._logons_refused.labels(book, reason)
        self.follow_clients(clients)

    def follow_clients(self, clients: Collection[str]) -> None:
        self.note_end_of_term()  # The next status sets the remaining clients' gauges again.
        for client in clients:
            for outcome in (FILLED, *Reason.__members__):
                self._orders.labels(self._book, client, outcome)
            for reason in SESSION_ENDS:
                self._session_ends.labels(self._book, client, reason)

    def note_order(self, outcome: OrderOutcome, now_us: int) -> None:
        self._orders.labels(self._book, outcome.client, outcome.reason or FILLED).inc()
        self._order_s.observe(max(now_us - outcome.ts_us, 0) / 1e6)

    def note_session_end(self, client: str, reason: str) -> None:
        self._session_ends.labels(self._book, client, reason).inc()

    def note_logon_refused(self, reason: str) -> None:
        self._logons_refused.labels(self._book, reason).inc()

    def note_status(self, status: GatewayStatus) -> None:
        self._warnings.labels(self._book).set(len(status.warnings))
        self._alarm.clear()
        for reason in (*ALARMS, *status.alarms):
            self._alarm.labels(self._book, reason).set(reason in status.alarms)
        for name, drop_copy in status.drop_copies.items():
            self._logged_on.labels(self._book, name, "drop_copy").set(drop_copy.logged_on)
        for name, client in status.clients.items():
            for kind in ("prices", "orders"):
                self._logged_on.labels(self._book, name, kind).set(kind in client.logged_on)
            position = float("nan") if client.open_position is None else client.open_position
            self._open_position.labels(self._book, name).set(position)
            self._credit_limit.labels(self._book, name).set(client.credit_limit)
