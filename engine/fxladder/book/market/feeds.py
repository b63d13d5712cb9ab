"""The guards on one feed of rates: which of its ticks the book believes."""

from msgspec.structs import replace

from fxladder.book.market.circuit_breaker import CircuitBreaker
from fxladder.book.state import BookState, FeedState, Tick
from fxladder.desk import Desk, micros
from fxladder.messages import Rate
from fxladder.model.parameters import BP

TICKS_TO_FOLLOW_A_JUMP = 3
LARGEST_PLAUSIBLE_JUMP = 0.5  # More is far likelier to be an inverted or scaled feed.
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
        tick = Tick(min(rate.bid, mid), max(rate.ask, mid), ts_us, usable=True)
        if last:
            self._keep_mid_if_wide(tick, last)
        self._state.implausible = False
        if last is None or self._near(tick, last):
            self._follow(tick)
            return False
        return self._hold_or_follow(tick, last)

    def release(self) -> None:
        """A person accepts the level to which a shock has taken the rate."""
        if self._state.implausible:
            self._state.implausible = False
            self._ticks[self.name] = self._jumps.pop(self.name)[-1]
        tick = self._ticks[self.name]
        self.breaker.release(tick.mid, tick.ts_us)

    def _follow(self, tick: Tick) -> None:
        self._ticks[self.name] = tick
        self._jumps.pop(self.name, None)
        self.breaker.see(tick.mid, tick.ts_us)

    def _keep_mid_if_wide(self, tick: Tick, last: Tick) -> None:
        """An unusually wide tick says only that the price lies between its two sides."""
        usual = self._state.usual_spread
        if usual is None:
            usual = min((last.ask - last.bid) / last.mid, self._jump)
        spread = (tick.ask - tick.bid) / tick.mid
        wide = max(WIDE_IN_USUAL_SPREADS * usual, NEVER_WIDE_IN_JUMPS * self._jump)
        weight = min(max(tick.ts_us - last.ts_us, 0), LONGEST_TICK_US) / SPREAD_MEMORY_US
        if spread > wide:
            mid = min(max(last.mid, tick.bid * (1 + usual / 2)), tick.ask / (1 + usual / 2))
            if abs(mid - tick.mid) > (tick.ask - tick.bid) / 4:
                weight = 0  # One side has gone astray, and that must never come to seem usual.
            tick.kept_mid = mid
        elif spread < usual / WIDE_IN_USUAL_SPREADS:
            weight *= SPREAD_MEMORY_US / LONGEST_TICK_US  # A wide opening is soon forgotten.
        self._state.usual_spread = usual + weight * (min(spread, wide) - usual)

    def _hold_or_follow(self, tick: Tick, last: Tick) -> bool:
        """Deal with a tick that is a jump away from the last. Returns whether it is held."""
        state, held = self._state, self._jumps.setdefault(self.name, [])
        if not (held and state.away_since_us):
            state.away_since_us = tick.ts_us
        if held and state.ticks_at_level and self._near(tick, held[-1]):
            state.ticks_at_level += 1
        else:
            state.ticks_at_level, state.level_since_us = 1, tick.ts_us
        held[:] = [*held, tick][-TICKS_TO_FOLLOW_A_JUMP:]

        long_ago_us, valued_at = tick.ts_us - self._jump_lasts_us, last
        if state.ticks_at_level >= TICKS_TO_FOLLOW_A_JUMP and state.level_since_us <= long_ago_us:
            # A cross values nothing, and its legs will say whether it is right.
            if self._near(tick, last, LARGEST_PLAUSIBLE_JUMP) or not self.breaker.armed:
                self._follow(tick)
                return False
            state.implausible = True
            self.breaker.halt(last.mid)
        elif state.ticks_at_level == 1 and len(held) == TICKS_TO_FOLLOW_A_JUMP:
            # The market has left, and not yet settled. No one tick can move the median far.
            median = sorted(held, key=lambda each: each.mid)[len(held) // 2]
            if state.away_since_us <= long_ago_us and self._near(
                median, last, LARGEST_PLAUSIBLE_JUMP
            ):
                valued_at = median
                self.breaker.see(median.mid, tick.ts_us)
        self._ticks[self.name] = replace(valued_at, ts_us=tick.ts_us, usable=False)
        return True

    def _near(self, tick: Tick, other: Tick, share: float | None = None) -> bool:
        ratio = 1 + (share or self._jump)
        return 1 / ratio <= tick.mid / other.mid <= ratio
