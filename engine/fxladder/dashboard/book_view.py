"""The newest of what a book's topics have said, in bounded memory."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from fxladder.dashboard.gateway_view import GatewayView
from fxladder.desk import Desk
from fxladder.desk.schema import Channel
from fxladder.messages import (
    Alarm,
    Bust,
    HedgeDone,
    HedgeFill,
    HedgeOrder,
    Ladder,
    Position,
    Record,
    Refusal,
    Trade,
    decode,
)

# The channels that feed the view, and how many offsets of each partition it reads back at first.
READ_BACK: dict[Channel, int] = {
    "quotes": 2000,
    "positions": 200,
    "client-trades": 50,
    "hedge-orders": 50,
    "hedge-reports": 100,
    "events": 50,
}
MOST_RECENT = 50
MOST_POINTS = 400
FIRST_STEP_US = 1_000_000


class PnLPoint(NamedTuple):
    ts_us: int
    spread: float
    inventory: float
    hedging: float


class BookView:
    """The book as the dashboard knows it, from the newest messages on its topics."""

    def __init__(self, desk: Desk) -> None:
        self.desk = desk
        self.outage: str | None = "not connected yet"  # Why the topics cannot be read.
        self.position: Position | None = None
        self.ladders: dict[tuple[str, str], Ladder | None] = {
            (name, tier): None for name, pair in desk.pairs.items() for tier in pair.demand
        }
        # By id, so that repeats and records read again after an outage show once.
        self.trades: dict[str, Trade] = {}
        self.busts: dict[str, Bust] = {}
        self.orders: dict[str, HedgeOrder] = {}
        self.fills: dict[str, HedgeFill] = {}
        self.dones: dict[str, HedgeDone] = {}
        self.alarms: dict[Alarm, Alarm] = {}
        self.profits: list[PnLPoint] = []
        self.gateway = GatewayView(desk)
        self._day_ends_us = 0
        self._step_us = FIRST_STEP_US
        self._channels = {desk.topic(channel): channel for channel in READ_BACK}

    def take(self, records: Iterable[Record]) -> None:
        for record in records:
            with suppress(Refusal):  # The engine makes the dead letter.
                self._take(decode(self._channels[record.topic], record.value))

    def _take(self, message: object) -> None:
        match message:
            case Ladder(pair=pair, tier=tier) if (pair, tier) in self.ladders:
                known = self.ladders[pair, tier]
                if known is None or (message.term, message.seq) > (known.term, known.seq):
                    self.ladders[pair, tier] = message
            case Position():
                self.position = message
                self._plot(message)
            case Trade():
                _remember(self.trades, message.id, message)
            case Bust():
                _remember(self.busts, message.trade, message)
            case HedgeOrder():
                _remember(self.orders, message.id, message)
            case HedgeFill():
                _remember(self.fills, message.id, message)
            case HedgeDone():
                _remember(self.dones, message.order, message)
            case Alarm():
                _remember(self.alarms, message, message)

    def _plot(self, position: Position) -> None:
        """Add a point to the day's P&L chart, and thin the chart when it grows too long."""
        if (profit := position.profit) is None:
            return
        if profit.day_ends_us != self._day_ends_us:
            self.profits, self._day_ends_us, self._step_us = [], profit.day_ends_us, FIRST_STEP_US
        if self.profits and position.ts_us < self.profits[-1].ts_us + self._step_us:
            return
        self.profits.append(
            PnLPoint(position.ts_us, profit.spread, profit.inventory, profit.hedging)
        )
        if len(self.profits) > MOST_POINTS:
            self.profits, self._step_us = self.profits[::2], 2 * self._step_us


def _remember(recent: dict[Any, Any], key: object, message: object) -> None:
    recent.setdefault(key, message)  # The first stands, as it does in the book.
    if len(recent) > MOST_RECENT:
        del recent[next(iter(recent))]
