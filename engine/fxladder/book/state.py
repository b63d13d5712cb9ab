"""All that a book knows, as plain data. It is stored, so fields are added but never renamed."""

from decimal import Decimal

from msgspec import Struct, field

from fxladder.messages import Ladder, Profit, Rejected

STARTING = "starting"
LOSS_HALT = "loss_limit"


class Tick(Struct):
    """A feed's last sound prices. `usable` is false while its latest rate is not one of them."""

    bid: float
    ask: float
    ts_us: int
    usable: bool

    @property
    def mid(self) -> float:
        return (self.bid + self.ask) / 2


class Order(Struct):
    """A hedge order in flight. `expected` is its amount, and once done, how much of it filled."""

    pair: str
    side: str
    expected: Decimal
    ts_us: int
    filled: Decimal = Decimal(0)
    done: bool = False
    value: float = 0.0  # In M of the reference, when it was sent.


class Venue(Struct):
    """How a pair's orders have fared: those rejected since one was last taken, and any pause."""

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
