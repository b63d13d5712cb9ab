"""Messages into the engine. Each is checked as it is decoded, and not again further in."""

from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta, Struct

from fxladder.desk import Desk
from fxladder.desk.schema import (
    MAX_CURRENCIES,
    Bp,
    CurrencyCode,
    Factor,
    Limits,
    Millions,
    Name,
    PairName,
    Price,
)

MAX_WHOLE_DIGITS = 18
MAX_DECIMAL_PLACES = 40
MAX_DEALS = 500  # In one command.

Id = Annotated[str, Meta(min_length=1, max_length=128)]
Micros = Annotated[int, Meta(ge=0, le=2**53, description="microseconds since 1970 UTC")]
Side = Literal["buy", "sell"]
Scope = Literal["all", "quoting", "hedging"]


class Message(Struct, frozen=True, tag_field="type", omit_defaults=True, gc=False):
    pass


def _check_digits(name: str, number: Decimal) -> None:
    if not number.is_finite():
        raise ValueError(f"`{name}` is not a finite number")
    if number.adjusted() >= MAX_WHOLE_DIGITS:
        raise ValueError(f"`{name}` has more than {MAX_WHOLE_DIGITS} digits before the point")
    if int(number.as_tuple().exponent) < -MAX_DECIMAL_PLACES:
        raise ValueError(f"`{name}` has more than {MAX_DECIMAL_PLACES} decimal places")


def _check_positive(name: str, number: Decimal) -> None:
    text = str(number)
    if number and len(text) <= MAX_WHOLE_DIGITS and text.replace(".", "").isdigit():
        return  # A fast path: nearly every number is short and plain.
    _check_digits(name, number)
    if number <= 0:
        raise ValueError(f"`{name}` must be above zero")


class Rate(Message, frozen=True, tag="rate"):
    """The interbank market's best bid and ask. A rate that is not `tradable` needs no prices."""

    pair: Id
    bid: Price
    ask: Price
    ts_us: Micros
    tradable: bool = True


class Deal(Message, frozen=True, kw_only=True):
    """The fields shared by trades, amendments and fills. Both legs of a roll name one `swap`."""

    id: Id
    pair: PairName
    amount: Decimal
    price: Decimal
    ts_us: Micros
    counter_amount: Decimal | None = None
    value_date: str | None = None
    swap: Id | None = None

    def __post_init__(self) -> None:
        _check_positive("amount", self.amount)
        _check_positive("price", self.price)
        if self.counter_amount is not None:
            _check_positive("counter_amount", self.counter_amount)


class Trade(Deal, frozen=True, kw_only=True, tag="trade"):
    """A client bought or sold `amount` of `currency`, which is the base by default."""

    client_side: Side
    currency: CurrencyCode | None = None
    tier: str | None = None
    client: str | None = None
    account: str | None = None


class Amend(Trade, frozen=True, kw_only=True, tag="amend"):
    """A trade that replaces the one whose id is `trade`."""

    trade: Id


class Bust(Message, frozen=True, tag="bust"):
    """Cancels the trade or fill whose id is `trade`."""

    id: Id
    trade: Id
    ts_us: Micros


class HedgeFill(Deal, frozen=True, kw_only=True, tag="hedge_fill"):
    """We bought or sold `amount` of the base from another dealer."""

    side: Side
    order: str | None = None
    venue: str | None = None


class Attempt(Struct, frozen=True, omit_defaults=True, gc=False):
    """What was sent to a provider for a hedge order, and the market then, for its scorecard.

    `quoted_price` is that provider's for `amount`, `quotes` has the others', and `mid` leaves it
    out if another was quoting. `price` is the fills' average. A `recovered` answer came only after
    a reconnection or a question, so its delay is no hold time.
    """

    venue: Id
    pair: PairName
    side: Side
    amount: Annotated[float, Meta(gt=0, le=1e18)]
    quoted_price: Price
    mid: Price
    sent_us: Micros
    quotes: Annotated[dict[Id, Price], Meta(max_length=100)] = {}
    commission_bp: Bp = 0.0
    price: Price | None = None
    reject_reason: Id | None = None
    recovered: bool = False


class HedgeDone(Message, frozen=True, tag="hedge_done"):
    """The end of a hedge order, with the total of the base that was `filled`."""

    order: Id
    filled: Decimal
    ts_us: Micros
    reason: Literal["filled", "unfilled", "expired", "rejected"]
    attempt: Attempt | None = None

    def __post_init__(self) -> None:
        _check_digits("filled", self.filled)
        if self.filled < 0:
            raise ValueError("`filled` must not be negative")


class Line(Struct, frozen=True, gc=False):
    """One pair's value Θ, in millions, at 61 inventories centre + scale·sinh(τ) out to ± reach."""

    centre: float
    scale: Annotated[float, Meta(gt=0)]
    reach: Annotated[float, Meta(gt=0)]
    values: Annotated[list[float], Meta(min_length=61, max_length=61)]


class Refined(Struct, frozen=True, gc=False):
    """The refined policy: its own A and B, and a line for every pair of the desk."""

    A: list[list[float]]
    B: list[float]
    lines: dict[PairName, Line]


class Coefficients(Message, frozen=True, tag="coefficients"):
    """The value of inventory y, in millions of the reference, as −yᵀAy − yᵀB."""

    id: Id
    ts_us: Micros
    currencies: Annotated[list[CurrencyCode], Meta(max_length=MAX_CURRENCIES + 1)]
    A: list[list[float]]
    B: list[float]
    desk: Desk | None = None
    valid_until_us: Micros | None = None
    refined: Refined | None = None
    fallback: Annotated[str, Meta(max_length=300)] | None = None


class Command(Message, frozen=True, tag="command"):
    """An operator's instruction. It came from `login` on `host`, under the chosen name `by`."""

    id: Id
    action: Id
    ts_us: Micros
    expires_us: Micros | None = None
    by: Id | None = None
    scope: Scope = "all"
    pair: PairName | None = None
    amounts: dict[CurrencyCode, Decimal] = {}
    order: Id | None = None
    deal: Id | None = None
    currency: CurrencyCode | None = None
    client: Name | None = None
    tier: Id | None = None
    factor: Factor | None = None
    until_us: Micros | None = None
    overdue: bool = False
    limits: Limits | None = None
    position_limits: dict[CurrencyCode, Millions] = {}
    login: Id | None = None
    host: Id | None = None
    provider: Name | None = None
    deals: Annotated[list[Trade | Amend | HedgeFill | Bust], Meta(max_length=MAX_DEALS)] = []
    reason: Annotated[str, Meta(min_length=1, max_length=300)] | None = None

    def __post_init__(self) -> None:
        for code, amount in self.amounts.items():
            _check_digits(f"amounts.{code}", amount)

    @property
    def is_halt(self) -> bool:
        return self.action in ("halt", "halt_client", "halt_provider")
