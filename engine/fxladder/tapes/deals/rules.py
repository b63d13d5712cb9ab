"""Rules shared by blotters and FIX logs: which pairs are FX, their order, and ids."""

import re
from collections.abc import Iterator
from datetime import UTC, date, datetime
from decimal import Context, Decimal
from functools import lru_cache
from typing import Any

from msgspec.structs import asdict, replace

from fxladder.desk.value_dates import METALS, Calendar
from fxladder.messages import Amend, Bust, HedgeFill, Trade
from fxladder.messages.inbound import Message, Side
from fxladder.messages.money import CURRENCIES, EXACT, divide, minor_units
from fxladder.tapes.hints import Hints
from fxladder.tapes.skips import NoDeal, Skip

OPPOSITE: dict[Side, Side] = {"buy": "sell", "sell": "buy"}
WIDE = Context(prec=120)  # No product of two amounts is rounded in it.
MAX_ID = 120  # Leaves room for a suffix.

_SENIORITY = {
    code: i - 7 for i, code in enumerate(("EUR", "GBP", "AUD", "NZD", "USD", "CAD", "CHF"))
}
_TERMS = ("pair", "client_side", "side", "currency", "amount", "price", "counter_amount")
_DETAILS = ("value_date", "client", "account", "tier", "venue", "swap")
_PREFIX = re.compile(r"\d{8}T\d{4}-[A-Z]{6}-|.*?-20\d{6}-")  # A blotter's, or a FIX log's.


def check_fx(pair: str, hints: Hints) -> None:
    if not ({pair[:3], pair[3:]} <= CURRENCIES or pair in hints.desk_pairs):
        # Any other code may be a currency that was mistyped.
        raise (NoDeal if pair[:3] in METALS else Skip)("not a pair of currencies")


def upright(pair: str, hints: Hints) -> str:
    """The pair as the desk names it, or else as the market does."""
    if pair in hints.desk_pairs:
        return pair
    if (turned := pair[3:] + pair[:3]) in hints.desk_pairs:
        return turned
    return turned if _SENIORITY.get(pair[3:], 0) < _SENIORITY.get(pair[:3], 0) else pair


def other_amount(pair: str, currency: str, amount: Decimal, price: Decimal) -> Decimal:
    """What is paid for `amount` of `currency`, as the ledger would work it out."""
    if currency == pair[:3]:
        return EXACT.multiply(amount, price)
    return divide(amount, price, minor_units(pair[:3]))


def dealt_currency(trade: Trade) -> str:
    if trade.currency and trade.currency not in (trade.pair[:3], trade.pair[3:]):
        raise Skip("the dealt currency is not in the pair")
    return trade.currency or trade.pair[:3]


def checked(trade: Trade, hints: Hints) -> Trade:
    """Check a trade and put its pair in the usual order, leaving both amounts unchanged."""
    currency = dealt_currency(trade)
    other = other_amount(trade.pair, currency, trade.amount, trade.price)
    if (gap := abs((trade.counter_amount or other) - other)) > 1 and gap > other / 100 + 1:
        raise Skip("the two amounts do not agree with the price")
    if (pair := upright(trade.pair, hints)) != trade.pair:
        price = Decimal(f"{Context(prec=12).divide(1, trade.price):f}")
        trade = replace(trade, pair=pair, price=price, counter_amount=trade.counter_amount or other)
    named = None if currency == pair[:3] else currency
    return trade if trade.currency == named else replace(trade, currency=named)


@lru_cache(maxsize=1024)
def is_forward(calendar: Calendar, pair: str, trade_day: str, value_day: str) -> bool:
    return calendar.is_forward(pair, date.fromisoformat(trade_day), date.fromisoformat(value_day))


def as_hedge(trade: Trade, venue: str | None, order: str | None) -> HedgeFill:
    """A trade in which we were the client, as a hedge fill."""
    side, amount, counter = trade.client_side, trade.amount, trade.counter_amount
    if trade.currency:  # A fill's side and amount are those of the base.
        base = counter or other_amount(trade.pair, trade.currency, amount, trade.price)
        side, amount, counter = OPPOSITE[side], base, amount
    return HedgeFill(
        id=trade.id,
        pair=trade.pair,
        side=side,
        amount=amount,
        price=trade.price,
        ts_us=trade.ts_us,
        counter_amount=counter,
        value_date=trade.value_date,
        swap=trade.swap,
        order=order,
        venue=venue,
    )


def stamp(ts_us: int, layout: str = "%Y%m%d") -> str:
    """A time as text in UTC: the day by default, and at most the minute."""
    return _minute_stamp(ts_us // 60_000_000, layout)


@lru_cache(maxsize=1024)
def _minute_stamp(minute: int, layout: str) -> str:
    return datetime.fromtimestamp(minute * 60, UTC).strftime(layout)


def own_id(deal_id: str) -> str:
    """A deal's id as its file has it, without the reader's default prefix."""
    return deal_id[prefix.end() :] if (prefix := _PREFIX.match(deal_id)) else deal_id


def size_of(deal: Trade | HedgeFill) -> tuple[str, float]:
    """A deal's dealt currency, and its amount of that currency."""
    return getattr(deal, "currency", None) or deal.pair[:3], float(deal.amount)


def terms(deal: Message) -> tuple[Any, ...]:
    return tuple(getattr(deal, name, None) for name in _TERMS)


def changes(amendment: Message, deal: Message) -> bool:
    """Whether an amendment changes a deal. A detail that it leaves out stays as it was."""
    details = ((getattr(amendment, name, None), getattr(deal, name, None)) for name in _DETAILS)
    return terms(amendment) != terms(deal) or any(new and new != old for new, old in details)


def corrected(deal: Trade | HedgeFill, replaced: str) -> Iterator[Message]:
    if isinstance(deal, Trade):
        yield Amend(**asdict(deal), trade=replaced)
    else:  # Fills have no amendment.
        yield Bust(f"{deal.id}-bust", replaced, deal.ts_us)
        yield deal
