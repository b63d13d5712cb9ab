"""Every key of the desk file, with its type, range and default. See docs/desk-file.md."""

import math
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct, field
from numpy.typing import NDArray

MAX_CURRENCIES = 64
MAX_TIERS = 32
MAX_SIZES = 32
MAX_PERIODS = 200
MAX_DATES = 1000
SIDES = ("bid", "ask")
DAY_US = 86_400_000_000
LONGEST_TICK_MS = 60_000  # Between simulated rates.
# Each is worth about a dollar, so any of them serves as a yardstick for the size of an amount.
MAJORS = ("USD", "EUR", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD")

CurrencyCode = Annotated[
    str, Meta(pattern=r"^[A-Z]{3}$", max_length=3, description="three capital letters, as in EUR")
]
PairName = Annotated[
    str, Meta(pattern=r"^[A-Z]{6}$", max_length=6, description="six capital letters, as in EURUSD")
]
Name = Annotated[
    str,
    Meta(pattern=r"^[A-Za-z0-9_-]{1,64}$(?!\n)", description="up to 64 letters, digits, _ or -"),
]
TopicName = Annotated[
    str,
    Meta(pattern=r"^[A-Za-z0-9._-]{1,249}$(?!\n)", description="letters, digits, dots, _ or -"),
]
Channel = Literal[
    "market-rates",
    "client-trades",
    "hedge-reports",
    "control",
    "quotes",
    "hedge-orders",
    "positions",
    "deals",
    "events",
    "dead-letters",
    "journal",
    "state",
]
GatewayChannel = Literal["gateway-journal", "gateway-events"]  # Only a FIX gateway needs these.
ProviderChannel = Literal["provider-journal", "provider-events"]  # Only the providers' link does.
AnyChannel = Literal[Channel, GatewayChannel, ProviderChannel]

Share = Annotated[float, Meta(ge=0, le=1)]
Bp = Annotated[float, Meta(ge=0, le=1e4)]
JumpBp = Annotated[float, Meta(ge=1, le=1e6)]
Seconds = Annotated[float, Meta(ge=0.1, le=604_800)]
LongSeconds = Annotated[float, Meta(ge=1, le=1e9)]
Millions = Annotated[float, Meta(ge=1e-6, le=1e7)]
Price = Annotated[float, Meta(ge=1e-9, le=1e9)]
Sizes = Annotated[list[Millions], Meta(min_length=1, max_length=MAX_SIZES)]
PerDay = Annotated[float, Meta(ge=0, le=1e8)]
Alpha = Annotated[float, Meta(ge=-50, le=50)]
Beta = Annotated[float, Meta(ge=1e-4, le=1e4)]
Zeta = Annotated[float, Meta(ge=0, le=1e3)]
Factor = Annotated[float, Meta(ge=1, le=100)]
TimeOfDay = Annotated[
    str, Meta(pattern=r"^([01][0-9]|2[0-3]):[0-5][0-9]$(?!\n)", description='a time, as "17:00"')
]
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
Weekdays = Annotated[list[Weekday], Meta(min_length=1, description='a list, as ["mon", "tue"]')]
Currencies = Annotated[
    list[CurrencyCode], Meta(min_length=1, description='a list, as ["EUR", "GBP"]')
]
Date = Annotated[date, Meta(description="a date, as 2026-12-25")]
Dates = Annotated[
    list[Date],
    Meta(max_length=MAX_DATES, description=f"a list of up to {MAX_DATES} dates, as [2026-12-25]"),
]


class Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    pass


class Currency(Table, frozen=True):
    volatility_bp: Bp
    impact_bp: Annotated[float, Meta(ge=0, le=100)] = 0.0
    drift_bp: Annotated[float, Meta(ge=-1e3, le=1e3)] = 0.0
    terminal_penalty_bp: Bp = 0.0
    source: PairName | None = None
    minor_units: Annotated[int, Meta(ge=0, le=18)] | None = None
    position_limit: Millions | None = None


class SideDemand(Table, frozen=True):
    per_day: PerDay | list[PerDay] | None = None
    alpha: Alpha | list[Alpha] | None = None
    beta_per_bp: Beta | list[Beta] | None = None
    zeta_bp: Zeta | list[Zeta] | None = None


class Demand(SideDemand, frozen=True):
    bid: SideDemand = SideDemand()
    ask: SideDemand = SideDemand()

    def of(self, side: str, key: str) -> float | list[float] | None:
        """One side's `per_day`, `alpha` or other key: its own, or else the shared one."""
        own: float | list[float] | None = getattr(getattr(self, side), key)
        return getattr(self, key) if own is None else own


class Hedge(Table, frozen=True):
    psi_bp: Bp
    eta_bp: Annotated[float, Meta(ge=1e-12, le=1e4)]
    phi: Annotated[float, Meta(ge=0.05, le=10)] = 1.0


class Pair(Table, frozen=True):
    tick: Annotated[float, Meta(ge=1e-12, le=1e3)]
    demand: Annotated[dict[Name, Demand], Meta(max_length=MAX_TIERS)] = {}
    hedge: Hedge | None = None
    sizes: Sizes | None = None
    own_rate: bool = False
    stale_after_s: Seconds | None = None
    frozen_after_s: LongSeconds | None = None
    clip: Millions | None = None
    jump_bp: JumpBp | None = None
    carry_bp: JumpBp | None = None
    spot_lag: Annotated[int, Meta(ge=0, le=3)] | None = None

    @property
    def places(self) -> int:
        """The decimal places that show a price to the tick."""
        return max(0, -int(Decimal(str(self.tick)).normalize().as_tuple().exponent))


class RateGuards(Table, frozen=True):
    stale_after_s: Seconds = 30.0
    frozen_after_s: LongSeconds = 1800.0
    crossed_tolerance_bp: Bp = 3.0
    jump_bp: JumpBp = 25.0
    jump_lasts_s: Annotated[float, Meta(ge=0, le=3600)] = 3.0
    carry_bp: JumpBp = 8.0
    fast_market_volatilities: Annotated[float, Meta(ge=0.1, le=1e6)] = 1.0
    high_volatility_ratio: Annotated[float, Meta(ge=1, le=1e6)] = 8.0


class Ladders(Table, frozen=True):
    lifetime_s: Seconds = 3.0
    least_spread_share: Share = 0.5


class Hedging(Table, frozen=True):
    clip: Millions = 1.0
    slippage_bp: Bp = 1.0
    order_lifetime_s: Seconds = 5.0
    answer_within_s: Seconds = 10.0
    back_off_after: Annotated[int, Meta(ge=1, le=1000)] = 5
    orders_in_flight: Annotated[int, Meta(ge=1, le=1000)] = 5
    unwind_in_a_crash: bool = True


class Limits(Table, frozen=True):
    position: Millions | None = None
    risk: Millions | None = None
    daily_loss: Millions | None = None
    largest_order: Millions | None = None
    hedged_per_minute: Millions | None = None
    hedged_per_day: Annotated[float, Meta(ge=1e-6, le=1e9)] | None = None
    orders_per_second: Annotated[int, Meta(ge=1, le=1000)] = 10
    flatten_on_loss: bool = True


class Period(Table, frozen=True, kw_only=True):
    """A period from `start` on each of its days to the next `end`, in its time zone."""

    timezone: str
    start: TimeOfDay = "00:00"
    end: TimeOfDay = "00:00"
    days: Weekdays | None = None
    currencies: Currencies | None = None


class Hours(Period, frozen=True, kw_only=True):
    holidays: Dates = []


class Window(Period, frozen=True, kw_only=True):
    dates: Dates | None = None
    widen: Factor | None = None
    withdraw: bool = False


class Schedule(Table, frozen=True):
    hours: Annotated[dict[Name, Hours], Meta(max_length=MAX_PERIODS)] = {}
    windows: Annotated[dict[Name, Window], Meta(max_length=MAX_PERIODS)] = {}


class Settlement(Table, frozen=True):
    """The desk's changes to the shipped holidays of one currency."""

    holidays: Dates = []
    open: Dates = []
    known_until: Date | None = None


class Trades(Table, frozen=True):
    remember_days: Annotated[float, Meta(gt=0, le=366)] = 7.0
    wait_for_original_s: Seconds = 60.0
    largest_amount: Annotated[float, Meta(gt=0, le=1e18)] = 1e13
    halt_on_doubt: bool = False
    off_market_bp: Annotated[float, Meta(ge=1, le=1e6)] | None = None


class Solver(Table, frozen=True):
    policy: Literal["paper", "refined"] = "paper"
    follow_market: bool = False
    sample_s: Seconds = 120.0
    half_life_hours: Annotated[float, Meta(ge=1e-3, le=1e4)] = 6.0
    desk_weight: Share = 0.25
    min_volatility_ratio: Annotated[float, Meta(gt=0, le=1)] = 0.5
    max_volatility_ratio: Annotated[float, Meta(ge=1, le=100)] = 3.0
    closing_time: TimeOfDay | None = None
    timezone: str = "America/New_York"
    publish_s: Seconds = 10.0


class Engine(Table, frozen=True):
    commit_ms: Annotated[int, Meta(ge=10, le=10_000)] = 100
    lease_ms: Annotated[int, Meta(ge=200, le=600_000)] = 1000
    snapshot_s: Seconds = 300.0


class Kafka(Table, frozen=True):
    partitions: Annotated[int, Meta(ge=1, le=256)] = 1
    replication: Annotated[int, Meta(ge=1, le=9)] | None = None
    retention_days: Annotated[float, Meta(ge=0.01, le=3660)] = 7.0


class SimulationSettings(Table, frozen=True):
    start: dict[PairName, Price] = {}
    tick_ms: Annotated[int, Meta(ge=1, le=LONGEST_TICK_MS)] = 500
    venue_latency_ms: Annotated[int, Meta(ge=0, le=60_000)] = 20
    rejected_share: Share = 0.02
    partial_share: Share = 0.05
    spread_variation: Share = 0.0


class Desk(Table, frozen=True, kw_only=True):
    """One book: its currencies and pairs, its clients' demand, and its settings."""

    version: Literal[1] = 1
    book: Name
    reference: CurrencyCode
    risk_aversion: Annotated[float, Meta(gt=0, le=1e6)]
    horizon_days: Annotated[float, Meta(gt=0, le=366)]
    sizes: Sizes
    sizes_in: Literal["reference", "base"] = "reference"
    currencies: Annotated[
        dict[CurrencyCode, Currency], Meta(min_length=1, max_length=MAX_CURRENCIES)
    ]
    correlations: dict[PairName, Annotated[float, Meta(ge=-1, le=1)]] = {}
    pairs: dict[PairName, Pair]
    rates: RateGuards = RateGuards()
    ladders: Ladders = Ladders()
    hedging: Hedging = Hedging()
    limits: Limits = Limits()
    schedule: Schedule = Schedule()
    settlement: dict[CurrencyCode, Settlement] = {}
    trades: Trades = Trades()
    solver: Solver = Solver()
    engine: Engine = Engine()
    kafka: Kafka = Kafka()
    topics: dict[AnyChannel, TopicName] = {}
    simulation: SimulationSettings = field(default_factory=SimulationSettings)

    @property
    def codes(self) -> list[str]:
        """Every currency, the reference first: the order of all vectors and matrices."""
        return [self.reference, *self.currencies]

    def topic(self, channel: AnyChannel) -> str:
        return self.topics.get(channel, f"{self.book}.{channel}")

    def sizes_of(self, pair: str) -> list[float]:
        return self.pairs[pair].sizes or self.sizes

    def clip_of(self, pair: str, prices: Mapping[str, float] | None = None) -> float:
        """A pair's clip in millions of the base. `prices` supplement `simulation.start`."""
        if self.pairs[pair].clip or self.hedging.clip != Hedging().clip:
            return self.pairs[pair].clip or self.hedging.clip
        base, known = legs(pair)[0], {**(prices or {}), **self.opening_prices()}
        if base not in known:
            return 1.0
        clip = 1 / self.order_of_magnitude(base, known)
        # A cheap base's clip grows no further than the pair's largest rung, or a limit that is set.
        limits, rung = self.limits, self.sizes_of(pair)[-1] * known.get(self.size_currency(pair), 0)
        bounds = (rung, limits.position, limits.largest_order, limits.hedged_per_minute)
        while clip > 1 and any(bound and bound < clip * known[base] for bound in bounds):
            clip /= 10
        return float(f"{clip:.1g}")

    def order_of_magnitude(self, code: str, prices: Mapping[str, float]) -> float:
        """A currency's worth in dollars as a power of ten: 1, unless it is very dear or cheap."""
        major = next((major for major in MAJORS if major in prices), self.reference)
        worth = prices[code] / prices[major]
        return 1.0 if 0.05 <= worth <= 5 else 10.0 ** round(math.log10(worth))

    def carry_bp_of(self, cross: str) -> float:
        return self.pairs[cross].carry_bp or self.rates.carry_bp

    def volatility_bp_of(self, pair: str) -> float:
        """The standard deviation of a day's change in the rate between any two currencies."""
        base, quote = legs(pair)
        a, b = (self.currencies[c].volatility_bp if c in self.currencies else 0 for c in legs(pair))
        correlation = self.correlations.get(base + quote, self.correlations.get(quote + base, 0))
        return math.sqrt(max(a * a + b * b - 2 * correlation * a * b, 0))

    def jump_bp_of(self, feed: str) -> float:
        own = self.pairs[feed].jump_bp if feed in self.pairs else None
        return own or self.rates.jump_bp

    def size_currency(self, pair: str) -> str:
        return legs(pair)[0] if self.sizes_in == "base" else self.reference

    def source_of(self, code: str) -> str | None:
        """The pair whose rate prices this currency."""
        against_reference = (code + self.reference, self.reference + code)
        default = next((pair for pair in against_reference if pair in self.pairs), None)
        return self.currencies[code].source or default

    def route(self, code: str) -> list[tuple[str, int]]:
        """Source pairs with powers of ±1, whose product is the price of `code` in the reference.

        The route of a currency that does not reach the reference is empty.
        """
        steps: list[tuple[str, int]] = []
        while code != self.reference:
            source = self.source_of(code)
            if source is None or len(steps) == len(self.currencies):
                return []
            base, quote = legs(source)
            steps.append((source, 1 if code == base else -1))
            code = quote if code == base else base
        return steps

    def feeds(self) -> list[str]:
        """The pairs whose rates the desk needs."""
        sources = [self.route(code)[0][0] for code in self.currencies]
        own = [name for name, pair in self.pairs.items() if pair.own_rate]
        return list(dict.fromkeys(sources + own))

    def opening_prices(self) -> dict[str, float]:
        """The price in the reference of each currency that `simulation.start` reaches."""
        prices = {self.reference: 1.0}
        known = 0
        while known < len(prices):  # Each pass may reach further along a chain of crosses.
            known = len(prices)
            for pair, rate in self.simulation.start.items():
                base, quote = legs(pair)
                if quote in prices:
                    prices.setdefault(base, prices[quote] * rate)
                elif base in prices:
                    prices[quote] = prices[base] / rate
        return prices

    def correlation_matrix(self) -> NDArray[np.float64]:
        index = {code: i for i, code in enumerate(self.codes)}
        matrix = np.eye(len(index))
        for pair, correlation in self.correlations.items():
            i, j = (index[code] for code in legs(pair))
            matrix[i, j] = matrix[j, i] = correlation
        return matrix


def legs(pair: str) -> tuple[str, str]:
    """The base and quote currencies."""
    return pair[:3], pair[3:]


def micros(seconds: float) -> int:
    return round(seconds * 1e6)
