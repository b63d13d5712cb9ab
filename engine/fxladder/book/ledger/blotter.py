"""The ledger's postings as other programs see them: the rows of a blotter, and changes to it."""

from fxladder.book.ledger.balances import Change
from fxladder.book.ledger.chains import Posting, Ticket
from fxladder.book.risk.controls import sender_of
from fxladder.desk.value_dates import Calendar
from fxladder.messages.deals import Booked, BookedDeal

UNKNOWN = Ticket()


def booked_deal(posting: Posting, calendar: Calendar) -> BookedDeal:
    terms, ticket = posting.terms, posting.ticket or UNKNOWN
    return BookedDeal(
        id=posting.id,
        first_id=posting.first_id,
        kind="hedge_fill" if terms.is_hedge else "trade",
        ts_us=posting.dealt_us,
        pair=terms.pair,
        base_amount=terms.base_amount,
        quote_amount=terms.quote_amount,
        price=terms.price,
        currency=terms.pair[:3] if terms.dealt_in_base else terms.pair[3:],
        trade_date=calendar.trade_date(terms.pair, posting.dealt_us),
        value_date=ticket.value_date,
        client=None if terms.is_hedge else ticket.counterparty,
        account=ticket.account,
        venue=ticket.counterparty if terms.is_hedge else None,
        tier=ticket.tier,
        swap=ticket.swap,
        is_forward=ticket.is_forward,
    )


def booked(change: Change, now_us: int, calendar: Calendar) -> Booked | None:
    """The message that tells of a change, or None if the blotter is as it was."""
    deal, reversed_deals = None, []
    for posting in change.postings:
        if posting.sign > 0:
            deal = booked_deal(posting, calendar)
        else:
            reversed_deals.append(booked_deal(posting, calendar))
    if reversed_deals == ([deal] if deal else []):
        return None
    if not (command := change.command):
        return Booked(change.deal.id, now_us, deal, reversed_deals)
    return Booked(change.deal.id, now_us, deal, reversed_deals, sender_of(command), command.reason)
