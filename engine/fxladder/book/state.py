"""The state of a book, as plain data to be stored."""

from dataclasses import dataclass

from msgspec import Struct, field

from fxladder.book.hedging.accruals import AccrualState
from fxladder.book.hedging.flattening import FlatteningState
from fxladder.book.hedging.orders import OrderState
from fxladder.book.hedging.throttle import ThrottleState
from fxladder.book.ledger.balances import LedgerState
from fxladder.book.ledger.chains import Amounts
from fxladder.book.ledger.pnl import PnLState
from fxladder.book.ledger.points import PointsState
from fxladder.book.ledger.settlements import SettlementState
from fxladder.book.ledger.statements import DayState
from fxladder.book.ledger.suspense import SuspenseState
from fxladder.book.quoting.coefficients import drop_expiring_set
from fxladder.book.quoting.ladders import QuoterState
from fxladder.book.quoting.solver_watch import SolverWatchState
from fxladder.book.quoting.widening import WideningState
from fxladder.book.risk.alarms import AlarmState
from fxladder.book.risk.counterparty_halts import CounterpartyHaltState
from fxladder.book.risk.dead_letters import DeadLetterState
from fxladder.book.risk.exposure import ExposureState
from fxladder.book.risk.kill_switch import KillSwitchState
from fxladder.book.risk.limits import LimitState
from fxladder.book.risk.rate_guards import RateGuardState
from fxladder.book.risk.unbooked import UnbookedState
from fxladder.book.risk.volatility import VolatilityState
from fxladder.desk import micros
from fxladder.messages import Ladder


@dataclass
class BookState(
    LedgerState,
    PnLState,
    PointsState,
    DayState,
    SettlementState,
    SuspenseState,
    RateGuardState,
    QuoterState,
    WideningState,
    SolverWatchState,
    AccrualState,
    OrderState,
    ThrottleState,
    FlatteningState,
    LimitState,
    ExposureState,
    KillSwitchState,
    CounterpartyHaltState,
    AlarmState,
    DeadLetterState,
    UnbookedState,
    VolatilityState,
):
    """Every part's state, stored as one flat map. Each part sees it as its own state's type."""

    last_trade: str | None = None
    skipped_us: int = 0  # Time skipped by clock steps, which does not age remembered ids.
    set_back_us: int = 0  # How far clock steps have set the time back, less later steps forward.

    def step_clock(self, step_us: int) -> None:
        same_day = self.hedging_day_ends_us == self.profit.day_ends_us
        super().step_clock(step_us)
        if same_day:
            self.hedging_day_ends_us = self.profit.day_ends_us
        # Never below zero, or a later leader with a sound clock would forget ids too soon.
        self.skipped_us = max(self.skipped_us + step_us, 0)
        self.set_back_us = max(self.set_back_us - step_us, 0)


class Snapshot(Struct):
    """A book's stored data. With the desk and the remembered ids, it determines what follows."""

    state: BookState = field(default_factory=BookState)
    coefficients: dict[str, bytes] = {}
    ladders: dict[str, list[Ladder]] = {}
    settlements: dict[str, Amounts] = {}

    def begin_term(self, now_us: int) -> None:
        self.state.begin_term(now_us)
        self.ladders.clear()

    def step_clock(self, step_us: int) -> None:
        """Carry the book across a step of the wall clock, as if no time had passed."""
        self.state.step_clock(step_us)
        self.ladders.clear()
        if abs(step_us) > micros(1):
            drop_expiring_set(self.coefficients)
