"""The deals left after amendments and busts, in a book or in files. One ledger judges both."""

from collections import Counter
from collections.abc import Iterable
from decimal import Context, Decimal

from msgspec import Struct

from fxladder.book.ledger.balances import Ledger
from fxladder.book.ledger.chains import Link, Terms, standing_link
from fxladder.book.ledger.deduplication import DedupStore
from fxladder.desk import Desk
from fxladder.messages import Amend, Bust, HedgeFill, Refusal, Trade
from fxladder.tapes import Hints
from fxladder.tapes.deals.rules import upright


class StandingDeal(Struct, eq=False, gc=False):
    """A deal as last amended. It keeps the id and the time with which it was first dealt."""

    id: str
    terms: Terms
    dealt_us: int
    last_id: str
    last_us: int
    message: Trade | HedgeFill | None = None  # The file's message with these terms.
    later_ids: tuple[str, ...] = ()
    has_original: bool = True  # If not, `dealt_us` is only the time of an amendment.
    in_period: bool = True


class RefusedDeal(Struct):
    """A message in a file that the ledger would not book."""

    id: str
    ts_us: int
    reason: str


class Blotter(Struct):
    """What a back office's files say. `times_us` are those of their first and last deals."""

    deals: list[StandingDeal]
    bust_ids: set[str]
    refused: list[RefusedDeal]
    times_us: tuple[int, int] | None
    has_trades: bool
    has_fills: bool


def standing_in_book(desk: Desk, ledger: Ledger) -> list[StandingDeal]:
    return _upright(desk, [deal for chain in ledger.chains() if (deal := _standing(chain))])


def standing_in_files(desk: Desk, messages: Iterable[object]) -> Blotter:
    read = [message for message in messages if isinstance(message, (Trade, HedgeFill, Bust))]
    mentions = Counter([message.id for message in read])
    mentions.update(message.trade for message in read if isinstance(message, (Amend, Bust)))
    ledger = Ledger(desk, {}, DedupStore())
    deals, refused, chained = [], [], {}
    for message in read:
        deal_id, ts_us = message.id, message.ts_us
        try:
            if mentions[deal_id] > 1 or isinstance(message, (Amend, Bust)):
                if ledger.book(message) is not None and not isinstance(message, Bust):
                    chained[deal_id] = message
            else:  # Nearly every deal has no correction, and so need not go through the ledger.
                terms = ledger.terms(message)
                deals.append(StandingDeal(deal_id, terms, ts_us, deal_id, ts_us, message))
        except Refusal as refusal:
            refused.append(RefusedDeal(deal_id, ts_us, refusal.detail))
    bust_ids, lone_busts = set(), {}
    for chain in ledger.chains():
        if deal := _standing(chain):
            deal.message = chained[deal.last_id]
            deals.append(deal)
        else:
            bust_ids.update(_ids(chain))
            if chain[0].replaces:
                lone_busts[chain[0].id] = chain[0].replaces
    for deal in deals if lone_busts else ():
        if replaced := lone_busts.get(f"{deal.id}-bust"):  # How a reader corrects a fill.
            deal.later_ids, deal.has_original = (*deal.later_ids, replaced), False
    # A correction may come days after its deal, and does not make the files cover that day.
    times_us = [m.ts_us for m in read if not isinstance(m, (Amend, Bust))]
    times_us = times_us or [message.ts_us for message in read]
    kinds = set(map(type, read))
    return Blotter(
        _upright(desk, deals),
        bust_ids,
        refused,
        (min(times_us), max(times_us)) if times_us else None,
        has_trades=bool(kinds & {Trade, Amend}),
        has_fills=HedgeFill in kinds,
    )


def _standing(chain: list[Link]) -> StandingDeal | None:
    link = chain[0]
    if len(chain) == 1 and link.terms and not link.replaces:
        return StandingDeal(link.id, link.terms, link.ts_us, link.id, link.ts_us)
    if not ((last := standing_link(chain)) and last.terms):
        return None
    (first_id, *later_ids), dealt_us = _ids(chain), min(link.ts_us for link in chain)
    deal = StandingDeal(first_id, last.terms, dealt_us, last.id, last.ts_us)
    deal.later_ids, deal.has_original = tuple(later_ids), not link.replaces
    return deal


def _ids(chain: list[Link]) -> list[str]:
    return list(dict.fromkeys(name for link in chain for name in (link.replaces, link.id) if name))


def _upright(desk: Desk, deals: list[StandingDeal]) -> list[StandingDeal]:
    """The deals with each pair the way up that blotters are read in. The ledger takes either."""
    hints = Hints(desk_pairs=frozenset([*desk.pairs, *desk.feeds()]))
    names = {pair: upright(pair, hints) for pair in {deal.terms.pair for deal in deals}}
    for deal in deals:
        if (pair := names[(old := deal.terms).pair]) != old.pair:
            price = Context(prec=12).divide(Decimal(1), old.price)
            amounts = old.quote_amount, old.base_amount
            deal.terms = Terms(pair, *amounts, price, not old.dealt_in_base, old.is_hedge)
    return deals
