"""Keeps from clients each price that cannot be dealt, and raises an alarm for its cause."""

import math
from collections.abc import Callable, Iterable

from msgspec.structs import replace

from fxladder.desk import Desk
from fxladder.desk.value_dates import NoValueDate
from fxladder.messages import Ladder
from fxladder.runtime.clock import monotonic_clock
from fxladder.runtime.steady_clock import SteadyClock
from fxladder.services.gateway.dealer import Dealer
from fxladder.services.gateway.quotes import Quote, Stream
from fxladder.text import listed

LONGEST_LEAD_S = 1.0  # A ladder stamped further ahead of our clock would outlive its expiry.
PATIENCE_S = 2.0  # A cause that passes sooner raises no alarm.


class PriceScreen:
    """Decides which ladders clients may see. While `is_dealing` is false, they see none."""

    def __init__(
        self, desk: Desk, dealer: Dealer, clock: SteadyClock, is_dealing: Callable[[], bool]
    ) -> None:
        self._dealer = dealer
        self._clock = clock
        self._is_dealing = is_dealing
        self._monotonic_s = monotonic_clock()
        self._lifetime_s = desk.ladders.lifetime_s
        self._arrived_s: dict[Stream, float] = {}
        self._untimely_age_s: float | None = None  # The last ladder's age, if early or late.
        self._undated: set[str] = set()
        self._undated_second = 0  # Since 1970. Trade dates roll on a whole second.
        self._since_s: dict[str, float] = {}  # When each cause that still holds was first seen.

    def admit(self, ladder: Ladder, now_us: int) -> Ladder:
        """Note a ladder's arrival. A ladder stamped in the future is returned as a withdrawal."""
        if (stream := (ladder.pair, ladder.tier)) in self._dealer.quotes.streams:
            self._arrived_s[stream] = self._monotonic_s()
        age_s = (now_us - ladder.ts_us) / 1e6
        # Ladders are renewed half-way through their life, so any that are older leave gaps.
        is_timely = -LONGEST_LEAD_S <= age_s <= self._lifetime_s / 2
        self._untimely_age_s = None if is_timely else age_s
        return replace(ladder, bid=[], ask=[]) if age_s < -LONGEST_LEAD_S else ladder

    def dealable(self, streams: Iterable[Stream]) -> list[tuple[Stream, Quote | None]]:
        """Each stream's quote, or None if no order on it could fill."""
        now_us, is_dealing = self._clock(), self._is_dealing()
        undated = self._pairs_without_value_date(now_us)
        return [
            (s, self._usable(s, now_us) if is_dealing and s[0] not in undated else None)
            for s in streams
        ]

    def alarms(self) -> dict[str, str]:
        """A sentence for each cause that has lasted `PATIENCE_S`, by its reason."""
        now_s, causes = self._monotonic_s(), self._causes()
        self._since_s = {reason: self._since_s.get(reason, now_s) for reason in causes}
        return {r: what for r, what in causes.items() if now_s - self._since_s[r] >= PATIENCE_S}

    def _causes(self) -> dict[str, str]:
        if self._clock.undecided:
            return {"clock": self._clock_step("shows no prices until the next rate")}
        if not self._is_dealing():
            return {"behind": "The gateway is not keeping up with Kafka, so it shows no prices."}
        now_us, now_s, quotes, causes = self._clock(), self._monotonic_s(), self._dealer.quotes, {}
        arrived_s = {s: self._arrived_s.get(s, -math.inf) for s in quotes.streams}
        silent = {s for s, at_s in arrived_s.items() if now_s - at_s > self._lifetime_s}
        if silent:
            causes["no_ladders"] = (
                f"No ladder comes for {_named(silent)}. Start an engine, or give the engines and "
                "the gateway the same desk file."
            )
        if self._clock.wall_ahead_us:
            causes["clock"] = self._clock_step("keeps its own time")
        if (age_s := self._untimely_age_s) is not None and silent != quotes.streams:
            when = f"{abs(age_s):,.1f} s {'after' if age_s > 0 else 'before'} they were made"
            causes["clock"] = (
                f"By the gateway's clock, ladders arrive {when}, so prices are withdrawn. "
                "Check its clock and the engine's."
            )
        priced = (s for s in quotes.streams if quotes.is_priced_by_engine(s, now_us))
        if unusable := [s for s in priced if not self._usable(s, now_us)]:
            causes["unusable_ladders"] = (
                f"The gateway cannot deal on the ladders of {_named(unusable)}. Check that it "
                "reads the same rates as the engine."
            )
        if undated := self._pairs_without_value_date(now_us):
            causes["no_value_date"] = (
                f"There is no value date for {listed(sorted(undated))}, so prices are withdrawn. "
                "Upgrade fxladder, or list the holidays in the desk file."
            )
        return causes

    def _clock_step(self, effect: str) -> str:
        step = f"has stepped by {self._clock.wall_ahead_us / 1e6:+,.1f} s"
        return f"The host's clock {step}, so the gateway {effect}. Correct that clock."

    def _usable(self, stream: Stream, now_us: int) -> Quote | None:
        """The current quote, if there are rates by which to judge an order on it."""
        mids, (pair, _) = self._dealer.mids, stream
        quote = self._dealer.quotes.current(stream, now_us)
        return quote if quote and mids.is_tradable(pair) and mids.has_prices(pair) else None

    def _pairs_without_value_date(self, now_us: int) -> set[str]:
        if (second := now_us // 1_000_000) != self._undated_second:
            self._undated_second, self._undated = second, set()
            calendar = self._dealer.calendar
            for pair in {pair for pair, _ in self._dealer.quotes.streams}:
                try:
                    calendar.spot_date(pair, calendar.trade_date(pair, now_us))
                except NoValueDate:
                    self._undated.add(pair)
        return self._undated


def _named(streams: Iterable[Stream]) -> str:
    return listed([f"{pair} in {tier}" for pair, tier in sorted(streams)])
