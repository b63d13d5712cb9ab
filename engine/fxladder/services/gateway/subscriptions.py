"""A price session's subscriptions, and the snapshots that they are due."""

import functools
from collections.abc import Callable, Collection, Iterable, Iterator
from datetime import date
from typing import NamedTuple

from fxladder.fix import msg_types, tags
from fxladder.fix.fields import SOH, Fields, render
from fxladder.fix.framing import NO_TAIL, Tail
from fxladder.fix.rejects import LONGEST_ECHO
from fxladder.services.gateway.instructions import other_product_tag, value_dates
from fxladder.services.gateway.orders import fix_date, pair_of
from fxladder.services.gateway.quotes import Quote, QuoteSide, exact

SNAPSHOT, SUBSCRIBE, UNSUBSCRIBE = "0", "1", "2"
ENTRY_TYPES: dict[str, QuoteSide] = {"0": "bid", "1": "ask"}
MAX_SUBSCRIPTIONS_TO_A_PAIR = 4
SHARED_SNAPSHOTS = 2048  # Cached renderings: one for each ladder, markup and view in use.

_NO_ENTRIES = Tail.of(render({tags.NO_MD_ENTRIES: 0}))


class _RequestRefused(Exception):
    """A MarketDataRequest is refused. The arguments are its MDReqRejReason or None, and a text."""


class _View(NamedTuple):
    """The part of a ladder that was asked for. A depth of 0 is every rung."""

    entry_types: tuple[str, ...]
    depth: int


class _Subscription(NamedTuple):
    head: str  # The MDReqID and the symbol, as the client spelt them.
    view: _View


class Subscriptions:
    """One session's subscriptions. Changes that a slow client missed merge into one snapshot."""

    def __init__(
        self,
        pairs: Collection[str],
        may_see: Callable[[str], bool],
        quote_of: Callable[[str], Quote | None],
        spot_date_of: Callable[[str], date | None],
    ) -> None:
        self._may_see = may_see
        self._quote_of = quote_of
        self._spot_date_of = spot_date_of
        self._by_pair: dict[str, dict[str, _Subscription]] = {pair: {} for pair in pairs}
        self._due: dict[str, None] = {}  # In the order of their changes, so that no pair starves.

    def answer(self, request: Fields) -> list[tuple[str, str, Tail]]:
        """Act on a MarketDataRequest. Returns each reply's type, body and tail."""
        request_id = request.required(tags.MD_REQ_ID)
        try:
            snapshots = self._subscribe(request_id, request)
        except _RequestRefused as refused:
            code, text = refused.args
            why = {tags.MD_REQ_ID: request_id, tags.MD_REQ_REJ_REASON: code, tags.TEXT: text}
            return [(msg_types.MARKET_DATA_REQUEST_REJECT, render(why), NO_TAIL)]
        return [(msg_types.MARKET_DATA_SNAPSHOT, *snapshot) for snapshot in snapshots]

    def note_changes(self, pairs: Iterable[str]) -> None:
        self._due |= {pair: None for pair in pairs if self._by_pair[pair]}

    @property
    def is_any_due(self) -> bool:
        return bool(self._due)

    def take_due(self) -> Iterator[tuple[str, Tail]]:
        """The newest snapshot's head and entries, for each subscription whose pair has changed."""
        due, self._due = self._due, {}
        for pair in due:
            for subscription in self._by_pair[pair].values():
                yield self._snapshot(pair, subscription)

    def _subscribe(self, request_id: str, request: Fields) -> list[tuple[str, Tail]]:
        action = request.required(tags.SUBSCRIPTION_REQUEST_TYPE)
        holders = [held for held in self._by_pair.values() if request_id in held]
        if action == UNSUBSCRIBE:
            if not holders:
                raise _RequestRefused(None, "no subscription has this MDReqID")
            for held in holders:
                del held[request_id]
            return []
        if action not in (SNAPSHOT, SUBSCRIBE):
            raise _RequestRefused("4", "SubscriptionRequestType must be 0, 1 or 2")
        if holders:
            raise _RequestRefused("1", "this MDReqID is in use")
        if len(request_id) > LONGEST_ECHO:
            raise _RequestRefused(None, f"an MDReqID may have {LONGEST_ECHO} characters")
        if action == SUBSCRIBE and request[tags.MD_UPDATE_TYPE] not in ("", "0", "1"):
            raise _RequestRefused("6", "MDUpdateType must be 0 or 1")
        if tag := other_product_tag(request):
            raise _RequestRefused("0", f"we quote only spot, and tag {tag} asks for something else")
        view = _view_of(request)
        wanted = {
            pair: _Subscription(render({tags.MD_REQ_ID: request_id, tags.SYMBOL: symbol}), view)
            for pair, symbol in self._symbols_of(request).items()
        }
        if action == SUBSCRIBE:
            if any(len(self._by_pair[pair]) >= MAX_SUBSCRIPTIONS_TO_A_PAIR for pair in wanted):
                raise _RequestRefused("2", "you have too many subscriptions to one pair")
            for pair, subscription in wanted.items():
                self._by_pair[pair][request_id] = subscription
        return [self._snapshot(pair, subscription) for pair, subscription in wanted.items()]

    def _symbols_of(self, request: Fields) -> dict[str, str]:
        symbols = request.every(tags.SYMBOL) or [request.required(tags.SYMBOL)]
        for symbol in symbols:
            if not self._may_see(pair_of(symbol)):
                raise _RequestRefused("0", f"we do not quote {symbol[:LONGEST_ECHO]} to you")
            if dates := value_dates(request):
                spot = self._spot_date_of(pair_of(symbol))
                if not spot or dates != {fix_date(spot)}:
                    raise _RequestRefused("0", f"we quote {symbol} only for its spot date")
        return {pair_of(symbol): symbol for symbol in symbols}

    def _snapshot(self, pair: str, subscription: _Subscription) -> tuple[str, Tail]:
        head, view = subscription
        if not (quote := self._quote_of(pair)):
            return head, _NO_ENTRIES
        if view.depth >= len(quote.amounts):  # So that all full depths share one cache entry.
            view = view._replace(depth=0)
        return head, _entries(quote, view)


def _view_of(request: Fields) -> _View:
    entry_types = set(request.every(tags.MD_ENTRY_TYPE) or ENTRY_TYPES)
    if not entry_types <= ENTRY_TYPES.keys():
        raise _RequestRefused("8", "we send only bids and offers")
    return _View(tuple(sorted(entry_types)), request.whole(tags.MARKET_DEPTH))


@functools.lru_cache(SHARED_SNAPSHOTS)
def _entries(quote: Quote, view: _View) -> Tail:
    """A snapshot's entries, which all its subscribers share. It avoids `render`, for speed."""
    entries = [
        f"{tags.MD_ENTRY_TYPE}={entry_type}{SOH}{tags.MD_ENTRY_PX}={exact(price):f}{SOH}"
        f"{tags.MD_ENTRY_SIZE}={quote.amounts[rung]}{SOH}"
        f"{tags.QUOTE_ENTRY_ID}={quote.rung_id(ENTRY_TYPES[entry_type], rung)}{SOH}"
        for entry_type in view.entry_types
        for rung, price in enumerate(quote.prices(ENTRY_TYPES[entry_type])[: view.depth or None])
    ]
    return Tail.of(f"{tags.NO_MD_ENTRIES}={len(entries)}{SOH}{''.join(entries)}")
