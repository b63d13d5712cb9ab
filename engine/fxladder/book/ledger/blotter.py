"""The ledger's postings as other programs see them: the rows of a blotter, and changes to it."""

from fxladder.book.ledger.balances import Change
from fxladder.book.ledger.chains import Posting, Ticket
from fxladder.book.risk.controls import sender_of
from fxladder.desk.value_dates import Calendar
from fxladder.messages import Trade
from fxladder.messages.deals import Booked, BookedDeal

UNKNOWN = Ticket()


def booked_deal(posting: Posting, calendar: Calendar) -> BookedDeal:
    terms, ticket = posting.terms, posting.ticket or UNKNOWN
    pair, party = terms.pair, ticket.counterparty
    client, venue = (None, party) if terms.is_hedge else (party, None)
    return BookedDeal(  # By position, since naming so many fields would double its cost.
        posting.id,
        posting.first_id,
        "hedge_fill" if terms.is_hedge else "trade",
        posting.dealt_us,
        pair,
        terms.base_amount,
        terms.quote_amount,
        terms.price,
        pair[:3] if terms.dealt_in_base else pair[3:],
        calendar.trade_date(pair, posting.dealt_us),
        ticket.value_date,
        client,
        ticket.account,
        venue,
        ticket.tier,
        ticket.swap,
        ticket.is_forward,
    )


def booked(change: Change, now_us: int, calendar: Calendar) -> Booked | None:
    """The message that tells of a change, or None if there is nothing to tell."""
    deal, reversed_deals = None, []
    for posting in change.postings:
        if posting.sign > 0:
            deal = booked_deal(posting, calendar)
        else:
            reversed_deals.append(booked_deal(posting, calendar))
    # A trade whose bust came first moves nothing, but its client must hear that it is void.
    is_void = not change.postings and type(change.deal) is Trade
    if reversed_deals == ([deal] if deal else []) and not is_void:
        return None
    if not (command := change.command):
        return Booked(change.deal.id, now_us, deal, reversed_deals)
    return Booked(change.deal.id, now_us, deal, reversed_deals, sender_of(command), command.reason)
