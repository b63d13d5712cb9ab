"""The ladders as clients see them: with amounts in the base, and an id for each rung."""

import math
from collections import OrderedDict, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Literal

from fxladder.desk import Desk, legs
from fxladder.messages import Ladder
from fxladder.services.gateway.mids import Mids

RECENT_LADDERS = 512  # Of each pair and tier. An order on an older one is refused.
LARGEST_NUMBER = 1e18
LARGEST_RATE_GAP = 0.02  # Rates further than this from a cross's ladder cannot give its amounts.

QuoteSide = Literal["bid", "ask"]
Stream = tuple[str, str]  # A pair and a tier.


@dataclass(slots=True, eq=False)
class Quote:
    """A ladder that has prices."""

    ladder: Ladder
    mid: float
    amounts: list[int]  # Of the base, for each rung.
    rendered: dict[object, str] = field(default_factory=dict)  # Shared by its subscribers.

    @property
    def id(self) -> str:
        return f"{self.ladder.term}.{self.ladder.seq}"

    def rung_id(self, side: QuoteSide, rung: int) -> str:
        return f"{self.id}.{side[0]}{rung}"

    def prices(self, side: QuoteSide) -> list[float]:
        return (self.ladder.bid if side == "bid" else self.ladder.ask)[: len(self.amounts)]


def exact(price: float) -> Decimal:
    """The decimal that the engine published."""
    return Decimal(repr(price))


class Quotes:
    def __init__(self, desk: Desk, tiers: Collection[str], mids: Mids) -> None:
        self.streams = {
            (name, tier)
            for name, pair in desk.pairs.items()
            for tier in pair.demand
            if tier in tiers
        }
        self._mids = mids
        self._newest: dict[Stream, Ladder] = {}
        self._current: dict[Stream, Quote | None] = {}
        self._recent: dict[Stream, OrderedDict[str, Quote]] = defaultdict(OrderedDict)

    def take(self, ladder: Ladder) -> bool:
        """Returns whether it is now the newest ladder of a stream."""
        if (stream := (ladder.pair, ladder.tier)) not in self.streams:
            return False
        known = self._newest.get(stream)
        # A deposed engine's last ladders can follow its successor's first. But a book that was
        # set up afresh counts its terms from one again.
        is_older = known and (ladder.term, ladder.seq) <= (known.term, known.seq)
        if known and is_older and ladder.ts_us <= known.valid_until_us:
            return False
        self._newest[stream] = ladder
        self._current[stream] = quote = self._quote_of(ladder)
        if quote:
            recent = self._recent[stream]
            recent[quote.id] = quote
            while recent and (
                len(recent) > RECENT_LADDERS
                or next(iter(recent.values())).ladder.valid_until_us < ladder.ts_us
            ):
                recent.popitem(last=False)
        return True

    def current(self, stream: Stream, now_us: int) -> Quote | None:
        return _unless_expired(self._current.get(stream), now_us)

    def find_rung(
        self, stream: Stream, side: QuoteSide, rung_id: str, now_us: int
    ) -> tuple[Quote, int] | None:
        """The recent quote that has a rung of this side with this id, and the rung's number."""
        if quote := _unless_expired(self._recent[stream].get(rung_id.rpartition(".")[0]), now_us):
            for rung in range(len(quote.prices(side))):
                if quote.rung_id(side, rung) == rung_id:
                    return quote, rung
        return None

    def _quote_of(self, ladder: Ladder) -> Quote | None:
        prices, mid = ladder.bid + ladder.ask, ladder.mid
        if not (prices and mid and ladder.sizes):
            return None
        if not all(1 / LARGEST_NUMBER < n < LARGEST_NUMBER for n in (*prices, *ladder.sizes, mid)):
            return None
        is_crossed = max(ladder.bid, default=0) > min(ladder.ask, default=math.inf)
        if is_crossed or ladder.sizes != sorted(ladder.sizes):
            return None
        if not (base_price := self._base_price(ladder, mid)):
            return None
        # Upwards, so that the whole size fits its rung when it is dealt in the quote currency.
        return Quote(ladder, mid, [math.ceil(size / base_price) for size in ladder.sizes])

    def _base_price(self, ladder: Ladder, mid: float) -> float | None:
        """What one unit of the base is worth in the sizes' currency."""
        base, quote = legs(ladder.pair)
        if ladder.size_currency in (base, quote):
            return 1 if ladder.size_currency == base else mid
        base_price, quote_price, unit = map(self._mids.price, (base, quote, ladder.size_currency))
        if not (base_price and quote_price and unit):
            return None
        gap = abs(base_price / quote_price / mid - 1)
        return base_price / unit if gap <= LARGEST_RATE_GAP else None


def _unless_expired(quote: Quote | None, now_us: int) -> Quote | None:
    return quote if quote and now_us < quote.ladder.valid_until_us else None
