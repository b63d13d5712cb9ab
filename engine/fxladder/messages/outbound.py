"""Messages out of the engine."""

from datetime import date
from decimal import Decimal

from msgspec import Struct

from fxladder.desk import Desk
from fxladder.desk.outline import outline_of
from fxladder.messages.inbound import Command, Message, Micros, Scope, Side


class Ladder(Message, frozen=True, tag="ladder"):
    """Our prices for one pair and tier. Rungs missing from a side are withdrawn."""

    pair: str
    tier: str
    term: int
    seq: int
    ts_us: Micros
    valid_until_us: Micros
    size_currency: str
    sizes: list[int | float]
    bid: list[float]
    ask: list[float]
    mid: float | None = None
    last_trade: str | None = None
    reason: str | None = None
    widened: str | None = None

    @property
    def skew_bp(self) -> float | None:
        """How far our smallest rung's middle is above the market's mid, if both sides show."""
        if not (self.bid and self.ask and self.mid):
            return None
        return ((self.bid[0] + self.ask[0]) / 2 / self.mid - 1) * 1e4

    @property
    def key(self) -> bytes:
        return f"{self.pair}.{self.tier}".encode()


class HedgeOrder(Message, frozen=True, tag="hedge_order"):
    """An immediate-or-cancel order to buy or sell `amount` of the base."""

    id: str
    pair: str
    side: Side
    amount: Decimal
    limit_price: Decimal
    ts_us: Micros
    expires_us: Micros


class Profit(Struct, frozen=True, gc=False):
    """The trading day's profit so far, in units of the reference. Adjustments are not profit."""

    spread: float = 0.0
    inventory: float = 0.0
    hedging: float = 0.0
    day_ends_us: Micros = 0

    @property
    def total(self) -> float:
        return self.spread + self.inventory + self.hedging


class LimitsInForce(Struct, frozen=True):
    """The limits in force. Amounts are in millions of the reference."""

    position: dict[str, float]
    risk: float
    daily_loss: float
    largest_order: float
    hedged_per_minute: float
    hedged_per_day: float | None = None
    orders_per_second: int | None = None


class Control(Struct, frozen=True, omit_defaults=True):
    """A `halt`, `widen`, `flatten` or `limits` command in force, with who gave it and when."""

    action: str
    ts_us: Micros
    by: str | None = None
    scope: Scope = "all"
    pair: str | None = None
    currency: str | None = None
    tier: str | None = None
    factor: float | None = None
    until_us: Micros | None = None
    client: str | None = None
    provider: str | None = None


class Settlement(Struct, frozen=True, omit_defaults=True):
    """What a client or a venue pays us on one date. The name is empty if its deals gave none."""

    value_date: str
    amounts: dict[str, str]
    client: str | None = None
    venue: str | None = None


class Settlements(Struct, frozen=True, omit_defaults=True):
    """The balances by value date: `earlier`, each of `by_date`, and `later` add up to them.

    `earlier` has settled, or has no value date. `by_counterparty` lacks `left_out` of its lines.
    """

    earlier: dict[str, str]
    by_date: dict[str, dict[str, str]]
    by_counterparty: list[Settlement]
    later: dict[str, str] = {}
    left_out: int = 0


class Position(Message, frozen=True, tag="position"):
    """The committed position. Inventory and risk are in millions of the reference."""

    ts_us: Micros
    term: int
    balances: dict[str, str]
    inventory: dict[str, float]
    risk: float
    in_doubt: bool
    doubts: list[str]
    halts: list[str]
    orders_in_flight: int
    last_trade: str | None
    coefficients: str | None
    counts: dict[str, int]
    profit: Profit
    limits: LimitsInForce
    leader: str | None = None
    tripped: list[str] = []
    withdrawn_for: str | None = None
    zone: dict[str, float] = {}
    rates_us: dict[str, Micros] = {}
    coefficients_us: Micros | None = None
    in_question: dict[str, str] = {}
    deals_in_question: list[str] = []
    high_volatility_bp: dict[str, int] = {}
    raised_volatility_bp: dict[str, float] = {}
    halted_clients: list[Control] = []
    trade_offsets: dict[int, int] = {}
    controls: list[Control] = []
    windows: list[str] = []
    policy: str | None = None
    fallback: str | None = None
    unhedged: dict[str, str] = {}
    unpriced: dict[str, str] = {}
    partly_priced: dict[str, str] = {}
    unapplied: dict[str, str] = {}
    other_desk: str | None = None
    desk_outline: str | None = None
    loss_halt_at: float | None = None
    doubts_to_clear: int = 0
    unhedgeable: dict[str, str] = {}
    halted_providers: list[Control] = []
    settlements: Settlements | None = None
    points: float = 0.0

    def is_for(self, desk: Desk) -> bool:
        """Whether the engine has this desk's currencies, pairs, tiers and sizes."""
        if self.desk_outline:
            return self.desk_outline == outline_of(desk)
        return self.limits.position.keys() == desk.currencies.keys()


class Volumes(Struct):
    """How many deals were booked, and their value in units of the reference, less any busts."""

    trades: int = 0
    traded: float = 0.0
    fills: int = 0
    hedged: float = 0.0


class Holdings(Struct, frozen=True):
    """The balances at one moment, the amounts in question, and prices in the reference."""

    balances: dict[str, str]
    in_question: dict[str, str]
    rates: dict[str, float]


class Statement(Message, frozen=True, tag="statement"):
    """A trading day's statement. It has no `opening` if an older release began the day."""

    day: date
    ts_us: Micros
    from_us: Micros
    reference: str
    opening: Holdings | None
    closing: Holdings
    profit: Profit
    volumes: Volumes
    adjustments: dict[str, str]
    adjustments_value: float
    settlements: Settlements | None = None
    points: float = 0.0


class Answer(Message, frozen=True, tag="answer"):
    """The result of the command whose id is `command`, which is `given` in full."""

    command: str
    ok: bool
    ts_us: Micros
    reason: str | None = None
    detail: str | None = None
    given: Command | None = None


class Alarm(Message, frozen=True, tag="alarm"):
    """Something that a person should look at."""

    reason: str
    detail: str
    ts_us: Micros


Event = Answer | Alarm | Statement


class Rejected(Message, frozen=True, tag="rejected"):
    """An input that could not be used. `truncated` says that only its start is quoted."""

    topic: str
    partition: int
    offset: int
    reason: str
    detail: str
    record_base64: str
    truncated: bool = False
