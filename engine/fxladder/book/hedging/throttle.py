"""The caps on hedging: the size of an order, orders a second, and volume a minute and a day."""

import math

from fxladder.book.ledger.trading_day import end_of_day_us
from fxladder.book.risk.alarms import Complaints
from fxladder.book.risk.limits import RiskLimits
from fxladder.book.state import BookState, Order

SECOND_US = 1_000_000
MINUTE_S = 60
DAILY_CAP, MINUTE_CAP = "daily_hedge_limit", "hedge_volume_limit"


class Throttle:
    def __init__(self, state: BookState, limits: RiskLimits, complaints: Complaints) -> None:
        self._state = state
        self._limits = limits
        self._complaints = complaints

    @property
    def _per_day(self) -> float:
        return self._limits.in_force.hedged_per_day or math.inf

    @property
    def stopped_by(self) -> str | None:
        """The cap on volume that now stops hedging, if one does."""
        tripped = self._state.tripped
        return DAILY_CAP if DAILY_CAP in tripped else MINUTE_CAP if MINUTE_CAP in tripped else None

    @property
    def next_order_us(self) -> int:
        """From when another order fits within the cap on orders a second."""
        sent_us, most = self._state.recent_orders_us, self._limits.desk.limits.orders_per_second
        return sent_us[-most] + SECOND_US if len(sent_us) >= most else 0

    def allowed(self, pair: str, clips: int, clip_value: float) -> int:
        """How many of these clips the caps on volume let through now."""
        state, limits, trip = self._state, self._limits.in_force, self._complaints.trip
        oldest_s = state.now_us // SECOND_US - MINUTE_S
        state.hedged = {second: m for second, m in state.hedged.items() if second >= oldest_s}
        if clips * clip_value > limits.largest_order:
            detail = f"{pair} needs {clips * clip_value:,.2f} M, and an order may have only"
            trip("order_limit", pair, f"{detail} {limits.largest_order:,.2f} M", lingers=True)
            clips = int(limits.largest_order / clip_value)
        if clips * clip_value > (left := self._per_day - self._today()):
            clips = max(int(left / clip_value), 0)
            state.daily_cap_met = self._per_day
            self.report()
        if clips * clip_value > (left := limits.hedged_per_minute - sum(state.hedged.values())):
            detail = f"hedging has used its {limits.hedged_per_minute:,.2f} M for this minute"
            trip(MINUTE_CAP, None, detail, lingers=True)
            clips = max(int(left / clip_value), 0)
        return clips

    def charge(self, order: Order) -> None:
        state, second = self._state, order.ts_us // SECOND_US
        state.hedged[second] = state.hedged.get(second, 0.0) + order.value
        state.hedged_today = self._today() + order.value
        recent_us = [us for us in state.recent_orders_us if us > order.ts_us - SECOND_US]
        state.recent_orders_us = [*recent_us, order.ts_us]

    def refund(self, order: Order, unfilled_share: float) -> None:
        state, second = self._state, order.ts_us // SECOND_US
        if second in state.hedged:
            state.hedged[second] -= order.value * unfilled_share
        if unfilled_share and end_of_day_us(order.ts_us) == state.hedging_day_ends_us:
            state.hedged_today -= order.value * unfilled_share
            state.daily_cap_met = None

    def report(self) -> None:
        self._today()
        if self._state.daily_cap_met == self._per_day:  # A higher cap ends it.
            detail = f"hedging has used its {self._per_day:,.2f} M for this trading day"
            self._complaints.trip(DAILY_CAP, None, detail, lingers=True)

    def _today(self) -> float:
        state = self._state
        if state.now_us >= state.hedging_day_ends_us:
            state.hedging_day_ends_us = end_of_day_us(state.now_us)
            state.hedged_today, state.daily_cap_met = 0.0, None
        return state.hedged_today
