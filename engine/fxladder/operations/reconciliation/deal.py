"""A deal as it stands after its amendments, in the one form in which both sides are compared."""

import sys
from datetime import date
from decimal import Context, Decimal
from functools import cache, lru_cache
from typing import Any

from msgspec import Struct, msgpack
from msgspec.structs import force_setattr

from fxladder.book.ledger.chains import Amounts, Link, Terms, Ticket, standing
from fxladder.desk import Desk
from fxladder.messages import HedgeFill, Trade
from fxladder.messages.money import EXACT
from fxladder.tapes import Hints
from fxladder.tapes.deals.rules import upright


class StandingDeal(Struct, array_like=True, omit_defaults=True, eq=False, gc=False):
    """A deal as last amended. It keeps the id and the time with which it was first dealt."""

    id: str
    terms: Terms
    ticket: Ticket | None  # None if a release up to 0.3.0 booked the deal.
    dealt_us: int
    later_ids: tuple[str, ...] = ()
    order: str | None = None
    amendment: tuple[str, int] | None = None  # The id and time of the one that stands.
    has_original: bool = True  # If not, `dealt_us` is only the time of an amendment.
    in_period: bool = True
    is_named_by_flag: bool = False  # Its counterparty is not the file's word, but the user's.

    @property
    def last_id(self) -> str:
        return self.amendment[0] if self.amendment else self.id

    @property
    def last_us(self) -> int:
        return self.amendment[1] if self.amendment else self.dealt_us

    @property
    def kind(self) -> str:
        return "hedge_fill" if self.terms.is_hedge else "trade"

    @property
    def counterparty(self) -> str | None:
        return self.ticket.counterparty if self.ticket else None

    @property
    def amounts(self) -> Amounts:
        terms = self.terms
        return {terms.pair[:3]: terms.base_amount, terms.pair[3:]: terms.quote_amount}


_encode = msgpack.Encoder().encode
unpack = msgpack.Decoder(StandingDeal).decode


def pack(deal: StandingDeal) -> bytes:
    """A deal in a fifth of the memory. The copy sheds the encoder's spare room."""
    return bytes(memoryview(_encode(deal)))


def message_of(deal: StandingDeal) -> Trade | HedgeFill:
    """The message that books a deal, with its first id and time."""
    terms, ticket = deal.terms, deal.ticket or Ticket()
    in_base = terms.dealt_in_base or terms.is_hedge
    amounts = terms.base_amount, terms.quote_amount
    dealt, counter = amounts if in_base else amounts[::-1]
    is_implied = in_base and not EXACT.fma(dealt, terms.price, counter)
    value_date: date | None = ticket.value_date if ticket.is_dated else None
    shared: dict[str, Any] = {
        "id": deal.id,
        "pair": terms.pair,
        "amount": dealt.copy_abs(),
        "price": terms.price,
        "ts_us": deal.dealt_us,
        "counter_amount": None if is_implied else counter.copy_abs(),
        "value_date": value_date and value_date.isoformat(),
        "swap": ticket.swap,
    }
    if terms.is_hedge:
        return HedgeFill(
            **shared,
            side="sell" if dealt.is_signed() else "buy",
            order=deal.order,
            venue=ticket.counterparty,
        )
    return Trade(
        **shared,
        client_side="buy" if dealt.is_signed() else "sell",
        currency=None if in_base else terms.pair[3:],
        tier=ticket.tier,
        client=ticket.counterparty,
        account=ticket.account,
    )


def standing_deal(chain: list[Link]) -> StandingDeal | None:
    link = chain[0]
    if len(chain) == 1 and link.terms and not link.replaces:
        return StandingDeal(link.id, link.terms, link.ticket, link.ts_us)
    if not (last := standing(chain)):
        return None
    last_us = next(each.ts_us for each in chain if each.id == last.id)
    deal = StandingDeal(last.first_id, last.terms, last.ticket, last.dealt_us)
    deal.amendment = last.id, last_us
    deal.later_ids, deal.has_original = tuple(ids_in(chain)[1:]), not link.replaces
    return deal


def ids_in(chain: list[Link]) -> list[str]:
    return list(dict.fromkeys(name for link in chain for name in (link.replaces, link.id) if name))


@lru_cache(maxsize=65_536)
def _one_copy(ticket: Ticket | None) -> Ticket | None:
    return ticket


def compacted(deal: StandingDeal) -> StandingDeal:
    """A deal that is to be kept, sharing its ticket and its pair's name with others."""
    deal.ticket = _one_copy(deal.ticket)
    force_setattr(deal.terms, "pair", sys.intern(deal.terms.pair))
    return deal


class Upright:
    """Puts each pair the way up that blotters are read in. The ledger takes either."""

    def __init__(self, desk: Desk) -> None:
        hints = Hints().for_desk(desk)
        self.name = cache(lambda pair: upright(pair, hints))

    def turned(self, deal: StandingDeal) -> StandingDeal:
        if (pair := self.name((old := deal.terms).pair)) != old.pair:
            price = Context(prec=12).divide(Decimal(1), old.price)
            amounts = old.quote_amount, old.base_amount
            deal.terms = Terms(pair, *amounts, price, not old.dealt_in_base, old.is_hedge)
        return deal
