"""All that a book knows, as plain data. It is stored, so fields are added but never renamed."""

from decimal import Decimal
from typing import Literal

from msgspec import Struct, field

from fxladder.desk.schema import Limits
from fxladder.messages import Control, Ladder, Profit, Rejected
from fxladder.messages.outbound import Holdings, Volumes

STARTING = "starting"
LOSS_HALT = "loss_limit"
SHOCK_HALT = "market_shock"


class Tick(Struct):
    """A feed's last sound prices. `usable` is false while its latest rate is not one of them.

    `kept_mid` stands in for the middle of a spread that is too wide to tell the price.
    """

    bid: float
    ask: float
    ts_us: int
    usable: bool
    kept_mid: float | None = None

    @property
    def mid(self) -> float:
        return self.kept_mid or (self.bid + self.ask) / 2


class Range(Struct, array_like=True):
    """The lowest and highest mid of a feed in one slot of time."""

    slot: int
    low: float
    high: float


class BreakerState(Struct):
    """A feed's circuit breaker. `began_at` is the mid from which a fast market set out."""

    ranges: list[Range] = []
    phase: Literal["normal", "fast", "halted", "cautious"] = "normal"
    began_at: float | None = None
    cautious_until_us: int = 0


class FeedState(Struct):
    """What a feed's guards remember. The spread is a share of the mid."""

    usual_spread: float | None = None
    away_since_us: int = 0  # Of the jump that is held.
    level_since_us: int = 0  # Since when its ticks have agreed with each other.
    ticks_at_level: int = 0
    implausible: bool = False  # The jump has lasted, but is too large to follow unconfirmed.
    breaker: BreakerState = field(default_factory=BreakerState)


class RefusalRun(Struct):
    """A run of unusable ticks, with no good one among them."""

    since_us: int
    count: int = 0


class Order(Struct):
    """A hedge order in flight. `expected` is its amount, and once done, how much of it filled."""

    pair: str
    side: str
    expected: Decimal
    ts_us: int
    filled: Decimal = Decimal(0)
    done: bool = False
    value: float = 0.0  # In M of the reference, when it was sent.
    useful: bool = True  # False once it is done with next to nothing filled.


class Venue(Struct):
    """How a pair's orders have fared: those that came back empty since one dealt, and any pause."""

    rejections: int = 0
    resting_until_us: int = 0


class Accrual(Struct):
    """Hedging that the policy has asked for and no order has yet done, in M of the reference."""

    sign: int
    per_day: float
    amount: float
    ts_us: int


class Awaited(Struct):
    """A trade that a bust or amendment has named, and the dead letter due if it never comes."""

    deadline_us: int
    letter: Rejected


Amounts = dict[str, Decimal]
# The first three hold whole amounts, and the last two what a wrong price added to a real deal.
Account = Literal["trades", "fills", "adjustments", "trade_prices", "fill_prices"]


class Booking(Struct):
    """What a deal or adjustment added to the balances, and what is needed to judge it."""

    account: Account
    amounts: Amounts  # A deal's are its base and then its quote.
    ts_us: int
    price: float | None = None
    dealt_in_base: bool = True
    was_ordered: bool = False  # It is a fill of no more than one of our own orders lacked.


class Suspense(Struct):
    """The suspense account: the part of the balances that is booked, but in question."""

    amounts: dict[Account, Amounts] = {}
    count: int = 0  # Of the deals and adjustments behind them.
    causes: dict[str, str] = {}  # For the first few of those.
    epoch: int = 0  # Never used twice. What is remembered under another no longer counts.
    unjudged: int = 0  # Deals and adjustments booked before their currencies had a price.
    currencies_priced: int = 0  # When those were last looked at.


class Flattening(Struct):
    """The currencies that are being flattened, each with the time at which it is given up."""

    controls: list[Control] = []
    gives_up_us: dict[str, int] = {}
    failed: bool = False


class StatedLimits(Struct, frozen=True):
    """What a desk file says of limits: its `[limits]`, and each currency's `position_limit`."""

    limits: Limits
    position_limits: dict[str, float]


class SentLimits(Struct):
    """Limits from a command. They overrule the desk files that engines then had."""

    control: Control
    stated: StatedLimits
    overruled: list[StatedLimits]


class Day(Struct):
    """What the trading day's statement needs, besides its profit."""

    from_us: int
    opening: Holdings | None
    volumes: Volumes = field(default_factory=Volumes)
    adjustments: Amounts = {}
    adjustments_value: float = 0.0


class BookState(Struct):
    term: int = 0
    now_us: int = 0
    balances: dict[str, Decimal] = {}
    last_trade: str | None = None
    awaited: dict[str, Awaited] = {}
    doubts: list[str] = []
    halts: list[str] = []
    ticks: dict[str, Tick] = {}
    orders: dict[str, Order] = {}
    orders_sent: int = 0
    accruals: dict[str, Accrual] = {}
    ladders_sent: int = 0
    withdrawn_for: str | None = STARTING
    counts: dict[str, int] = {}
    jumps: dict[str, list[Tick]] = {}  # The ticks of each feed that wait to be confirmed.
    venues: dict[str, Venue] = {}
    hedged: dict[int, float] = {}  # M ordered, less what came back unfilled, by recent second.
    profit: Profit = Profit()
    loss_counted_from: float = 0.0
    tripped: dict[str, int] = {}  # Each standing alarm, and the time at which it lapses.
    feeds: dict[str, FeedState] = {}
    refusals: dict[str, RefusalRun] = {}
    suspense: Suspense = field(default_factory=Suspense)
    recent_orders_us: list[int] = []  # When each of the last second's orders was sent.
    hedged_today: float = 0.0  # M ordered, less what came back unfilled.
    hedging_day_ends_us: int = 0
    daily_cap_met: float | None = (
        None  # The cap on a day's hedging, if an order has been cut to it.
    )
    position_limits: dict[str, float] = {}  # Those that the book last ran under.
    inherited: dict[str, float] = {}  # Millions of each currency, held since its limit fell.
    recent_sets: list[tuple[int, float]] = []  # When the coefficients changed, and their skew.
    skipped_us: int = 0  # By steps of the clock. Remembered ids do not age by it.
    set_back_us: int = 0  # By such steps, and not undone since.
    day_shifted_us: int = 0  # How far such steps have moved the end of this trading day.
    halted_by: dict[str, Control] = {}  # For each of `halts`, unless release 0.2.0 made it.
    widenings: list[Control] = []
    flattening: Flattening | None = None
    flatten_failures: dict[str, str] = {}
    sent_limits: SentLimits | None = None
    day: Day | None = None

    def count(self, what: str) -> None:
        self.counts[what] = self.counts.get(what, 0) + 1


class Snapshot(Struct):
    """With the desk and the remembered ids, this settles all that a book will do next."""

    state: BookState = field(default_factory=BookState)
    coefficients: dict[str, bytes] = {}
    ladders: dict[str, list[Ladder]] = {}

    def begin_term(self, now_us: int) -> None:
        state = self.state
        # The clock keeps terms rising even when the stored state has been lost.
        state.term = max(state.term + 1, now_us)
        state.now_us = now_us
        state.orders_sent = state.ladders_sent = 0
        state.withdrawn_for = STARTING
        state.accruals.clear()
        self.ladders.clear()
