"""Messages about the deals that the engine has booked."""

from datetime import date
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from fxladder.messages.inbound import Message, Micros


class BookedDeal(Struct, frozen=True, omit_defaults=True, gc=False):
    """A deal as last amended, by the message `id`. Amounts that the desk receives are positive.

    `first_id` and `ts_us` are those of the original deal, and `currency` is the one dealt in.
    """

    id: str
    first_id: str
    kind: Literal["trade", "hedge_fill"]
    ts_us: Micros
    pair: str
    base_amount: Decimal
    quote_amount: Decimal
    price: Decimal
    currency: str
    trade_date: date
    value_date: date | None = None
    client: str | None = None
    account: str | None = None
    venue: str | None = None
    tier: str | None = None
    swap: str | None = None
    is_forward: bool = False


class Booked(Message, frozen=True, tag="booked"):
    """What the message `id` changed: the balances moved by `deal`, less each of `reversed`.

    A new deal reverses nothing, and a bust has no `deal`. `by` and `reason` are a command's.
    """

    id: str
    ts_us: Micros
    deal: BookedDeal | None = None
    reversed: list[BookedDeal] = []
    by: str | None = None
    reason: str | None = None
