"""The caps on hedging: the size of an order, orders a second, and volume a minute and a day."""

import math
from dataclasses import dataclass, field

from fxladder.book.part import Part, PartState
from fxladder.book.risk.alarms import Alarms
from fxladder.book.risk.limits import RiskLimits
from fxladder.desk.trading_day import end_of_day_us

SECOND_US = 1_000_000
MINUTE_S = 60
DAILY_CAP, MINUTE_CAP = "daily_hedge_limit", "hedge_volume_limit"


@dataclass
class ThrottleState(PartState):
    """Recent hedging, as the caps count it. Volumes are M ordered, less what went unfilled."""

    hedged: dict[int, float] = field(default_factory=dict)  # The volume in each recent second.
    recent_orders_us: list[int] = field(default_factory=list)  # The last second's orders.
    hedged_today: float = 0.0
    hedging_day_ends_us: int = 0
    daily_cap_met: float | None = None  # The cap on a day's hedging, once it has cut an order.

    def step_clock(self, step_us: int) -> None:
        super().step_clock(step_us)
        self.hedged = {s + round(step_us / SECOND_US): m for s, m in self.hedged.items()}
        self.recent_orders_us = [us + step_us for us in self.recent_orders_us]


class Throttle(Part):
    def __init__(self, state: ThrottleState, limits: RiskLimits, alarms: Alarms) -> None:
        self._state = state
        self._limits = limits
        self._alarms = alarms

    @property
    def _per_day(self) -> float:
        return self._limits.in_force.hedged_per_day or math.inf

    @property
    def stopped_by(self) -> str | None:
        """The cap on volume that now stops hedging, if one does."""
        tripped = self._alarms.standing
        return DAILY_CAP if DAILY_CAP in tripped else MINUTE_CAP if MINUTE_CAP in tripped else None

    @property
    def next_order_us(self) -> int:
        """The earliest time at which another order fits the cap on orders a second."""
        sent_us, most = self._state.recent_orders_us, self._limits.desk.limits.orders_per_second
        return sent_us[-most] + SECOND_US if len(sent_us) >= most else 0

    def allowed(self, pair: str, clips: int, clip_value: float) -> int:
        """How many of these clips the caps on volume let through now."""
        state, limits, trip = self._state, self._limits.in_force, self._alarms.trip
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

    def charge(self, sent_us: int, value_m: float) -> None:
        state, second = self._state, sent_us // SECOND_US
        state.hedged[second] = state.hedged.get(second, 0.0) + value_m
        state.hedged_today = self._today() + value_m
        recent_us = [us for us in state.recent_orders_us if us > sent_us - SECOND_US]
        state.recent_orders_us = [*recent_us, sent_us]

    def refund(self, sent_us: int, unfilled_m: float) -> None:
        state, second = self._state, sent_us // SECOND_US
        if second in state.hedged:
            state.hedged[second] -= unfilled_m
        if unfilled_m and end_of_day_us(sent_us) == state.hedging_day_ends_us:
            state.hedged_today -= unfilled_m
            state.daily_cap_met = None

    def report(self) -> bool:
        if self._state.daily_cap_met:
            self._today()
        if self._state.daily_cap_met == self._per_day:  # Changing the cap ends the alarm.
            detail = f"hedging has used its {self._per_day:,.2f} M for this trading day"
            self._alarms.trip(DAILY_CAP, None, detail, lingers=True)
        return False

    def _today(self) -> float:
        state = self._state
        if state.now_us >= state.hedging_day_ends_us:
            state.hedging_day_ends_us = end_of_day_us(state.now_us)
            state.hedged_today, state.daily_cap_met = 0.0, None
        return state.hedged_today
