"""The book's deals as CSV, as they stand after corrections. See docs/trader/reconcile.md."""

import csv
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import lru_cache
from operator import itemgetter
from types import SimpleNamespace

from fxladder.book.ledger.balances import Ledger
from fxladder.book.ledger.blotter import UNKNOWN
from fxladder.book.ledger.chains import Posting, Ticket, standing
from fxladder.desk.value_dates import Calendar
from fxladder.messages.money import plain
from fxladder.operations.parties import Parties
from fxladder.text import spreadsheet_text

HEADER = (
    "Deal ID,Kind,Time (UTC),Trade Date,Value Date,Pair,Dealer Side,Amount,Currency,Price,"
    "Counter Amount,Client,Account,Tier,Venue,Swap\n"
)
_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001 (written with a Z)
_as_line = csv.writer(SimpleNamespace(write=str), lineterminator="\n").writerow


class BookBlotter:
    """The chosen deals of a period. `counterparties` has those of all of the period's deals."""

    def __init__(self, ledger: Ledger, parties: Parties, from_us: float, to_us: float) -> None:
        self.counterparties: set[tuple[bool, str | None]] = set()
        self._rows: list[tuple[int, str]] = []
        for deal in filter(None, map(standing, ledger.chains())):
            if from_us <= deal.dealt_us < to_us:
                party = deal.terms.is_hedge, (deal.ticket or UNKNOWN).counterparty
                self.counterparties.add(party)
                if parties.has(*party):
                    self._rows.append((deal.dealt_us, _line(deal, ledger.calendar)))
        self._rows.sort(key=itemgetter(0))

    def lines(self) -> Iterator[str]:
        yield HEADER
        yield from map(itemgetter(1), self._rows)


def _line(deal: Posting, calendar: Calendar) -> str:
    terms, ticket = deal.terms, deal.ticket or UNKNOWN
    if terms.dealt_in_base:
        dealt, currency, counter = terms.base_amount, terms.pair[:3], terms.quote_amount
    else:
        dealt, currency, counter = terms.quote_amount, terms.pair[3:], terms.base_amount
    cells = (
        spreadsheet_text(deal.first_id),
        "hedge_fill" if terms.is_hedge else "trade",
        _utc(deal.dealt_us),
        calendar.trade_date(terms.pair, deal.dealt_us),
        ticket.value_date,
        terms.pair,
        "Sell" if dealt.is_signed() else "Buy",
        plain(dealt.copy_abs()),
        currency,
        plain(terms.price),
        plain(counter.copy_abs()),
        *_names(ticket, terms.is_hedge),
    )
    return str(_as_line(cells))


def _utc(ts_us: int) -> str:
    """A time that a spreadsheet keeps as text. It would round one with a space for the `T`."""
    return f"{(_EPOCH + timedelta(microseconds=ts_us)).isoformat(timespec='microseconds')}Z"


@lru_cache(maxsize=65_536)
def _names(ticket: Ticket, is_hedge: bool) -> tuple[str, ...]:
    client, venue = (None, ticket.counterparty) if is_hedge else (ticket.counterparty, None)
    names = client, ticket.account, ticket.tier, venue, ticket.swap
    return tuple(spreadsheet_text(name or "") for name in names)
