"""The alarms of the guards on rates, and the closing of feeds outside trading hours."""

from dataclasses import dataclass

import numpy as np

from fxladder.book.part import Part, PartState
from fxladder.book.risk.alarms import Alarms
from fxladder.compiling import Rows, compiled
from fxladder.desk import Desk
from fxladder.market import stored
from fxladder.market.circuit_breaker import FAST, HALTED
from fxladder.market.feeds import broken_from_us, is_blown_out, is_frozen
from fxladder.market.rates import Rates
from fxladder.market.stored import MarketState
from fxladder.market.tables import MarketTables
from fxladder.market.timetable import Timetable
from fxladder.model.parameters import BP

SHOCK_HALT = "market_shock"
# A bit for each guard that can be active on a feed. The last five are mutually exclusive.
UNUSABLE, CROSS_GAP, SHOCK, FAST_MARKET, JUMP, FROZEN, WIDE = (1 << bit for bit in range(7))


@dataclass
class RateGuardState(PartState, MarketState):
    def step_clock(self, step_us: int) -> None:
        super().step_clock(step_us)
        self.shift_times(step_us)


@compiled
def follow_guards(states: Rows, market: MarketTables, now_us: int) -> bool:
    """Record the active guards of each feed, then of all feeds together. True if any changed."""
    changed = False
    for n in range(len(states)):
        state = UNUSABLE if broken_from_us(market.refusals[n]) <= now_us else 0
        if n < len(market.feeds):
            state |= _guard_on(market, n)
            pair = market.feeds[n].own_pair
            state |= CROSS_GAP if pair >= 0 and market.pairs[pair].gap else 0
        changed |= state != states[n]
        states[n] = state
    return changed


@compiled
def _guard_on(market: MarketTables, n: int) -> int:
    feed, tick, phase = market.feeds[n], market.ticks[n], market.breakers[n].phase
    if phase in (FAST, HALTED):
        return SHOCK if phase == HALTED else FAST_MARKET
    if feed.held_count:
        return JUMP
    if is_frozen(feed):
        return FROZEN
    return WIDE if tick.usable and is_blown_out(feed, tick) else 0


class RateGuards(Part):
    def __init__(
        self, desk: Desk, state: RateGuardState, rates: Rates, timetable: Timetable, alarms: Alarms
    ) -> None:
        self._state = state
        self._rates = rates
        self._timetable = timetable
        self._alarms = alarms
        self._names = desk.feeds()
        self.states = np.zeros(len(self._names) + 1, np.int64)
        rates.check_first_ticks(desk.opening_prices())
        rates.close(timetable.closed_feeds)

    @property
    def wake_us(self) -> float:
        return self._timetable.wake_us

    def follow_clock(self) -> bool:
        if changed := self._timetable.advance(self._state.now_us):
            self._rates.close(self._timetable.closed_feeds)
        return changed

    def report(self) -> bool:
        closed = self._timetable.closed_feeds
        *states, on_every_feed = self.states.tolist()
        for n, (name, state) in enumerate(zip(self._names, states, strict=True)):
            if state and (state & SHOCK or name not in closed):
                self._report_feed(n, name, state)
        if on_every_feed and len(closed) < len(self._names):
            detail = "nothing that has lately come among the rates can be read"
            self._alarms.trip("unusable_rates", None, detail, lingers=True)
        return False

    def still_standing(self) -> list[str]:
        return [f"the halt for the shock in {feed}" for feed in self._rates.halted_feeds]

    def save(self) -> None:
        for outcome, times in self._rates.save().items():
            self._state.count(outcome, times)

    def _report_feed(self, n: int, name: str, state: int) -> None:
        market, trip = self._rates.tables, self._alarms.trip
        tick, held = stored.tick_of(market.ticks[n]), stored.held_ticks(market, n)
        if state & UNUSABLE:
            detail = f"nothing that has lately come from {name} is valid and in time order"
            trip("unusable_rates", name, detail, lingers=True)
        if tick and state & (SHOCK | FAST_MARKET):
            began_at, now_at = market.breakers[n]["began_at"], [tick, *held][-1].mid
            what = f"{name} has moved from {began_at:.9g} to {now_at:.9g}"
        elif tick and held:
            what = f"{name} went from {tick.mid:.9g} to {held[-1].mid:.9g}"
        elif held:
            what = (
                f"{name} opens at {held[-1].mid:.9g}, which seems inverted or scaled "
                f"against the {market.feeds[n]['opening_rate']:.6g} of `simulation.start`"
            )
        elif tick:
            what = f"{tick.bid:.9g} to {tick.ask:.9g}"
        if state & SHOCK:
            trip(SHOCK_HALT, name, f"{what}; prices wait for a `resume`")
        elif state & FAST_MARKET:
            trip("fast_market", name, f"{what}; prices will return when it is calm")
        elif state & JUMP:
            trip("rate_jump", name, what, lingers=True)
        elif state & FROZEN:
            trip("frozen_rate", name, f"{name} has only repeated {what} for too long")
        elif state & WIDE:
            trip("wide_spread", name, f"{name} is {what}, far wider than usual", lingers=True)
        if state & CROSS_GAP:
            gap_bp = market.pairs[market.feeds[n]["own_pair"]]["gap"] / BP
            detail = f"{name} is {gap_bp:+.1f} bp from the rate that its legs imply"
            trip("cross_gap", name, detail, lingers=True)
