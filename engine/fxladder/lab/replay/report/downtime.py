"""How long each ladder had no prices, and why."""

from collections import Counter
from collections.abc import Iterable

from fxladder.messages import Ladder


class Downtime:
    def __init__(self) -> None:
        self.latest: dict[tuple[str, str], Ladder] = {}
        self._start_us = 0
        self._lost_us = Counter[tuple[str, str]]()

    def begin(self, start_us: int, standing: Iterable[list[Ladder]]) -> None:
        self._start_us = start_us
        self.latest = {(x.pair, x.tier): x for ladders in standing for x in ladders}

    def see(self, ladders: list[Ladder], now_us: int) -> None:
        latest = self.latest
        for ladder in ladders:
            key = ladder.pair, ladder.tier
            old = latest.get(key)
            if old and (old.reason or old.valid_until_us < now_us):
                self._charge(old, now_us, self._lost_us)
            latest[key] = ladder

    def lost_us(self, end_us: int) -> Counter[tuple[str, str]]:
        """The time without prices, by reason and pair, added up over the tiers."""
        lost_us = self._lost_us.copy()
        for ladder in self.latest.values():
            self._charge(ladder, end_us, lost_us)
        return +lost_us

    def _charge(self, ladder: Ladder, until_us: int, lost_us: Counter[tuple[str, str]]) -> None:
        # A withdrawn ladder keeps its reason after it expires: a closed market renews no ladder.
        if ladder.reason and not (ladder.bid and ladder.ask):
            reason, from_us = ladder.reason, ladder.ts_us
        else:
            reason, from_us = "expired", ladder.valid_until_us
        lost_us[reason, ladder.pair] += max(0, until_us - max(from_us, self._start_us))
