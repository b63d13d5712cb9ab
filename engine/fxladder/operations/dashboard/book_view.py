"""The newest messages on a book's topics, kept in bounded memory."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from fxladder.desk import Desk
from fxladder.desk.schema import Channel
from fxladder.messages import (
    Alarm,
    Answer,
    Bust,
    HedgeDone,
    HedgeFill,
    HedgeOrder,
    Ladder,
    Position,
    Record,
    Refusal,
    Rejected,
    Trade,
    decode,
)
from fxladder.messages.gateway import GatewayStatus
from fxladder.messages.providers import ProvidersStatus
from fxladder.operations.dashboard.status_view import StatusView
from fxladder.operations.shell import Shell

# The channels that feed the view, and how many offsets of each partition it reads back at first.
READ_BACK: dict[Channel, int] = {
    "quotes": 2000,
    "positions": 200,
    "client-trades": 50,
    "hedge-orders": 50,
    "hedge-reports": 100,
    "events": 50,
    "dead-letters": 2000,
}
MOST_RECENT = 50
MOST_REJECTED = 2000
MOST_LADDERS = 10_000
MOST_POINTS = 400
FIRST_STEP_US = 1_000_000

Place = tuple[str, int, int]  # A record's topic, partition and offset.


class PnLPoint(NamedTuple):
    ts_us: int
    spread: float
    inventory: float
    hedging: float


class BookView:
    """The book as the dashboard knows it, from the newest messages on its topics."""

    def __init__(self, desk: Desk, shell: Shell | None = None) -> None:
        self.desk = desk
        self.shell = shell
        self.outage: str | None = "not connected yet"  # Why the topics cannot be read.
        self.position: Position | None = None
        self._ladders: dict[tuple[str, str], Ladder] = {}
        # Keyed by place, to match dead letters, and so that a record read twice shows once.
        self.trades: dict[Place, Trade] = {}
        self.busts: dict[Place, Bust] = {}
        self.fills: dict[Place, HedgeFill] = {}
        self.rejected: dict[Place, str] = {}  # With the reason.
        self.orders: dict[str, HedgeOrder] = {}
        self.dones: dict[str, HedgeDone] = {}
        self.alarms: dict[Alarm, Alarm] = {}
        self.profits: list[PnLPoint] = []
        self.gateway = StatusView(desk, GatewayStatus, "gateway")
        self.providers = StatusView(desk, ProvidersStatus, "providers")
        self._day_ends_us = 0
        self._step_us = FIRST_STEP_US
        self._channels = {desk.topic(channel): channel for channel in READ_BACK}

    @property
    def is_out_of_date(self) -> bool:
        return bool(self.position and not self.position.is_for(self.desk))

    @property
    def ladders(self) -> dict[tuple[str, str], Ladder | None]:
        """The ladders by pair and tier: the desk file's, or the leader's if the file is stale."""
        if self.position and self.is_out_of_date:
            return {key: x for key, x in self._ladders.items() if x.term >= self.position.term}
        keys = ((name, tier) for name, pair in self.desk.pairs.items() for tier in pair.demand)
        return {key: self._ladders.get(key) for key in keys}

    def take(self, records: Iterable[Record]) -> None:
        for record in records:
            with suppress(Refusal):  # The engine makes the dead letter.
                place = record.topic, record.partition, record.offset
                self._take(decode(self._channels[record.topic], record.value), place)

    def _take(self, message: object, place: Place) -> None:
        match message:
            case Ladder(pair=pair, tier=tier):
                known = self._ladders.get((pair, tier))
                if known is None or (message.term, message.seq) > (known.term, known.seq):
                    self._ladders[pair, tier] = message
                if len(self._ladders) > MOST_LADDERS:
                    del self._ladders[pair, tier]
            case Position():
                self.position = message
                self._plot(message)
            case Trade():
                _remember(self.trades, place, message)
            case Bust():
                _remember(self.busts, place, message)
            case HedgeOrder():
                _remember(self.orders, message.id, message)
            case HedgeFill():
                _remember(self.fills, place, message)
            case HedgeDone():
                _remember(self.dones, message.order, message)
            case Answer(ok=True, given=given) if given:
                for number, deal in enumerate(given.deals):
                    self._take(deal, (given.id, 0, number))
            case Alarm():
                _remember(self.alarms, message, message)
            # A correction whose trade never came is booked all the same.
            case Rejected(reason=reason) if reason != "unknown_trade":
                if self._channels.get(message.topic) in ("client-trades", "hedge-reports"):
                    its_place = message.topic, message.partition, message.offset
                    _remember(self.rejected, its_place, reason, MOST_REJECTED)

    def _plot(self, position: Position) -> None:
        """Add a point to the day's P&L chart, and thin the chart when it grows too long."""
        profit = position.profit
        if profit.day_ends_us != self._day_ends_us:
            self.profits, self._day_ends_us, self._step_us = [], profit.day_ends_us, FIRST_STEP_US
        if self.profits and position.ts_us < self.profits[-1].ts_us + self._step_us:
            return
        self.profits.append(
            PnLPoint(position.ts_us, profit.spread, profit.inventory, profit.hedging)
        )
        if len(self.profits) > MOST_POINTS:
            self.profits, self._step_us = self.profits[::2], 2 * self._step_us


def _remember(
    recent: dict[Any, Any], key: object, message: object, most: int = MOST_RECENT
) -> None:
    recent.setdefault(key, message)  # A repeat is ignored, as it is in the book.
    if len(recent) > most:
        del recent[next(iter(recent))]
