"""Writing a deal's ticket from its message."""

from datetime import date
from functools import lru_cache

from fxladder.book.ledger.chains import Ticket
from fxladder.desk.value_dates import HOUR_US, Calendar, NoValueDate
from fxladder.messages import HedgeFill, Trade

MAX_NAME = 128  # A deal is never refused for a longer name, which is cut.


def ticket_of(deal: Trade | HedgeFill, dealt_us: int, calendar: Calendar) -> Ticket:
    stated = deal.value_date and deal.value_date[:10]  # Without any time of day.
    value_date, is_forward = _settles(calendar, deal.pair, dealt_us // HOUR_US, stated)
    if isinstance(deal, Trade):
        party, account, tier = deal.client, deal.account, deal.tier
    else:
        party, account, tier = deal.venue, None, None
    return Ticket(
        party[:MAX_NAME] if party else None,
        account[:MAX_NAME] if account else None,
        tier[:MAX_NAME] if tier else None,
        value_date,
        bool(stated),
        is_forward,
        deal.swap,
    )


@lru_cache(maxsize=4096)  # Trade dates roll on the hour.
def _settles(
    calendar: Calendar, pair: str, hour: int, stated: str | None
) -> tuple[date | None, bool]:
    """A deal's value date, if it can be known, and whether that makes the deal a forward."""
    trade_date = calendar.trade_date(pair, hour * HOUR_US)
    try:
        value_date = date.fromisoformat(stated) if stated else calendar.spot_date(pair, trade_date)
    except (NoValueDate, ValueError):
        return None, False
    return value_date, calendar.is_forward(pair, trade_date, value_date)
