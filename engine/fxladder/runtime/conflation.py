"""Conflation: in a burst, keep up with the newest rates by passing over older ones.

See "Bursts" in docs/trader/guards.md. All other topics pass through whole.
"""

import math
from collections import defaultdict

from fxladder.bus import Partition, Reader
from fxladder.desk import Desk
from fxladder.market.tables import TICKS_TO_FOLLOW_A_JUMP
from fxladder.messages import Rate, Record, encode
from fxladder.messages.wire import pair_named_in
from fxladder.runtime.clock import monotonic_clock

WHOLE_RATES_PER_S = 20_000  # Up to this pace, and this many at once, every rate is applied.
LONGEST_BACKLOG_RATES = 30_000  # Reading through more takes too long, so the reader seeks.
RATES_LEFT_BY_A_SEEK = 2_000
LONGEST_BEHIND_S = 0.5
BEHIND_POLL_S = 0.01
OLDEST_FRESH_S = 0.15  # In a quiet log, the last fetch to be answered began up to 0.1 s ago.
NO_OFFSET = -1


class Conflator:
    """A reader's wrapper, which skips older rates when more come than a service can apply."""

    def __init__(self, reader: Reader, desk: Desk) -> None:
        self.behind = True  # Other input is unread, or the newest rates cannot be had.
        self._reader = reader
        self._topic = topic = desk.topic("market-rates")
        self._topics = {topic for topic, _ in reader.positions}
        self._partitions = [partition for partition in reader.positions if partition[0] == topic]
        self._withdrawals = [
            Record(topic, 0, NO_OFFSET, None, encode(Rate(feed, 0.0, 0.0, 0, tradable=False)))
            for feed in desk.feeds()
        ]
        self._monotonic_s = monotonic_clock()
        self._had_newest_s = -math.inf  # Every rate in the log at this time is read or skipped.
        self._complete_to_s = -math.inf
        self._goal: dict[Partition, int] = {}  # The log's end at `_goal_set_s`, to catch up with.
        self._goal_set_s = 0.0
        self._backlog_read = 0  # Rates read since the reader last caught up or seeked.
        self._allowance, self._allowance_at_s = float(WHOLE_RATES_PER_S), self._monotonic_s()
        self._skipped = 0
        self._since_gap: list[Record] = []  # Withdrawals, and the rates read after them.

    async def read(self, timeout_s: float) -> list[Record]:
        """What `Reader.read` gives, less the rates that are passed over."""
        reader, topic, started_s = self._reader, self._topic, self._monotonic_s()
        was_level = topic not in reader.behind
        records = await reader.read(timeout_s if was_level else min(timeout_s, BEHIND_POLL_S))
        rates, now_s = [r for r in records if r.topic == topic], self._monotonic_s()

        if is_level := topic not in reader.behind:
            self._had_newest_s, self._backlog_read, self._goal = now_s, 0, {}
        elif was_level:  # It was up to date while it waited, but not while the process was paused.
            self._had_newest_s = min(now_s, started_s + timeout_s)
        elif self._goal and all(reader.positions[p] >= end for p, end in self._goal.items()):
            self._had_newest_s, self._goal = self._goal_set_s, {}
        too_late = now_s - self._had_newest_s > LONGEST_BEHIND_S
        self.behind = too_late or bool(reader.behind - {topic})

        kept = self._within_allowance(rates, now_s)
        if self._since_gap and self._goal and not too_late:  # Wait for the ticks after the gap.
            kept, self._since_gap = [], self._since_gap + kept
        elif self._since_gap:
            kept, self._since_gap = self._since_gap + kept, []
        if not is_level:
            self._chase_the_newest(len(rates), now_s)
        return records if kept is rates else kept + [r for r in records if r.topic != topic]

    async def read_fresh(self, timeout_s: float) -> list[Record]:
        """Like `read`, but after a stall it reads on until it has a fetch begun since the stall.

        It stops early if the reader is `behind`. Rates in a burst hold up no other topic.
        """
        reader, monotonic_s = self._reader, self._monotonic_s
        records = await self.read(timeout_s)
        needed_s = (now_s := monotonic_s()) - OLDEST_FRESH_S
        while not self.behind and self._oldest_fetch_s(self._topics - reader.behind) < needed_s:
            needed_s, started_s = max(needed_s, now_s), monotonic_s()
            records += await self.read(BEHIND_POLL_S)
            if monotonic_s() - started_s > OLDEST_FRESH_S:  # It has stalled again.
                needed_s = monotonic_s()
        return records

    def complete_to_s(self) -> float:
        """The time, by `monotonic_clock`, up to which all input has been returned."""
        if not self._since_gap:
            self._complete_to_s = self._oldest_fetch_s(self._topics)
        return self._complete_to_s

    def note_gap(self, offsets: int) -> None:
        """Note that rates went unread. Any feed's last tick may have been among them.

        So each feed is made untradable, in the same step as the ticks that follow the gap.
        """
        if offsets > 0:
            self._skipped += offsets
            self._since_gap += self._withdrawals

    def take_skipped(self) -> int:
        """How many rates have been passed over since the last call."""
        skipped, self._skipped = self._skipped, 0
        return skipped

    def _oldest_fetch_s(self, topics: set[str]) -> float:
        return self._monotonic_s() - max(map(self._reader.age_s, topics), default=0)

    def _chase_the_newest(self, rates_read: int, now_s: float) -> None:
        """Aim for the log's present end, and seek to just before it if the backlog is too long."""
        reader, partitions = self._reader, self._partitions
        self._backlog_read += rates_read
        unread = sum(map(reader.lag, partitions))
        if self._backlog_read + unread > LONGEST_BACKLOG_RATES:
            left = RATES_LEFT_BY_A_SEEK // len(partitions)
            self.note_gap(sum(reader.skip(partition, left) for partition in partitions))
            self._backlog_read, self._goal = 0, {}
        if unread and not self._goal:
            self._goal = {p: reader.positions[p] + reader.lag(p) for p in partitions}
            self._goal_set_s = now_s

    def _within_allowance(self, rates: list[Record], now_s: float) -> list[Record]:
        earned = (now_s - self._allowance_at_s) * WHOLE_RATES_PER_S
        left = min(self._allowance + earned, WHOLE_RATES_PER_S) - len(rates)
        self._allowance, self._allowance_at_s = max(left, 0), now_s
        if left >= 0:
            return rates
        kept = newest_of_each_pair(rates)
        self._skipped += len(rates) - len(kept)
        return kept


def newest_of_each_pair(rates: list[Record]) -> list[Record]:
    """Enough of each pair's last ticks for the jump guard, in the order in which they came.

    Ticks that may be untradable are counted apart, so that other ticks cannot displace them.
    """
    places = defaultdict(list)
    for place, rate in enumerate(rates):
        places[rate.partition, pair_named_in(rate.value), b"false" in rate.value].append(place)
    newest = (place for some in places.values() for place in some[-TICKS_TO_FOLLOW_A_JUMP:])
    return [rates[place] for place in sorted(newest)]
