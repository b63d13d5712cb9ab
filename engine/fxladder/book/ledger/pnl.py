"""The trading day's P&L, marked to the mid, and the limit on its loss."""

from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from fxladder.book.ledger.chains import Posting
from fxladder.book.ledger.points import Points
from fxladder.book.ledger.suspense import Transfer
from fxladder.book.part import Part, PartState
from fxladder.book.risk.limits import RiskLimits
from fxladder.compiling import Rows, columns, compiled
from fxladder.desk.schema import DAY_US
from fxladder.desk.trading_day import end_of_day_us, trading_day
from fxladder.market.rates import Rates
from fxladder.messages import Profit
from fxladder.model.parameters import MILLION, Floats

TODAY = columns(  # In units of the reference.
    spread=float,
    inventory=float,
    hedging=float,
    loss_counted_from=float,  # Below zero after a loss has been accepted, until it is won back.
    loss_limit=float,
)


class PnLTables(NamedTuple):
    today: Rows  # One row.
    marks: Floats  # The prices at which the balances were last valued.


@compiled
def mark_to_market(pnl: PnLTables, held_m: Floats, S: Floats) -> None:
    for i in range(len(S)):
        if pnl.marks[i]:  # A first price is no profit.
            pnl.today[0].inventory += held_m[i] * MILLION * (S[i] - pnl.marks[i])
        pnl.marks[i] = S[i]


@compiled
def watch_loss(pnl: PnLTables) -> bool:
    """Shrink an accepted loss as it is won back. True if the loss limit is reached."""
    today = pnl.today[0]
    total = today.spread + today.inventory + today.hedging
    today.loss_counted_from = min(0.0, max(today.loss_counted_from, total))
    return bool(total <= today.loss_counted_from - today.loss_limit)


@dataclass
class PnLState(PartState):
    profit: Profit = field(default_factory=Profit)
    points: float = 0.0
    loss_counted_from: float = 0.0
    day_shifted_us: int = 0  # How far steps of the clock have moved the end of this trading day.

    def step_clock(self, step_us: int) -> None:
        """Keep the day's end fixed, unless the step passes it or leaves it over two days off."""
        super().step_clock(step_us)
        if self.profit.day_ends_us:
            usual_end_us = self.profit.day_ends_us - self.day_shifted_us
            in_reach = self.now_us < usual_end_us < self.now_us + 2 * DAY_US
            self.day_shifted_us = 0 if in_reach else self.day_shifted_us + step_us
            self.profit = replace(self.profit, day_ends_us=usual_end_us + self.day_shifted_us)


class PnL(Part):
    """The day's profit from deals and from moves in prices. Adjustments are not profit.

    Nor are `points`: what forwards and rolls made against the spot mid, which is mostly interest.
    """

    def __init__(self, state: PnLState, rates: Rates, limits: RiskLimits, points: Points) -> None:
        self._state = state
        self._points = points
        self._rates = rates
        self._limits = limits
        so_far, self.day_ends_us = state.profit, state.profit.day_ends_us
        today = so_far.spread, so_far.inventory, so_far.hedging, state.loss_counted_from, 0.0
        self.tables = PnLTables(np.array([today], TODAY), rates.S.copy())
        self._today = self.tables.today[0]

    @property
    def profit(self) -> Profit:
        spread, inventory, hedging, _, _ = self._today.item()
        return Profit(spread, inventory, hedging, self.day_ends_us)

    @property
    def points(self) -> float:
        return self._state.points

    @property
    def loss_halt_at(self) -> float:
        """The day's P&L at which quoting next halts."""
        return float(self._today["loss_counted_from"]) - self._limits.in_force.daily_loss * MILLION

    @property
    def day(self) -> date:
        return trading_day(self.day_ends_us - self._state.day_shifted_us - 1)

    @property
    def calm_until_us(self) -> float:
        return self.day_ends_us

    def begin_day(self) -> None:
        self.tables.today.fill(0)
        self._state.points = 0.0
        self.day_ends_us, self._state.day_shifted_us = end_of_day_us(self._state.now_us), 0

    def add(self, postings: list[Posting], transfers: list[Transfer]) -> None:
        """Add the profit of a step's deals against its mids, less the amounts put in question."""
        prices, (spread, _, hedging, _, _) = self._rates.prices, self._today.item()
        if postings:
            self._points.note_prices()
        for posting in postings:
            pair = posting.terms.pair
            if (base := prices.get(pair[:3])) and (quote := prices.get(pair[3:])):
                edge = posting.sign * (posting.base_units * base + posting.quote_units * quote)
                if posting.has_points:
                    points = edge if _is_offset(posting, transfers) else self._points.of(posting)
                    self._state.points += points
                    edge -= points
                if posting.terms.is_hedge:
                    hedging += edge
                else:
                    spread += edge
        for account, amounts in transfers:
            if amounts.keys() <= prices.keys():
                value = sum([float(amount) * prices[code] for code, amount in amounts.items()])
                spread -= value * (account in ("trades", "trade_prices"))
                hedging -= value * (account in ("fills", "fill_prices"))
                self._state.points -= value * (account == "points")
        self._today["spread"], self._today["hedging"] = spread, hedging

    def reaches_loss_limit(self) -> bool:
        self._today["loss_limit"] = self._limits.in_force.daily_loss * MILLION
        return watch_loss(self.tables)

    def count_loss_from_here(self) -> None:
        """Measure the next loss limit from the current loss. Call while halted for a loss."""
        total, limit = self.profit.total, self._limits.in_force.daily_loss * MILLION
        self._today["loss_counted_from"] = total if total <= -limit else 0.0

    def save(self) -> None:
        self._state.profit = self.profit
        self._state.loss_counted_from = float(self._today["loss_counted_from"])


def _is_offset(posting: Posting, transfers: list[Transfer]) -> bool:
    """Whether a transfer of points cancels all of a posting, which then moves no position."""
    base = posting.terms.pair[:3]
    moved = (amounts.get(base) for account, amounts in transfers if account == "points")
    return posting.amounts[base] in moved
