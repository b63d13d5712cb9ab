"""FIX market data, as the best bid and ask."""

from typing import NamedTuple

from msgspec.structs import replace

from fxladder.fix.fields import Fields
from fxladder.messages import Rate
from fxladder.tapes import deals
from fxladder.tapes.deals import NoDeal, Skip
from fxladder.tapes.fix_log import pair_of, time_us
from fxladder.tapes.hints import Hints

_BID, _ASK = "0", "1"
_NEW, _DELETE = "0", "2"
_DELETE_MANY = ("3", "4")  # By position in the book, which we do not keep.


class _Level(NamedTuple):
    side: str
    price: float
    firm: bool


def _level(entry: Fields, side: str) -> _Level:
    if not 1e-9 <= (price := float(entry[270])) <= 1e9:
        raise ValueError("the price is out of range")
    return _Level(side, price, _is_firm(entry))


def _is_firm(entry: Fields) -> bool:
    closed_or_not_firm = {"B", "I"} & set(entry[276].split())
    return not closed_or_not_firm and entry[537] != "0"


def _has_instrument(entry: Fields) -> bool:
    return bool(entry[55] or entry[48])


class MarketDepth:
    """The order books of one FIX session. One that may have missed a change is forgotten."""

    def __init__(self, hints: Hints) -> None:
        self._hints = hints
        self._books: dict[str, dict[str, _Level]] = {}
        self._last: dict[str, Rate] = {}

    def forget(self) -> None:
        self._books.clear()

    def snapshot(self, message: Fields) -> list[Rate]:
        pair = pair_of(message, self._hints)
        self._books.pop(pair, None)
        entries = [entry for entry in message.groups(269) if entry[269] in (_BID, _ASK)]
        book = {e[278] or f"side {e[269]}": _level(e, e[269]) for e in entries}
        if len(book) == len(entries):  # Otherwise no update could say which level it means.
            self._books[pair] = book
        levels = [_level(entry, entry[269]) for entry in entries]
        if rates := self._best(pair, levels, time_us(message, 52)):
            return rates
        raise NoDeal("an empty or one-sided book")

    def update(self, message: Fields) -> list[Rate]:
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
                    instrument = self._implied(entry, instrument)
                pair = pair_of(instrument, self._hints)
            except Skip as skip:
                reason = str(skip)
                if not _has_instrument(instrument):
                    self.forget()
                continue
            pairs[pair] = None
            book = self._books.pop(pair, None)
            if book is not None and _apply(entry, book):
                self._books[pair] = book
        ts_us = time_us(message, 52)
        known = [pair for pair in pairs if pair in self._books]
        rates = [r for p in known for r in self._best(p, list(self._books[p].values()), ts_us)]
        if not rates:
            raise NoDeal("an empty or one-sided book" if known else reason)
        return rates

    def _implied(self, entry: Fields, before: Fields) -> Fields:
        """The instrument of the level that the entry names, or else that of the entry before."""
        named = entry[280] if entry[279] == _NEW else entry[280] or entry[278]
        holders = [pair for pair, book in self._books.items() if named in book]
        # A venue that numbers each book apart may mean a level of one that we do not hold.
        if _has_instrument(before) and pair_of(before, self._hints) not in self._books:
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
        last = self._last.pop(pair, None)  # The market has gone, and the rate with it.
        return [replace(last, ts_us=ts_us, tradable=False)] if last else []


def _apply(entry: Fields, book: dict[str, _Level]) -> bool:
    """Apply a market data entry to a book, and return whether it fitted."""
    if entry[279] in _DELETE_MANY:
        return False
    if not entry[278] and {entry[290], entry[1023]} - {"", "1"}:
        return False
    key = entry[278] or f"side {entry[269]}"
    # In a new entry, tag 280 only lends its instrument.
    old = book.pop(key if entry[279] == _NEW else entry[280] or key, None)
    if entry[279] == _DELETE:
        return old is not None
    if old is None and (entry[279] != _NEW or not entry[269]):
        return False
    if old and not entry[270]:  # Only its size or its condition has changed.
        book[key] = old._replace(firm=_is_firm(entry)) if entry[276] or entry[537] else old
    else:
        book[key] = _level(entry, old.side if old else entry[269])
    # Levels with ids and without cannot be told apart.
    return len({name.startswith("side ") for name in book}) == 1
