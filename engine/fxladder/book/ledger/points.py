"""The points of a forward or a roll: what it made against the spot mid when it was dealt."""

from dataclasses import dataclass

import msgspec

from fxladder.book.ledger.chains import Posting
from fxladder.book.ledger.deduplication import DedupStore
from fxladder.book.part import PartState
from fxladder.market.rates import Rates

MINUTE_US = 60_000_000

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(dict[str, float]).decode


@dataclass
class PointsState(PartState):
    noted_minute: int = 0  # The last minute whose prices are remembered.


class Points:
    """Values points at past prices, so that a correction moves no market move out of the P&L."""

    def __init__(self, state: PointsState, rates: Rates, dedup: DedupStore) -> None:
        self._state = state
        self._rates = rates
        self._dedup = dedup

    def note_prices(self) -> None:
        """Remember the prices at each minute's first deal, since any deal may become a forward."""
        if (minute := self._state.now_us // MINUTE_US) != self._state.noted_minute:
            self._state.noted_minute = minute
            self._dedup.put(f"m:{minute}", _encode(self._rates.prices))

    def of(self, posting: Posting) -> float:
        """A posting's points. They are remembered by its time, which every correction keeps."""
        pair, dealt_us = posting.terms.pair, posting.dealt_us
        keys = [own := f"m:{pair}/{dealt_us}"]
        if dealt_us < self._state.now_us - MINUTE_US:
            keys += [f"m:{dealt_us // MINUTE_US + later}" for later in (0, 1)]
        past = map(_decode, filter(None, map(self._dedup.get, keys)))
        prices = self._rates.prices | next(past, {})
        base, quote = prices[pair[:3]], prices[pair[3:]]
        self._dedup.put(own, _encode({pair[:3]: base, pair[3:]: quote}), posting.tenor_us)
        return posting.sign * (posting.base_units * base + posting.quote_units * quote)
