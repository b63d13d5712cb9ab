"""The circuit breaker, which withdraws a feed's pairs in a fast market and brings them back."""

import math

from fxladder.book.state import BreakerState, Range
from fxladder.desk import Desk
from fxladder.desk.schema import DAY_US
from fxladder.model.parameters import BP

SLOT_US = 20_000_000
EARLIER_SLOTS = 3  # With the one under way, they cover the last 60 to 80 s.
CALM_IN_FAST_MOVES = 0.5
SHOCK_IN_FAST_MOVES = 5
CAUTION_US = 300_000_000
CAUTIOUS_WIDENING = 3.0


class CircuitBreaker:
    def __init__(self, desk: Desk, feed: str, state: BreakerState) -> None:
        self.state = state
        priced = [
            c.volatility_bp for code, c in desk.currencies.items() if desk.source_of(code) == feed
        ]
        volatility_bp = max([desk.volatility_bp_of(feed), *priced])
        fast_bp = desk.rates.fast_market_volatilities * volatility_bp
        # A move that the desk allows between two ticks cannot be too much for a minute.
        self._fast_move = max(fast_bp, desk.jump_bp_of(feed)) * BP
        self.armed = bool(priced)
        if not self.armed:
            self._fast_move = math.inf  # A cross is held to its legs, which have breakers.

    def see(self, mid: float, ts_us: int) -> None:
        """Note a mid that the book believes."""
        state, slot = self.state, ts_us // SLOT_US
        if state.ranges and state.ranges[-1].slot == slot:
            newest = state.ranges[-1]
            if newest.low <= mid <= newest.high and state.phase == "normal":
                return
            newest.low, newest.high = min(newest.low, mid), max(newest.high, mid)
        else:
            self._open_slot(slot, mid)
        low, high = min([r.low for r in state.ranges]), max([r.high for r in state.ranges])
        move = high / low - 1
        if move >= self._fast_move and state.phase in ("normal", "cautious"):
            state.phase = "fast"
            state.began_at = state.began_at or (low if mid - low > high - mid else high)
        if state.began_at and _move(state.began_at, mid) >= SHOCK_IN_FAST_MOVES * self._fast_move:
            state.phase = "halted"
        elif state.phase == "fast" and move < CALM_IN_FAST_MOVES * self._fast_move:
            state.phase, state.cautious_until_us = "cautious", ts_us + CAUTION_US
        elif state.phase == "cautious" and ts_us >= state.cautious_until_us:
            state.phase, state.began_at = "normal", None

    def halt(self, from_mid: float) -> None:
        self.state.phase, self.state.began_at = "halted", self.state.began_at or from_mid

    def release(self, mid: float, ts_us: int) -> None:
        """A person accepts the new level. Prices still wait for calm."""
        self.state.phase, self.state.began_at = "fast", mid
        self.see(mid, ts_us)

    def _open_slot(self, slot: int, mid: float) -> None:
        state = self.state
        recent = [each for each in state.ranges if 0 < slot - each.slot <= EARLIER_SLOTS]
        if state.ranges and not recent:
            # A move across a silence is not fast, but one that no such silence explains is a shock.
            before = state.ranges[-1]
            days = max((slot - before.slot) * SLOT_US / DAY_US, 1)
            if _move(before.low, mid) >= SHOCK_IN_FAST_MOVES * self._fast_move * math.sqrt(days):
                state.began_at = before.low
        state.ranges = [*recent, Range(slot, mid, mid)]


def _move(one: float, other: float) -> float:
    return max(one / other, other / one) - 1
