"""Carrying a book across a step of the wall clock, as if no time had passed."""

from msgspec.structs import replace

from fxladder.book.hedging.throttle import SECOND_US
from fxladder.book.market.circuit_breaker import SLOT_US
from fxladder.book.quoting.coefficients import drop_expiring_set
from fxladder.book.state import BookState, Snapshot
from fxladder.desk.schema import DAY_US


def carry_across_clock_step(snapshot: Snapshot, step_us: int) -> None:
    state = snapshot.state
    _shift_deadlines(snapshot, step_us)
    _keep_the_day(state, step_us)
    # Never below zero, or a later leader with a sound clock would forget ids too soon.
    state.skipped_us = max(state.skipped_us + step_us, 0)
    state.set_back_us = max(state.set_back_us - step_us, 0)
    if abs(step_us) > SECOND_US:
        drop_expiring_set(snapshot.coefficients)


def _shift_deadlines(snapshot: Snapshot, step_us: int) -> None:
    """Move each deadline with the clock, so that it is as far away as it was."""
    state = snapshot.state
    state.now_us += step_us
    for order in state.orders.values():
        order.ts_us += step_us
    for venue in state.venues.values():
        venue.resting_until_us += step_us
    for awaited in state.awaited.values():
        awaited.deadline_us += step_us
    for run in state.refusals.values():
        run.since_us += step_us
    if job := state.flattening:
        job.gives_up_us = {code: us + step_us for code, us in job.gives_up_us.items()}
    state.widenings = [
        replace(each, until_us=each.until_us + step_us) if each.until_us else each
        for each in state.widenings
    ]
    state.hedged = {s + round(step_us / SECOND_US): m for s, m in state.hedged.items()}
    state.tripped = {name: us + step_us for name, us in state.tripped.items()}
    state.recent_orders_us = [us + step_us for us in state.recent_orders_us]
    state.recent_sets = [(us + step_us, skew) for us, skew in state.recent_sets]
    state.accruals.clear()
    snapshot.ladders.clear()

    # A step forward may be a machine that has slept, so it is allowed to make the rates stale.
    for tick in state.ticks.values():
        tick.ts_us += min(step_us, 0)
    for feed in state.feeds.values():
        feed.away_since_us = feed.ticks_at_level = 0
        feed.breaker.cautious_until_us += step_us
        for each in feed.breaker.ranges:
            each.slot += step_us // SLOT_US


def _keep_the_day(state: BookState, step_us: int) -> None:
    """The day's end stays at its time of day, unless the step has passed it or left it far off."""
    if not (ends_us := state.profit.day_ends_us):
        return
    usual_end_us = ends_us - state.day_shifted_us
    in_reach = state.now_us < usual_end_us < state.now_us + 2 * DAY_US
    state.day_shifted_us = 0 if in_reach else state.day_shifted_us + step_us
    state.profit = replace(state.profit, day_ends_us=usual_end_us + state.day_shifted_us)
    if state.hedging_day_ends_us == ends_us:
        state.hedging_day_ends_us = state.profit.day_ends_us
