"""The end-of-day statement."""

from collections.abc import Iterable
from dataclasses import dataclass

import msgspec
from msgspec import Struct

from fxladder.book.ledger.balances import Amounts, Ledger, Posting
from fxladder.book.ledger.pnl import PnL
from fxladder.book.ledger.suspense import SuspenseAccount, Transfer
from fxladder.book.part import Handler, Part, PartState
from fxladder.desk import Desk
from fxladder.market.rates import Rates
from fxladder.messages import Command, Statement
from fxladder.messages.money import EXACT, ZERO, plain
from fxladder.messages.outbound import Holdings, Volumes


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
    ) -> None:
        self._reference = desk.reference
        self._state = state
        self._rates = rates
        self._ledger = ledger
        self._suspense = suspense
        self._pnl = pnl

    @property
    def _day(self) -> Day:
        if self._state.day is None:  # Release 0.2.0, which kept no statements, began this day.
            self._state.day = Day(self._state.now_us, opening=None)
        return self._state.day

    def roll(self) -> list[Statement]:
        """Close the day, if there was one, and open the next. Call before a step's records."""
        state, day, ended_us = self._state, self._day, self._pnl.day_ends_us
        closing = Holdings(
            _plain(self._ledger.balances),
            _plain(self._suspense.totals),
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
            adjustments=_plain(day.adjustments),
            adjustments_value=day.adjustments_value,
        )
        return [statement]

    def commands(self) -> dict[str, Handler]:
        return {"adjust": self._note_adjustment}

    def _note_adjustment(self, command: Command) -> None:
        adjusted = self._day.adjustments
        for code, amount in command.amounts.items():
            adjusted[code] = EXACT.add(adjusted.get(code, ZERO), amount)

    def add(self, postings: Iterable[Posting], transfers: Iterable[Transfer]) -> None:
        """Add a step's deals and adjustments to the day. Call after the step's rates."""
        day, prices = self._day, self._rates.prices
        for posting in postings:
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


def _plain(amounts: Amounts) -> dict[str, str]:
    return {code: plain(amount) for code, amount in amounts.items()}
