"""One pair and tier: how long each markup was shown, and how many trades it won."""

from bisect import bisect_left
from collections import Counter, defaultdict, deque
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from fxladder.desk import Desk
from fxladder.desk.schema import DAY_US
from fxladder.market.rates import Rates
from fxladder.messages import Ladder
from fxladder.model.parameters import BP, MILLION, Floats, Indices

BIN_BP = 0.005
CLOCK_SLACK_US = 1_000_000  # Blotters round to the second, and ladders take time to arrive.
HISTORY_US = 60_000_000
BATCH = 1024

Cell = tuple[int, int, int]  # Side, rung and the markup's bin.
Spell = tuple[int, int, float, Ladder]  # Start, end, and the mid and ladder in force between.


class Histogram(NamedTuple):
    """Time shown and trades won, with an entry for each side, rung and markup."""

    side: Indices
    rung: Indices
    markup_bp: Floats
    days: Floats
    trades: Floats


class QuoteHistory:
    """The markups shown in one pair and tier, for how long, and the trades that they won."""

    def __init__(self, desk: Desk, pair: str, rates: Rates) -> None:
        self.trades = Counter[Cell]()
        self._pair, self._markets = pair, rates.markets
        self._size_currency = desk.size_currency(pair)
        self._sizes = [round(size * MILLION, 6) for size in desk.sizes_of(pair)]
        self._half_tick = desk.pairs[pair].tick / 2
        self._shown_us = defaultdict[Cell, float](float)
        self._ladder: Ladder | None = None
        self._mid: float | None = None
        self._since_us = 0
        self._recent: deque[Spell] = deque()
        self._batch: list[Spell] = []

    def show(self, ladder: Ladder, now_us: int) -> bool:
        """Replace the ladder. Returns False if it is unusable: its sizes are not the desk's."""
        fits = ladder.sizes == self._sizes and ladder.size_currency == self._size_currency
        self._close(now_us)
        self._ladder = ladder if fits else None
        self.mark(now_us)
        return fits

    def mark(self, now_us: int) -> None:
        """Measure markups from now on against the live mid; or, lacking one, the ladder's own."""
        self._close(now_us)
        market = self._markets.get(self._pair)
        if market and market.fresh_until_us > now_us:
            self._mid = market.mid
        elif self._ladder:
            self._mid = self._ladder.mid

    def find(
        self, side: int, amounts: tuple[float, float], price: float, ts_us: int, now_us: int
    ) -> tuple[Cell, float] | str:
        """The cell that a trade was dealt on, and the mid then; or why no price matches it."""
        self._close(now_us)
        first, last = (bisect_left(self._sizes, amount) for amount in amounts)
        if first == len(self._sizes):
            return "above the largest size"
        late_enough = takewhile(lambda s: s[1] >= ts_us - CLOCK_SLACK_US, reversed(self._recent))
        spells = [spell for spell in late_enough if spell[0] <= ts_us + CLOCK_SLACK_US]
        # Nearest in time first. A tie goes to the earlier ladder: the later one followed the trade.
        spells.sort(key=lambda s: (max(s[0] - ts_us, ts_us - s[1], 0), s[0]))
        for _, _, mid, ladder in spells:
            for rung, shown in enumerate((ladder.bid, ladder.ask)[side][first : last + 1], first):
                if abs(shown - price) < self._half_tick:
                    return (side, rung, int(_bins(side, shown / mid))), mid
        return "at a price that was not shown" if spells else "with no ladder showing"

    def histogram(self, now_us: int) -> Histogram:
        self._close(now_us)
        self._flush()
        side, rung, bins = np.array(list(self._shown_us), dtype=np.int64).reshape(-1, 3).T
        days = np.array(list(self._shown_us.values())) / DAY_US
        trades = np.array([self.trades[cell] for cell in self._shown_us], dtype=float)
        return Histogram(side, rung, bins.astype(float) * BIN_BP, days, trades)

    def _close(self, now_us: int) -> None:
        start_us, self._since_us, ladder = self._since_us, now_us, self._ladder
        if start_us < now_us and ladder and self._mid and start_us < ladder.valid_until_us:
            spell = start_us, min(now_us, ladder.valid_until_us), self._mid, ladder
            self._recent.append(spell)
            while self._recent[0][1] < start_us - HISTORY_US:
                self._recent.popleft()
            self._batch.append(spell)
            if len(self._batch) == BATCH:
                self._flush()

    def _flush(self) -> None:
        spells, self._batch, width = self._batch, [], len(self._sizes)
        lengths_us = np.array([spell[1] - spell[0] for spell in spells], dtype=float)
        mids, withdrawn = np.array([spell[2] for spell in spells]), [np.nan] * width
        for side, rows in enumerate(([s[3].bid for s in spells], [s[3].ask for s in spells])):
            padded = [row if len(row) == width else (row + withdrawn)[:width] for row in rows]
            for rung, prices in enumerate(np.array(padded).T):
                shown = np.isfinite(prices)
                bins, which = np.unique(_bins(side, (prices / mids)[shown]), return_inverse=True)
                totals_us = np.bincount(which, lengths_us[shown])
                for number, total_us in zip(bins.tolist(), totals_us.tolist(), strict=True):
                    self._shown_us[side, rung, number] += total_us


def _bins(side: int, over_mid: Floats | float) -> Indices:
    bins: Indices = np.rint((over_mid - 1) * ((2 * side - 1) / BP / BIN_BP)).astype(np.int64)
    return bins
