"""The market's stored state, and its conversion to and from the tables."""

import math
from dataclasses import dataclass, field
from typing import Literal, cast

import msgspec
from msgspec import Struct

from fxladder.compiling import Row
from fxladder.market.circuit_breaker import PHASES, SLOT_US
from fxladder.market.tables import TICKS_TO_FOLLOW_A_JUMP, MarketTables

Phase = Literal["normal", "fast", "halted", "cautious"]
NO_FEED = "*"
PLAIN_FIELDS = ("away_since_us", "level_since_us", "ticks_at_level", "implausible", "unchanged_us")


class Tick(Struct):
    """A stored tick. Fields in this module mean the same as the columns in `tables.py`."""

    bid: float
    ask: float
    ts_us: int
    usable: bool
    kept_mid: float | None = None

    @property
    def mid(self) -> float:
        return self.kept_mid or (self.bid + self.ask) / 2


class Range(Struct, array_like=True):
    slot: int
    low: float
    high: float


class BreakerState(Struct):
    ranges: list[Range] = []
    phase: Phase = "normal"
    began_at: float | None = None
    cautious_until_us: int = 0


class FeedState(Struct):
    usual_spread: float | None = None
    away_since_us: int = 0
    level_since_us: int = 0
    ticks_at_level: int = 0
    implausible: bool = False
    unchanged_us: int = 0
    breaker: BreakerState = msgspec.field(default_factory=BreakerState)


class RefusalRun(Struct):
    since_us: int
    count: int = 0


@dataclass
class MarketState:
    ticks: dict[str, Tick] = field(default_factory=dict)
    jumps: dict[str, list[Tick]] = field(default_factory=dict)
    feeds: dict[str, FeedState] = field(default_factory=dict)
    refusals: dict[str, RefusalRun] = field(default_factory=dict)

    def shift_times(self, step_us: int) -> None:
        """Move the stored times to follow a step of the wall clock."""
        for run in self.refusals.values():
            run.since_us += step_us
        # A step forward may mean that the machine slept, so it is allowed to make the rates stale.
        for tick in self.ticks.values():
            tick.ts_us += min(step_us, 0)
        for feed in self.feeds.values():
            feed.away_since_us = feed.ticks_at_level = 0
            feed.breaker.cautious_until_us += step_us
            for each in feed.breaker.ranges:
                each.slot += step_us // SLOT_US


def load(market: MarketTables, names: list[str], state: MarketState) -> None:
    """Fill the named feeds' rows from the stored state."""
    for n, name in enumerate([*names, NO_FEED]):
        if run := state.refusals.get(name):
            market.refusals[n] = run.since_us, run.count
    for n, name in enumerate(names):
        stored, feed, breaker = (
            state.feeds.get(name, FeedState()),
            market.feeds[n],
            market.breakers[n],
        )
        if tick := state.ticks.get(name):
            market.ticks[n] = _row_of(tick)
        held = state.jumps.get(name, [])[-TICKS_TO_FOLLOW_A_JUMP:]
        market.held[n, : len(held)], feed["held_count"] = (
            [_row_of(tick) for tick in held],
            len(held),
        )
        feed["usual_spread"] = math.nan if stored.usual_spread is None else stored.usual_spread
        for key in PLAIN_FIELDS:
            feed[key] = getattr(stored, key)
        ranges = [(each.slot, each.low, each.high) for each in stored.breaker.ranges]
        market.ranges[n, : len(ranges)], breaker["slots"] = ranges, len(ranges)
        breaker["phase"] = PHASES.index(stored.breaker.phase)
        breaker["began_at"] = stored.breaker.began_at or 0
        breaker["cautious_until_us"] = stored.breaker.cautious_until_us


def save(market: MarketTables, names: list[str], state: MarketState) -> None:
    """Store the named feeds' rows. The stored state of any other feed is left as it is."""
    for name, (since_us, count) in zip([*names, NO_FEED], market.refusals.tolist(), strict=True):
        state.refusals.pop(name, None)
        if count:
            state.refusals[name] = RefusalRun(since_us, count)
    for n, name in enumerate(names):
        feed, breaker = market.feeds[n], market.breakers[n]
        if tick := tick_of(market.ticks[n]):
            state.ticks[name] = tick
        state.jumps.pop(name, None)
        if held := held_ticks(market, n):
            state.jumps[name] = held
        state.feeds[name] = FeedState(
            usual_spread=None if math.isnan(usual := float(feed["usual_spread"])) else usual,
            breaker=BreakerState(
                ranges=recent_ranges(market, n),
                phase=cast(Phase, PHASES[breaker["phase"]]),
                began_at=float(breaker["began_at"]) or None,
                cautious_until_us=int(breaker["cautious_until_us"]),
            ),
            **{key: feed[key].item() for key in PLAIN_FIELDS},
        )


def tick_of(row: Row) -> Tick | None:
    _, _, bid, ask, ts_us, usable, kept_mid = row.item()
    return Tick(bid, ask, ts_us, usable, kept_mid or None) if bid else None


def held_ticks(market: MarketTables, n: int) -> list[Tick]:
    return [
        tick for row in market.held[n, : market.feeds[n]["held_count"]] if (tick := tick_of(row))
    ]


def recent_ranges(market: MarketTables, n: int) -> list[Range]:
    return [Range(*each) for each in market.ranges[n, : market.breakers[n]["slots"]].tolist()]


def _row_of(tick: Tick) -> tuple[object, ...]:
    return 0, 0, tick.bid, tick.ask, tick.ts_us, tick.usable, tick.kept_mid or 0
