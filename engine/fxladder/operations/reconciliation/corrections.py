"""The messages that would make the book agree with the files."""

from collections.abc import Iterator, Sequence
from itertools import chain, count

from msgspec.structs import asdict, replace

from fxladder.book.ledger.balances import Ledger
from fxladder.book.ledger.chains import Ticket
from fxladder.messages import Amend, Bust, Command, HedgeFill, Trade
from fxladder.messages.money import negated
from fxladder.operations.parties import folded
from fxladder.operations.reconciliation.adjustments import StandIn
from fxladder.operations.reconciliation.breaks import Break, Reconciliation, total
from fxladder.operations.reconciliation.deal import StandingDeal, message_of

MAX_STEM = 120  # Leaves room in an id for the suffix.


def corrections(
    result: Reconciliation, ledger: Ledger, stand_ins: Sequence[StandIn] = ()
) -> Iterator[Trade | HedgeFill | Bust | Command]:
    """The mend of each break that is not left out, and the reversal of any adjustment for it.

    The same book and files give the same ids, so the engine takes a second copy as a repeat.
    """
    used: set[str] = set()

    def free_id(wanted: str) -> str:
        names = chain([wanted], (f"{wanted[:MAX_STEM]}-mend{n}" for n in count(1)))
        used.add(name := next(n for n in names if n not in used and not ledger.is_taken(n)))
        return name

    spellings = {
        (kind, folded(name)): name for kind, name in sorted(result.counterparties, key=str)
    }

    def as_spelled(deal: StandingDeal) -> StandingDeal:
        """A deal with its counterparty written as the book writes it."""
        name = spellings.get((deal.terms.is_hedge, folded(deal.counterparty)), deal.counterparty)
        return replace(deal, ticket=replace(deal.ticket or Ticket(), counterparty=name))

    def mend(each: Break) -> Iterator[Trade | HedgeFill | Bust]:
        filed, booked = each.filed, each.booked
        filed = filed and as_spelled(filed)
        deal = filed and message_of(_merged(each, filed, booked) if booked else filed)
        if booked and isinstance(deal, Trade) and {"time", "kind"}.isdisjoint(each.fields):
            # Stamp it like the terms that it replaces, or an existing amendment could win.
            terms = replace(deal, id=free_id(booked.id), ts_us=booked.last_us)
            yield Amend(**asdict(terms), trade=booked.last_id)
            return
        deal = deal and replace(deal, id=free_id(each.id))
        if booked:  # No amendment changes a fill, or the time at which a deal was dealt.
            yield Bust(free_id(booked.id), booked.last_id, booked.last_us)
        if deal:
            yield deal

    adjusted = {each for stand_in in stand_ins for each in stand_in.breaks}
    for each in result.breaks:
        if not (each.left_out or each in adjusted):
            yield from mend(each)
    for adjustments, breaks in stand_ins:
        yield from chain.from_iterable(map(mend, breaks))
        first, amounts = adjustments[0], negated(total(each.amounts for each in adjustments))
        yield Command(f"reverse-{first.id[:MAX_STEM]}", "adjust", first.ts_us, amounts=amounts)


def _merged(each: Break, filed: StandingDeal, booked: StandingDeal) -> StandingDeal:
    """The book's deal, with what the files say wherever they differ or the book says nothing."""
    theirs, ours, fields = filed.ticket or Ticket(), booked.ticket or Ticket(), set(each.fields)
    is_hedge = (filed if "kind" in fields else booked).terms.is_hedge
    if filed.terms.is_hedge != is_hedge:  # The row's client is not the fill's venue.
        theirs = replace(theirs, counterparty=None)
    is_renamed = fields & {"client", "venue", "kind"}
    is_redated = theirs.is_dated and ("value_date" in fields or not ours.is_dated)
    ticket = replace(
        theirs if is_redated else ours,
        counterparty=theirs.counterparty
        if is_renamed
        else ours.counterparty or theirs.counterparty,
        account=theirs.account if "account" in fields else ours.account or theirs.account,
        tier=theirs.tier if "tier" in fields else ours.tier or theirs.tier,
        swap=theirs.swap if "swap" in fields else ours.swap or theirs.swap,
    )
    terms = replace((booked if each.keeps_terms else filed).terms, is_hedge=is_hedge)
    dealt_us = (filed if "time" in fields else booked).dealt_us
    return replace(filed, terms=terms, ticket=ticket, dealt_us=dealt_us)
