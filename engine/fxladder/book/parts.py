"""The parts of a book, wired to each other and to the compiled tick."""

import numpy as np

from fxladder.book.commands import Commands
from fxladder.book.hedging.flattening import Flattener
from fxladder.book.hedging.forcing import Forcer
from fxladder.book.hedging.hedger import Hedger
from fxladder.book.hedging.in_flight import InFlight
from fxladder.book.hedging.orders import Orders
from fxladder.book.hedging.throttle import Throttle
from fxladder.book.hedging.unwinding import Unwinder
from fxladder.book.ledger.balances import Ledger
from fxladder.book.ledger.deduplication import DedupStore
from fxladder.book.ledger.off_market import MarketCheck
from fxladder.book.ledger.pnl import PnL
from fxladder.book.ledger.points import Points
from fxladder.book.ledger.settlements import Unsettled
from fxladder.book.ledger.statements import DayBook
from fxladder.book.ledger.suspense import SuspenseAccount
from fxladder.book.part import Part
from fxladder.book.policy_tables import policy_tables
from fxladder.book.quoting.coefficients import CoefficientSets
from fxladder.book.quoting.ladders import Quoter
from fxladder.book.quoting.solver_watch import SolverWatch
from fxladder.book.quoting.widening import Widenings
from fxladder.book.risk.alarms import Alarms
from fxladder.book.risk.counterparty_halts import CounterpartyHalts
from fxladder.book.risk.dead_letters import DeadLetters
from fxladder.book.risk.exposure import Exposure
from fxladder.book.risk.kill_switch import KillSwitch
from fxladder.book.risk.limits import RiskLimits
from fxladder.book.risk.loss_limit import LossLimit
from fxladder.book.risk.permissions import Permissions
from fxladder.book.risk.rate_guards import RateGuards
from fxladder.book.risk.unbooked import Unbooked
from fxladder.book.risk.volatility import Volatility
from fxladder.book.state import Snapshot
from fxladder.book.tick import BookTables, handle_of
from fxladder.desk import Desk
from fxladder.desk.outline import outline_of
from fxladder.market.rates import Rates
from fxladder.market.timetable import Timetable
from fxladder.messages import Control
from fxladder.model.parameters import Model
from fxladder.model.policy import Policy


class Parts:
    """All the parts of a book. Each `Part` kept as an attribute runs in every full step."""

    def __init__(self, desk: Desk, snapshot: Snapshot, dedup: DedupStore) -> None:
        state, model = snapshot.state, Model.of(desk)

        self.alarms = alarms = Alarms(state)
        self.limits = limits = RiskLimits(desk, state)
        self.rates = rates = Rates(desk, state)
        self.timetable = timetable = Timetable(desk, state.now_us)
        self.rate_guards = RateGuards(desk, state, rates, timetable, alarms)
        self.volatility = volatility = Volatility(desk, state, rates.S)
        self.quoter = quoter = Quoter(desk, state, snapshot.ladders, rates)

        self.ledger = ledger = Ledger(desk, state.balances, dedup)
        unbooked = Unbooked(desk, state, ledger, rates, limits)
        self.dead_letters = dead_letters = DeadLetters(desk, state, unbooked, quoter, alarms)
        check = MarketCheck(desk, model, rates, limits)
        self.suspense = suspense = SuspenseAccount(desk, state, ledger, dedup, check, alarms)
        self.pnl = pnl = PnL(state, rates, limits, Points(state, rates, dedup))
        self.unsettled = unsettled = Unsettled(state, snapshot.settlements, ledger)
        self.day_book = DayBook(desk, state, rates, ledger, suspense, pnl, unsettled)

        watch = SolverWatch(state, limits, alarms)
        self.sets = sets = CoefficientSets(desk, state, snapshot.coefficients, watch, alarms)
        self.kill_switch = kill_switch = KillSwitch(desk, state, rates, pnl)
        self.counterparty_halts = CounterpartyHalts(state)
        self.widenings = Widenings(desk, state, timetable)
        self.throttle = throttle = Throttle(state, limits, alarms)
        self.permissions = permissions = Permissions(
            desk, ledger, dead_letters, rates, sets, suspense, kill_switch, timetable, throttle
        )

        self.orders = orders = Orders(desk, state, rates, throttle, alarms)
        self.exposure = exposure = Exposure(
            desk, state, limits, rates, suspense, volatility, alarms, model.Sigma
        )
        self.in_flight = in_flight = InFlight(desk, rates, orders, suspense)
        unwinder = Unwinder(desk, state, rates, volatility, orders, permissions)
        self.flattener = flattener = Flattener(
            desk, state, rates, exposure, orders, unwinder, alarms, permissions
        )
        self.forcer = forcer = Forcer(
            desk, state, rates, exposure, orders, in_flight, unwinder, flattener, permissions
        )
        self.hedger = Hedger(desk, state, rates, exposure, orders, in_flight, forcer, permissions)
        self.loss_limit = LossLimit(pnl, limits, kill_switch, flattener, alarms)

        self.desk_outline = outline_of(desk)
        self.all = [part for part in vars(self).values() if isinstance(part, Part)]
        self.commands = Commands(state, dedup, self.all)
        # The tick needs some policy even before the first set, while it quotes nothing.
        self._no_policy = Policy(model, np.zeros_like(model.Sigma), np.zeros(len(desk.codes)))
        self._use(sets.current.policy if sets.current else self._no_policy)

    @property
    def controls(self) -> list[Control]:
        """The controls in force, oldest first."""
        controls = (control for part in self.all for control in part.controls)
        return sorted(controls, key=lambda control: control.ts_us)

    def use_current_set(self) -> None:
        policy = self.sets.current.policy if self.sets.current else self._no_policy
        if policy is not self.policy:
            self._use(policy)

    def instruct_quoter(self, stand_back_for: str | None) -> None:
        """Tell the tick which pairs to withdraw or widen. `stand_back_for` withdraws them all.

        A cap that has stopped hedging also bars the rungs that would add risk.
        """
        self.quoter.withdraw(stand_back_for, self.permissions.why_unquoted())
        self.quoter.widen(self.widenings)
        self.exposure.allow_no_more_risk(self.throttle.stopped_by)

    def _use(self, policy: Policy) -> None:
        self.policy, self.policy_tables = policy, policy_tables(policy)
        self.exposure.use_solvers_covariance(policy.model.Sigma)
        self.hedger.keep_only(policy.model.costs.pairs)
        tables = BookTables(
            market=self.rates.tables,
            guards=self.rate_guards.states,
            volatility=self.volatility.tables,
            pnl=self.pnl.tables,
            exposure=self.exposure.tables,
            policy=self.policy_tables,
            in_flight=self.in_flight.tables,
            forcing=self.forcer.watched,
            accruals=self.hedger.accruals,
            ladders=self.quoter.tables,
        )
        self.handle = handle_of(tables)
