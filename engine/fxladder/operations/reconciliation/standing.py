"""The deals left after amendments and busts, in a book or in files. One ledger judges both."""

from collections.abc import Collection, Iterable, Iterator
from functools import cache
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from fxladder.book.ledger.balances import Ledger
from fxladder.book.ledger.chains import Ticket
from fxladder.book.ledger.deduplication import DedupStore
from fxladder.desk import Desk
from fxladder.messages import Amend, Bust, HedgeFill, Refusal, Trade
from fxladder.operations.parties import EVERYONE, Parties
from fxladder.operations.reconciliation.deal import (
    StandingDeal,
    Upright,
    ids_in,
    message_of,
    pack,
    standing_deal,
    unpack,
)
from fxladder.tapes.deals.rules import own_id


class RefusedDeal(Struct):
    """A message in a file that the ledger would not book."""

    id: str
    ts_us: int
    reason: str


class BookDeals:
    """The book's deals. They are decoded on each pass, as a million would not fit in memory."""

    def __init__(self, desk: Desk, ledger: Ledger) -> None:
        self._ledger, self._upright = ledger, Upright(desk)
        self.names_counterparties = cache(self._names_counterparties)

    def __iter__(self) -> Iterator[StandingDeal]:
        return map(self._upright.turned, filter(None, map(standing_deal, self._ledger.chains())))

    def _names_counterparties(self, is_hedge: bool) -> bool:
        return any(deal.terms.is_hedge == is_hedge and deal.counterparty for deal in self)


