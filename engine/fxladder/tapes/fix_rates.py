"""FIX market data and quotes, as the best bid and ask."""

from collections import defaultdict
from itertools import takewhile
from typing import NamedTuple

from msgspec.structs import replace

from fxladder.fix.fields import Fields
from fxladder.messages import Rate
from fxladder.tapes import deals
from fxladder.tapes.deals import NoDeal, Skip
from fxladder.tapes.fix_instruments import Instruments
from fxladder.tapes.fix_log import number
from fxladder.tapes.hints import Hints

_BID, _ASK = "0", "1"
_NEW, _DELETE = "0", "2"
_DELETE_MANY = ("3", "4")  # By position in the book, which we do not keep.
_FIRM_CODES = {
    276: set("ACDEFGHJKR"),  # QuoteCondition: open, or a remark on a price that is.
    537: set("1234"),  # QuoteType
    1070: set("1234"),  # MDQuoteType
    326: {"3", "17"},  # SecurityTradingStatus: resumed, or ready to trade.
}
_QUOTE_TAGS = {_BID: (132, 188, 134), _ASK: (133, 190, 135)}  # Price, spot rate and size.


class _Level(NamedTuple):
    side: str
    price: float
    firm: bool


def _level(side: str, text: str, firm: bool) -> _Level:
    if not 1e-9 <= (price := float(text)) <= 1e9:
        raise ValueError("the price is out of range")
    return _Level(side, price, firm)


def _is_firm(fields: Fields) -> bool:
    return _FIRM_CODES.keys().isdisjoint(fields) or all(
        codes.issuperset(fields[tag].split()) for tag, codes in _FIRM_CODES.items()
    )


def _head(message: Fields, first_tag: int) -> Fields:
    """The fields before a group, which hold for each of its entries."""
    return Fields(list(takewhile(lambda field: field[0] != first_tag, message.pairs)))


def _quoted_levels(quote: Fields, firm: bool) -> list[_Level]:
    """A quote's levels. A side with no price is left out, and one of size 0 is not firm."""
    return [
        _level(
            side, quote[price] or quote[spot], firm and (not quote[size] or number(quote, size) > 0)
        )
        for side, (price, spot, size) in _QUOTE_TAGS.items()
        if number(quote, price if quote[price] else spot)
    ]


def _has_instrument(entry: Fields) -> bool:
    return bool(entry[55] or entry[48])


