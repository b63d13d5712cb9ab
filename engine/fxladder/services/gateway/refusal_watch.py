"""The alarm for a client that is shown prices, but has every order refused whatever the price."""

from dataclasses import dataclass

from fxladder.messages.gateway import OrderOutcome
from fxladder.runtime.clock import monotonic_clock
from fxladder.services.gateway.reasons import Reason
from fxladder.text import listed

WATCHED_REASONS = (Reason.late.name, Reason.too_many_orders.name)
SHORTEST_RUN_S = 5.0  # After a failover, a client's resent orders are all late, but come at once.
FORGOTTEN_AFTER_S = 900.0


@dataclass
class _Run:
    reason: str
    first_s: float
    last_s: float


class RefusalWatch:
    def __init__(self) -> None:
        self._monotonic_s = monotonic_clock()
        self._runs: dict[str, _Run] = {}  # Each client's refusals since any other outcome.

    def note(self, outcome: OrderOutcome) -> None:
        run, now_s = self._runs.pop(outcome.client, None), self._monotonic_s()
        if outcome.reason in WATCHED_REASONS:
            self._runs[outcome.client] = _Run(outcome.reason, run.first_s if run else now_s, now_s)

    def alarms(self) -> dict[str, str]:
        oldest_s = self._monotonic_s() - FORGOTTEN_AFTER_S
        self._runs = {name: run for name, run in self._runs.items() if run.last_s > oldest_s}
        clients = [
            f"{name} ({run.reason})"
            for name, run in sorted(self._runs.items())
            if run.last_s - run.first_s >= SHORTEST_RUN_S
        ]
        if not clients:
            return {}
        advice = "If they are late, compare the client's clock with the gateway's."
        return {"orders_refused": f"Every order is refused from {listed(clients)}. {advice}"}