class Blotter:
    """What a back office's files say. `times_us` are those of their first and last deals.

    Nearly every deal has no correction. Those are kept packed, and each can be taken out once.
    """

    def __init__(
        self,
        desk: Desk,
        messages: Iterable[object],
        parties: Parties = EVERYONE,
        skipped_fields: Collection[str] = (),
        *,
        unread: int = 0,
        skipped_not_spot: bool = False,
    ) -> None:
        """`unread` counts the rows of the files that may hold a deal, and gave none."""
        self.unread, self.skipped_not_spot = unread, skipped_not_spot
        self.parties, self._skipped, self._upright = parties, skipped_fields, Upright(desk)
        self._has_flags = bool(skipped_fields) or parties != EVERYONE
        self.refused: list[RefusedDeal] = []
        self.bust_ids: set[str] = set()
        self._ledger = Ledger(desk, {}, DedupStore())
        self._packed: dict[str, bytes] = {}
        self._linked_ids: set[str] = set()
        self._pairs: set[str] = set()
        self._orders: dict[str, str | None] = {}
        kinds, self.times_us = self._read(messages)
        self.has_trades, self.has_fills = bool(kinds & {Trade, Amend}), HedgeFill in kinds
        # A venue's statement does not say that its rows are fills.
        self._are_all_fills = bool(parties.venue and not parties.client and not self.has_fills)
        self._linked = self._standing_in_ledger()

    def peek(self, key: str) -> StandingDeal | None:
        """The uncorrected deal with this `key_of`, if it has not been taken."""
        packed = self._packed.get(key)
        return self._as_compared(unpack(packed)) if packed else None

    def take(self, key: str) -> None:
        del self._packed[key]

    def take_rest(self) -> list[bytes]:
        """The deals that have not been taken, packed."""
        rest, linked = list(self._packed.values()), self._linked
        self._packed, self._linked = {}, []
        if self._has_flags or any(self._upright.name(pair) != pair for pair in self._pairs):
            for n, packed in enumerate(rest):
                rest[n] = pack(self._as_compared(unpack(packed)))
        rest += (pack(self._as_compared(deal)) for deal in linked)
        return rest

    def _read(self, messages: Iterable[object]) -> tuple[set[type], tuple[int, int] | None]:
        kinds: set[type] = set()
        first_us, last_us, corrected_us = 2**63, -1, []
        ledger, packed, linked_ids = self._ledger, self._packed, self._linked_ids
        for message in messages:
            if not isinstance(message, (Trade, HedgeFill, Bust)):
                continue
            kinds.add(type(message))
            deal_id, ts_us = message.id, message.ts_us
            try:
                if isinstance(message, (Amend, Bust)):
                    corrected_us.append(ts_us)
                    self._link(message, deal_id, message.trade)
                    continue
                if ts_us < first_us:
                    first_us = ts_us
                if ts_us > last_us:
                    last_us = ts_us
                if (key := key_of(deal_id)) in packed or deal_id in linked_ids:
                    self._link(message, deal_id)
                else:
                    terms, ticket = ledger.terms(message), ledger.ticket(message)
                    order = message.order if isinstance(message, HedgeFill) else None
                    packed[key] = pack(StandingDeal(deal_id, terms, ticket, ts_us, (), order))
                    self._pairs.add(terms.pair)
            except Refusal as refusal:
                self.refused.append(RefusedDeal(deal_id, ts_us, refusal.detail))
        # A correction may come days after its deal, and does not make the files cover that day.
        if last_us >= 0:
            return kinds, (first_us, last_us)
        return kinds, (min(corrected_us), max(corrected_us)) if corrected_us else None

    def _link(self, message: Trade | HedgeFill | Bust, *names: str) -> None:
        """Put a message through the ledger, after any packed deal that it names."""
        self._linked_ids.update(names)
        for name in names:
            if deal := self._unpack_named(name):
                self._ledger.book(message_of(deal))
                self._orders[name] = deal.order
        if self._ledger.book(message) is not None:
            self._orders[message.id] = getattr(message, "order", None)

    def _unpack_named(self, deal_id: str) -> StandingDeal | None:
        packed = self._packed.get(key := key_of(deal_id))
        if not packed or (deal := unpack(packed)).id != deal_id:
            return None
        self.take(key)
        return deal

    def _standing_in_ledger(self) -> list[StandingDeal]:
        deals, lone_busts = [], {}
        for links in self._ledger.chains():
            if deal := standing_deal(links):
                deal.order = self._orders[deal.last_id]
                deals.append(deal)
            else:
                self.bust_ids.update(ids_in(links))
                if links[0].replaces:
                    lone_busts[links[0].id.removesuffix("-bust")] = links[0].replaces
        for name in lone_busts:  # A reader corrects fill F by a bust `F-bust`, and then F.
            if deal := self._unpack_named(name):
                deals.append(deal)
        for deal in deals:
            if replaced := lone_busts.get(deal.id):
                deal.later_ids, deal.has_original = (*deal.later_ids, replaced), False
        return deals

    def _as_compared(self, deal: StandingDeal) -> StandingDeal:
        """A deal as the flags say to take it."""
        if self._has_flags:
            ticket = deal.ticket or Ticket()
            if self._are_all_fills:
                deal.terms = replace(deal.terms, is_hedge=True)
                ticket = replace(ticket, counterparty=None, account=None, tier=None)
            ticket = _without(ticket, self._skipped, deal.terms.is_hedge)
            if not ticket.counterparty and (name := self.parties.name(deal.terms.is_hedge)):
                ticket, deal.is_named_by_flag = replace(ticket, counterparty=name), True
            deal.ticket = ticket
        return self._upright.turned(deal)

    @property
    def kinds(self) -> list[str]:
        """The kinds of deal that the files are known to hold."""
        if self._are_all_fills:
            return ["hedge_fill"]
        return ["trade"] * self.has_trades + ["hedge_fill"] * self.has_fills


def key_of(deal_id: str) -> str:
    """An id less the minute and the pair, which a blotter's reader puts before it."""
    return own_id(deal_id) if deal_id[8:9] == "T" else deal_id


def _without(ticket: Ticket, fields: Collection[str], is_hedge: bool) -> Ticket:
    blanks: dict[str, Any] = {name: None for name in ("account", "tier", "swap") if name in fields}
    if ("venue" if is_hedge else "client") in fields:
        blanks["counterparty"] = None
    return replace(ticket, **blanks, is_dated=ticket.is_dated and "value_date" not in fields)
