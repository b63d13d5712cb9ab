"""The parts of a book, wired to each other and to the compiled tick."""

import math

import numpy as np

from fxladder.book.commands import Commands
from fxladder.book.hedging.flattening import Flattener
from fxladder.book.hedging.hedger import Hedger
from fxladder.book.hedging.orders import Orders
from fxladder.book.hedging.throttle import Throttle
from fxladder.book.hedging.unwinding import Unwinder
from fxladder.book.ledger.balances import Ledger
from fxladder.book.ledger.deduplication import DedupStore
from fxladder.book.ledger.off_market import MarketCheck
from fxladder.book.ledger.pnl import PnL
from fxladder.book.ledger.statements import DayBook
from fxladder.book.ledger.suspense import SuspenseAccount
from fxladder.book.market.rates import Rates
from fxladder.book.market.timetable import Timetable
from fxladder.book.policy_tables import policy_tables
from fxladder.book.quoting.coefficients import CoefficientSets
from fxladder.book.quoting.ladders import Quoter
from fxladder.book.quoting.solver_watch import SolverWatch
from fxladder.book.quoting.widening import Widenings
from fxladder.book.risk.alarms import Alarms
from fxladder.book.risk.client_halts import ClientHalts
from fxladder.book.risk.dead_letters import DeadLetters
from fxladder.book.risk.exposure import Exposure
from fxladder.book.risk.kill_switch import KillSwitch
from fxladder.book.risk.limits import RiskLimits
from fxladder.book.risk.permissions import Permissions
from fxladder.book.risk.unbooked import Unbooked
from fxladder.book.risk.volatility import Volatility
from fxladder.book.state import Snapshot
from fxladder.book.tick import BookTables, handle_of
from fxladder.desk import Desk
from fxladder.model.parameters import Model
from fxladder.model.policy import Policy


class Parts:
    def __init__(self, desk: Desk, snapshot: Snapshot, dedup: DedupStore) -> None:
        state, model = snapshot.state, Model.of(desk)

        self.alarms = alarms = Alarms(state)
        self.limits = limits = RiskLimits(desk, state)
        self.rates = rates = Rates(desk, state)
        rates.check_first_ticks(desk.opening_prices())
        self.volatility = volatility = Volatility(desk, state, rates.S)
        self.timetable = timetable = Timetable(desk, state.now_us)

        self.ledger = ledger = Ledger(desk, state.balances, dedup)
        unbooked = Unbooked(desk, state, ledger, rates, limits)
        self.dead_letters = dead_letters = DeadLetters(desk, state, unbooked, alarms)
        check = MarketCheck(desk, model, rates, limits)
        self.suspense = suspense = SuspenseAccount(desk, state, ledger, dedup, check, alarms)
        self.pnl = pnl = PnL(state, rates, limits)
        self.day_book = DayBook(desk, state, rates, ledger, suspense, pnl)

        self.sets = sets = CoefficientSets(
            desk, snapshot.coefficients, SolverWatch(state, limits, alarms)
        )
        self.widenings = Widenings(desk, state, timetable)
        self.quoter = Quoter(desk, state, snapshot.ladders, rates)

        self.exposure = exposure = Exposure(desk, state, limits, alarms, model.Sigma)
        self.kill_switch = kill_switch = KillSwitch(state, rates, pnl, alarms)
        self.client_halts = ClientHalts(state)
        self.throttle = throttle = Throttle(state, limits, alarms)
        self.permissions = permissions = Permissions(
            desk, ledger, dead_letters, rates, sets, suspense, kill_switch, timetable, throttle
        )

        self.orders = orders = Orders(desk, state, rates, throttle, alarms)
        unwinder = Unwinder(desk, state, rates, volatility, orders, permissions)
        self.flattener = flattener = Flattener(
            desk, state, rates, orders, unwinder, alarms, permissions
        )
        self.hedger = Hedger(
            desk, state, rates, orders, exposure, suspense, unwinder, flattener, permissions
        )

        self.commands = Commands(
            desk=desk,
            state=state,
            dedup=dedup,
            ledger=ledger,
            rates=rates,
            suspense=suspense,
            sets=sets,
            orders=orders,
            kill_switch=kill_switch,
            client_halts=self.client_halts,
            dead_letters=dead_letters,
            widenings=self.widenings,
            flattener=flattener,
            limits=limits,
            exposure=exposure,
            day_book=self.day_book,
        )
        # The tick needs some policy even before the first set, while it quotes nothing.
        self._no_policy = Policy(model, np.zeros_like(model.Sigma), np.zeros(len(desk.codes)))
        self._use(sets.current.policy if sets.current else self._no_policy)
        rates.close(timetable.closed_feeds)
        exposure.adopt_limits(suspense.believed_millions(), rates.S)
        exposure.use_crash_covariance(volatility.covariance())
        self.hold_believed_balances()

    def use_current_set(self) -> None:
        policy = self.sets.current.policy if self.sets.current else self._no_policy
        if policy is not self.policy:
            self._use(policy)

    def hold_believed_balances(self) -> None:
        """Give the tick the balances less what is in question."""
        in_question = self.suspense.value_m(self.rates.S, "trades", "fills", "adjustments")
        self.exposure.hold(self.suspense.believed_millions(), self.rates.S, in_question)

    def instruct_quoter(self, stand_back_for: str | None) -> None:
        """Give the tick all that bears on the ladders from outside the market."""
        self.quoter.withdraw(stand_back_for, self.permissions.why_unquoted())
        self.quoter.widen(self.widenings)
        self.exposure.allow_no_more_risk(self.throttle.stopped_by)

    def are_calm(self) -> bool:
        """Whether nothing stands that Python must look at again in the next step."""
        return (
            not (self.alarms.standing or self.quoter.withdrawn_for or self.flattener.controls)
            and not (self.orders.in_flight or self.orders.wake_us < math.inf)
            and self.suspense.is_empty
            and not self.exposure.in_a_crash
        )

    def wake_us(self) -> float:
        """When the first of their deadlines falls, apart from those that the tick keeps."""
        parts = self.orders, self.timetable, self.widenings, self.flattener, self.sets
        wake_us = min([part.wake_us for part in parts])
        return wake_us if self.quoter.withdrawn_for else min(wake_us, self.dead_letters.wake_us)

    def save(self) -> None:
        """Write what the parts keep in tables back into the state."""
        for part in (self.rates, self.volatility, self.pnl, self.quoter, self.hedger):
            part.save()

    def _use(self, policy: Policy) -> None:
        self.policy, self.policy_tables = policy, policy_tables(policy)
        self.exposure.use_solvers_covariance(policy.model.Sigma)
        self.hedger.keep_only(policy.model.costs.pairs)
        tables = BookTables(
            market=self.rates.tables,
            volatility=self.volatility.windows,
            pnl=self.pnl.tables,
            exposure=self.exposure.tables,
            policy=self.policy_tables,
            accruals=self.hedger.accruals,
            ladders=self.quoter.tables,
        )
        self.handle = handle_of(tables)