class MarketDepth:
    """The order books of one FIX session. A book that may have missed an update is dropped."""

    def __init__(self, instruments: Instruments, hints: Hints) -> None:
        self._instruments, self._hints = instruments, hints
        self._books: dict[str, dict[str, _Level]] = {}
        self._last: dict[str, Rate] = {}

    def forget(self) -> None:
        self._books.clear()

    def snapshot(self, message: Fields, ts_us: int) -> list[Rate]:
        firm = _is_firm(_head(message, 269))
        entries = [entry for entry in message.groups(269) if entry[269] in (_BID, _ASK)]
        pair = self._instruments.spot_pair(message, ts_us, *entries)
        self._books.pop(pair, None)
        levels = [_level(e[269], e[270], firm and _is_firm(e)) for e in entries]
        book = {e[278] or f"side {e[269]}": x for e, x in zip(entries, levels, strict=True)}
        if len(book) == len(entries):  # Otherwise no update could say which level it means.
            self._books[pair] = book
        if rates := self._best(pair, levels, ts_us):
            return rates
        raise NoDeal("an empty or one-sided book")

    def quote(self, message: Fields, ts_us: int) -> list[Rate]:
        pair = self._instruments.spot_pair(message, ts_us)
        if rates := self._best(pair, _quoted_levels(message, _is_firm(message)), ts_us):
            return rates
        raise NoDeal("an empty or one-sided quote")

    def mass_quote(self, message: Fields, ts_us: int) -> list[Rate]:
        head = _head(message, 299)
        levels: dict[str, list[_Level]] = defaultdict(list)
        reason: Skip = NoDeal("an empty or one-sided quote")
        for entry in message.groups(299):
            try:
                if not _has_instrument(entry):  # It may be a change to an earlier entry.
                    raise Skip("a mass quote whose entries name no instrument")
                pair = self._instruments.spot_pair(entry, ts_us, head)
                levels[pair] += _quoted_levels(entry, _is_firm(head) and _is_firm(entry))
            except Skip as skip:
                reason = skip
        if rates := [r for pair in levels for r in self._best(pair, levels[pair], ts_us)]:
            return rates
        raise reason

    def update(self, message: Fields, ts_us: int) -> list[Rate]:
        head = _head(message, 279)
        pairs: dict[str, None] = {}
        instrument = message
        reason = "an update to a book that no snapshot gives in full"
        for entry in message.groups(279):
            if _has_instrument(entry):
                instrument = entry
            if entry[269] not in ("", _BID, _ASK):
                continue
            try:
                if instrument is not entry:
                    instrument = self._implied(entry, instrument, ts_us)
                pair = self._instruments.spot_pair(instrument, ts_us, head, entry)
            except Skip as skip:
                reason = str(skip)
                if not _has_instrument(instrument):
                    self.forget()
                continue
            pairs[pair] = None
            book = self._books.pop(pair, None)
            if book is not None and _apply(entry, book, _is_firm(head)):
                self._books[pair] = book
        known = [pair for pair in pairs if pair in self._books]
        rates = [r for p in known for r in self._best(p, list(self._books[p].values()), ts_us)]
        if not rates:
            raise NoDeal("an empty or one-sided book" if known else reason)
        return rates

    def _implied(self, entry: Fields, before: Fields, ts_us: int) -> Fields:
        """The instrument of the level that the entry names, or else that of the entry before."""
        named = entry[280] if entry[279] == _NEW else entry[280] or entry[278]
        holders = [pair for pair, book in self._books.items() if named in book]
        # A venue that numbers each book apart may mean a level of one that we do not hold.
        if (
            _has_instrument(before)
            and self._instruments.spot_pair(before, ts_us) not in self._books
        ):
            return before
        return Fields([(55, holders[0])]) if len(holders) == 1 else before

    def _best(self, pair: str, levels: list[_Level], ts_us: int) -> list[Rate]:
        firm = [level for level in levels if level.firm]
        for among in (firm, levels):
            bids, asks = ([x.price for x in among if x.side == side] for side in (_BID, _ASK))
            if bids and asks:
                bid, ask, name = max(bids), min(asks), deals.upright(pair, self._hints)
                if name != pair:
                    bid, ask = 1 / ask, 1 / bid
                self._last[pair] = Rate(name, bid, ask, ts_us, tradable=among is firm)
                return [self._last[pair]]
        last = self._last.pop(pair, None)  # Withdraw the last rate, as the market has gone.
        return [replace(last, ts_us=ts_us, tradable=False)] if last else []


def _apply(entry: Fields, book: dict[str, _Level], may_be_firm: bool) -> bool:
    """Apply a market data entry to a book, and return whether it fitted."""
    if entry[279] in _DELETE_MANY:
        return False
    if not entry[278] and {entry[290], entry[1023]} - {"", "1"}:
        return False
    key = entry[278] or f"side {entry[269]}"
    # In a new entry, tag 280 only identifies the instrument.
    old = book.pop(key if entry[279] == _NEW else entry[280] or key, None)
    if entry[279] == _DELETE:
        return old is not None
    if old is None and (entry[279] != _NEW or not entry[269]):
        return False
    firm = may_be_firm and _is_firm(entry)
    if old and not entry[270]:  # Only its size or its condition has changed.
        book[key] = (
            old if firm and _FIRM_CODES.keys().isdisjoint(entry) else old._replace(firm=firm)
        )
    else:
        book[key] = _level(old.side if old else entry[269], entry[270], firm)
    # Levels with ids and without cannot be told apart.
    return len({name.startswith("side ") for name in book}) == 1
