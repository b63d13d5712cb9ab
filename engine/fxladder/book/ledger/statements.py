"""The end-of-day statement."""

from collections.abc import Iterable
from dataclasses import dataclass

import msgspec
from msgspec import Struct

from fxladder.book.ledger.balances import Ledger
from fxladder.book.ledger.chains import Amounts, Posting
from fxladder.book.ledger.pnl import PnL
from fxladder.book.ledger.settlements import Unsettled
from fxladder.book.ledger.suspense import SuspenseAccount, Transfer
from fxladder.book.part import Handler, Part, PartState
from fxladder.desk import Desk
from fxladder.market.rates import Rates
from fxladder.messages import Command, Statement
from fxladder.messages.money import EXACT, ZERO, plain_amounts
from fxladder.messages.outbound import Holdings, Volumes

MOST_SETTLEMENTS, MOST_SETTLEMENT_BYTES = 5000, 400_000  # A statement must fit in one record.


class Day(Struct):
    """What the trading day's statement needs, besides its profit."""

    from_us: int
    opening: Holdings | None
    volumes: Volumes = msgspec.field(default_factory=Volumes)
    adjustments: Amounts = {}
    adjustments_value: float = 0.0


@dataclass
class DayState(PartState):
    day: Day | None = None


class DayBook(Part):
    """The keeper of the daily statement. A deal counts on the day on which it is booked."""

    def __init__(
        self,
        desk: Desk,
        state: DayState,
        rates: Rates,
        ledger: Ledger,
        suspense: SuspenseAccount,
        pnl: PnL,
        unsettled: Unsettled,
    ) -> None:
        self._reference = desk.reference
        self._state = state
        self._rates = rates
        self._ledger = ledger
        self._suspense = suspense
        self._pnl = pnl
        self._unsettled = unsettled

    @property
    def _day(self) -> Day:
        if self._state.day is None:  # Release 0.2.0, which kept no statements, began this day.
            self._state.day = Day(self._state.now_us, opening=None)
        return self._state.day

    def roll(self) -> list[Statement]:
        """Close the day, if there was one, and open the next. Call before a step's records."""
        state, day, ended_us = self._state, self._day, self._pnl.day_ends_us
        closing = Holdings(
            plain_amounts(self._ledger.balances),
            plain_amounts(self._suspense.totals),
            dict(sorted(self._rates.prices.items())),
        )
        state.day = Day(ended_us or state.now_us, opening=closing)
        if not ended_us:
            return []
        statement = Statement(
            day=self._pnl.day,
            ts_us=ended_us,
            from_us=min(day.from_us, ended_us),
            reference=self._reference,
            opening=day.opening,
            closing=closing,
            profit=self._pnl.profit,
            volumes=day.volumes,
            adjustments=plain_amounts(day.adjustments),
            adjustments_value=day.adjustments_value,
            settlements=self._unsettled.settlements(MOST_SETTLEMENTS, MOST_SETTLEMENT_BYTES),
            points=self._pnl.points,
        )
        return [statement]

    def commands(self) -> dict[str, Handler]:
        return {"adjust": self._note_adjustment, "book": self._note_adjustment}

    def _note_adjustment(self, command: Command) -> None:
        adjusted = self._day.adjustments
        for code, amount in command.amounts.items():
            adjusted[code] = EXACT.add(adjusted.get(code, ZERO), amount)

    def add(self, postings: Iterable[Posting], transfers: Iterable[Transfer]) -> None:
        """Add a step's deals and adjustments to the day. Call after the step's rates."""
        day, prices = self._day, self._rates.prices
        for posting in postings:
            if posting.ticket and posting.ticket.swap:  # A roll is no volume.
                continue
            terms, sign = posting.terms, posting.sign
            value = sign * abs(posting.base_units) * prices.get(terms.pair[:3], 0)
            if terms.is_hedge:
                day.volumes.fills += sign
                day.volumes.hedged += value
            else:
                day.volumes.trades += sign
                day.volumes.traded += value
        for account, amounts in transfers:
            if account == "adjustments":
                day.adjustments_value -= sum(
                    float(q) * prices.get(c, 0) for c, q in amounts.items()
                )
