"""The circuit breaker, which withdraws a feed's pairs in a fast market and restores them."""

import math

from fxladder.compiling import Row, Rows, compiled
from fxladder.desk.schema import DAY_US
from fxladder.market.tables import SLOTS_IN_A_MINUTE

PHASES = ("normal", "fast", "halted", "cautious")
NORMAL, FAST, HALTED, CAUTIOUS = range(len(PHASES))

SLOT_US = 20_000_000
CALM_IN_FAST_MOVES = 0.5
SHOCK_IN_FAST_MOVES = 5
CAUTION_US = 300_000_000
CAUTIOUS_WIDENING = 3.0


@compiled
def watch(breaker: Row, ranges: Rows, mid: float, ts_us: int) -> None:
    """Update a breaker with a believed mid, which may change its phase."""
    slot = ts_us // SLOT_US
    if breaker.slots and ranges[breaker.slots - 1].slot == slot:
        newest = ranges[breaker.slots - 1]
        if newest.low <= mid <= newest.high and breaker.phase == NORMAL:
            return
        newest.low, newest.high = min(newest.low, mid), max(newest.high, mid)
    else:
        _open_slot(breaker, ranges, slot, mid)
    low = high = mid
    for n in range(breaker.slots):
        low, high = min(low, ranges[n].low), max(high, ranges[n].high)
    move = high / low - 1
    if move >= breaker.fast_move and breaker.phase in (NORMAL, CAUTIOUS):
        breaker.phase = FAST
        breaker.began_at = breaker.began_at or (low if mid - low > high - mid else high)
    if breaker.began_at and _is_shock(breaker, breaker.began_at, mid, 1.0):
        breaker.phase = HALTED
    elif breaker.phase == FAST and move < CALM_IN_FAST_MOVES * breaker.fast_move:
        breaker.phase, breaker.cautious_until_us = CAUTIOUS, ts_us + CAUTION_US
    elif breaker.phase == CAUTIOUS and ts_us >= breaker.cautious_until_us:
        breaker.phase, breaker.began_at = NORMAL, 0.0


@compiled
def _open_slot(breaker: Row, ranges: Rows, slot: int, mid: float) -> None:
    """Begin a new range, and forget those from before the last minute."""
    kept = 0
    for n in range(breaker.slots):
        if 0 < slot - ranges[n].slot < SLOTS_IN_A_MINUTE:
            ranges[kept] = ranges[n]
            kept += 1
    if breaker.slots and not kept:
        # A move across a gap in the feed is not fast, but is a shock if too large for the gap's
        # length.
        before = ranges[breaker.slots - 1]
        if _is_shock(breaker, before.low, mid, max((slot - before.slot) * SLOT_US / DAY_US, 1.0)):
            breaker.began_at = before.low
    newest, breaker.slots = ranges[kept], kept + 1
    newest.slot, newest.low, newest.high = slot, mid, mid


@compiled
def _is_shock(breaker: Row, from_mid: float, to_mid: float, days: float) -> bool:
    move = max(from_mid / to_mid, to_mid / from_mid) - 1
    return bool(move >= SHOCK_IN_FAST_MOVES * breaker.fast_move * math.sqrt(days))
