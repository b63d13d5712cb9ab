"""The guards on one feed of rates: which of its ticks the book believes."""

from msgspec.structs import replace

from fxladder.book.fast_market import CircuitBreaker
from fxladder.book.state import BookState, FeedState, Tick
from fxladder.desk import Desk, micros
from fxladder.messages import Rate
from fxladder.model.parameters import BP

TICKS_TO_FOLLOW_A_JUMP = 3
WIDE_IN_USUAL_SPREADS = 5
NEVER_WIDE_IN_JUMPS = 0.1  # A feed that is often locked has a usual spread of next to nothing.
SPREAD_MEMORY_US = 600_000_000
LONGEST_TICK_US = 10_000_000  # So that the first tick after a gap does not set the usual spread.


class Feed:
    """Keeps the feed's believed tick in `state.ticks`, and those it holds in `state.jumps`."""

    def __init__(self, desk: Desk, name: str, state: BookState) -> None:
        self.name = name
        own_stale_s = desk.pairs[name].stale_after_s if name in desk.pairs else None
        self.stale_after_us = micros(own_stale_s or desk.rates.stale_after_s)
        self._ticks, self._jumps = state.ticks, state.jumps
        self._state = state.feeds.setdefault(name, FeedState())
        self.breaker = CircuitBreaker(desk, name, self._state.breaker)
        self._crossed_tolerance = desk.rates.crossed_tolerance_bp * BP
        self._jump = desk.jump_bp_of(name) * BP
        self._jump_lasts_us = micros(desk.rates.jump_lasts_s)

    @property
    def blown_out(self) -> bool:
        """Whether the spread is far wider than usual, and wider than a jump too."""
        tick = self._ticks.get(self.name)
        return bool(tick and tick.kept_mid and tick.ask - tick.bid > self._jump * tick.kept_mid)

    def take(self, rate: Rate, ts_us: int) -> bool:
        """Note the feed's newest rate. Returns whether it is held as a jump."""
        last, mid = self._ticks.get(self.name), (rate.bid + rate.ask) / 2
        if not rate.tradable or rate.bid - rate.ask > self._crossed_tolerance * mid:
            if last:
                self._ticks[self.name] = replace(last, ts_us=ts_us, usable=False)
            return False
        tick = believed = Tick(min(rate.bid, mid), max(rate.ask, mid), ts_us, usable=True)
        if last:
            self._keep_mid_if_wide(tick, last)
            believed = self._past_jump_filter(tick, last)
        if believed is not last:
            self.breaker.see(believed.mid, ts_us)
        held = believed is not tick
        self._ticks[self.name] = replace(believed, ts_us=ts_us, usable=False) if held else tick
        return held

    def _keep_mid_if_wide(self, tick: Tick, last: Tick) -> None:
        """An unusually wide tick says only that the price lies between its two sides."""
        usual = self._state.usual_spread
        if usual is None:
            usual = min((last.ask - last.bid) / last.mid, self._jump)
        spread = (tick.ask - tick.bid) / tick.mid
        wide = max(WIDE_IN_USUAL_SPREADS * usual, NEVER_WIDE_IN_JUMPS * self._jump)
        if spread > wide:
            tick.kept_mid = min(
                max(last.mid, tick.bid * (1 + usual / 2)), tick.ask / (1 + usual / 2)
            )
        weight = min(max(tick.ts_us - last.ts_us, 0), LONGEST_TICK_US) / SPREAD_MEMORY_US
        self._state.usual_spread = usual + weight * (min(spread, wide) - usual)

    def _past_jump_filter(self, tick: Tick, last: Tick) -> Tick:
        """The tick itself if it is believed; else the one by which to value the position."""
        if not self._near(tick, last):
            state, held = self._state, self._jumps.setdefault(self.name, [])
            if not (held and state.away_since_us):
                state.away_since_us = tick.ts_us
            if held and state.ticks_at_level and self._near(tick, held[-1]):
                state.ticks_at_level += 1
            else:
                state.ticks_at_level, state.level_since_us = 1, tick.ts_us
            held[:] = [*held, tick][-TICKS_TO_FOLLOW_A_JUMP:]
            long_ago_us = tick.ts_us - self._jump_lasts_us
            if len(held) < TICKS_TO_FOLLOW_A_JUMP or state.away_since_us > long_ago_us:
                return last
            if state.ticks_at_level == 1:
                # The market has left, and not yet settled. No one tick can move the median far.
                return replace(sorted(held, key=lambda each: each.mid)[len(held) // 2])
            if state.ticks_at_level < TICKS_TO_FOLLOW_A_JUMP or state.level_since_us > long_ago_us:
                return last
        self._jumps.pop(self.name, None)
        return tick

    def _near(self, tick: Tick, other: Tick) -> bool:
        return 1 / (1 + self._jump) <= tick.mid / other.mid <= 1 + self._jump
