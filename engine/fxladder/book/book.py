"""The book: given records and the time, it returns what to publish."""

import math
from collections.abc import Iterable

from msgspec import Struct
from msgspec.structs import replace

from fxladder.book.clock_step import carry_across_clock_step
from fxladder.book.commands import Commands
from fxladder.book.hedging.flattening import Flattener
from fxladder.book.hedging.hedger import Hedger
from fxladder.book.hedging.orders import Orders
from fxladder.book.hedging.throttle import Throttle
from fxladder.book.ledger.balances import Ledger, Posting
from fxladder.book.ledger.deduplication import DedupStore
from fxladder.book.ledger.off_market import MarketCheck
from fxladder.book.ledger.pnl import PnL
from fxladder.book.ledger.statements import DayBook
from fxladder.book.ledger.suspense import SuspenseAccount
from fxladder.book.market.rates import Rates
from fxladder.book.market.timetable import Timetable
from fxladder.book.permissions import Permissions
from fxladder.book.quoting.coefficients import CoefficientSets
from fxladder.book.quoting.explanation import Explanation, explain, rung_of
from fxladder.book.quoting.ladders import Quoter
from fxladder.book.quoting.pricing import Pricer
from fxladder.book.quoting.solver_watch import SolverWatch
from fxladder.book.quoting.widening import Widenings
from fxladder.book.risk.alarms import Complaints
from fxladder.book.risk.controls import touches
from fxladder.book.risk.exposure import Exposure
from fxladder.book.risk.kill_switch import KillSwitch
from fxladder.book.risk.limits import RiskLimits
from fxladder.book.state import LOSS_HALT, STARTING, Snapshot
from fxladder.desk import Desk
from fxladder.desk.schema import DAY_US, Channel
from fxladder.errors import UserError
from fxladder.messages import (
    INPUTS,
    Amend,
    Answer,
    Bust,
    Coefficients,
    Command,
    Control,
    Event,
    HedgeDone,
    HedgeFill,
    HedgeOrder,
    Ladder,
    Position,
    Rate,
    Record,
    Refusal,
    Rejected,
    Trade,
    decode,
)
from fxladder.messages.money import plain
from fxladder.messages.wire import command_id_in, pair_named_in
from fxladder.model.parameters import Floats, Model

DEAL_CHANNELS = ("client-trades", "hedge-reports")


class Output(Struct):
    """What one step gives: messages to publish, and an account of what it did.

    `recalled` is for the journal: see `DedupStore.advance`.
    """

    recalled: dict[str, bytes]
    ladders: list[Ladder] = []
    orders: list[HedgeOrder] = []
    events: list[Event] = []
    dead_letters: list[Rejected] = []
    record_count: int = 0
    deals: list[Trade | HedgeFill | Bust] = []
    postings: list[Posting] = []


class Book:
    """Works in place on `snapshot` and `memory`, which between steps are all that it knows."""

    def __init__(self, desk: Desk, snapshot: Snapshot, dedup: DedupStore) -> None:
        self.desk, self.snapshot, self.dedup = desk, snapshot, dedup
        self._state = state = snapshot.state
        self._codes, self._feeds = desk.codes, desk.feeds()
        self._channels = {desk.topic(channel): channel for channel in INPUTS}
        self._remember_us = round(desk.trades.remember_days * DAY_US)
        self._limits = limits = RiskLimits(desk, state)
        self._complaints = complaints = Complaints(desk, state)
        self._ledger = ledger = Ledger(desk, state.balances, dedup)
        self.rates = rates = Rates(desk, state)
        model = Model.of(desk)
        check = MarketCheck(desk, model, rates, limits)
        self._suspense = suspense = SuspenseAccount(desk, state, ledger, dedup, check, complaints)
        watch = SolverWatch(state, limits, complaints)
        self._sets = CoefficientSets(desk, snapshot.coefficients, watch)
        self._exposure = exposure = Exposure(desk, state, limits, model.Sigma)
        self._pnl = PnL(state, rates, suspense, limits)
        self._day_book = DayBook(desk, state, rates, suspense)
        self._throttle = Throttle(state, limits, complaints)
        self._orders = orders = Orders(desk, state, rates, self._throttle, complaints)
        self._halts = KillSwitch(state, rates)
        self._timetable = Timetable(desk, state.now_us)
        self._widenings = Widenings(desk, state, self._timetable)
        self._permissions = permissions = Permissions(
            desk, state, rates, self._sets, suspense, self._halts, self._timetable, self._throttle
        )
        self._flattener = Flattener(desk, state, rates, orders, complaints, permissions)
        self._pricer = Pricer(desk, rates, exposure, self._throttle, self._widenings)
        self._quoter = Quoter(desk, snapshot, rates, self._pricer.layouts)
        self._hedger = Hedger(desk, state, rates, orders, exposure, suspense, self._flattener)
        self._commands = Commands(
            desk=desk,
            state=state,
            dedup=dedup,
            ledger=ledger,
            rates=rates,
            suspense=suspense,
            sets=self._sets,
            orders=orders,
            halts=self._halts,
            widenings=self._widenings,
            flattener=self._flattener,
            limits=limits,
            exposure=exposure,
            day_book=self._day_book,
        )
        exposure.inherit(suspense.believed_millions(), rates.S)
        self._use_current_set()
        self._reprice_all = False
        self._traded: set[str] = set()

    def after_clock_step(self, step_us: int) -> "Book":
        """The same book, for a clock that has stepped. This one is not to be used again."""
        carry_across_clock_step(self.snapshot, step_us)
        return Book(self.desk, self.snapshot, self.dedup)

    def step(self, now_us: int, records: Iterable[Record], hold: str | None = None) -> Output:
        """Apply all the records, then price and hedge once.

        `hold` is the caller's reason, if it has one, to book but neither quote nor hedge.
        """
        state = self._state
        state.now_us = max(state.now_us, now_us)
        output = Output(self.dedup.advance(state.now_us - state.skipped_us, self._remember_us))
        self._reprice_all, self._traded = False, set()
        self._follow_the_clock(output)
        if state.withdrawn_for == STARTING:
            self._warn_of_stranded_balances()
        for record in records:
            channel = self._channels[record.topic]
            output.record_count += 1
            try:
                self._apply(decode(channel, record.value), record, output)
            except Refusal as refusal:
                self._refuse(channel, record, refusal, output)
        if state.awaited and hold is None:  # If not, the trade may yet be in the backlog.
            self._complaints.give_up_on_overdue_trades()
        if expired := self._sets.expire(state.now_us):
            self._complaints.alarm("coefficients_expired", f"set {expired.id!r} has expired")
            self._reprice_all = True
        if self._reprice_all:
            self._use_current_set()
        moved = self.rates.reprice()
        transfers = self._suspense.judge()
        self._pnl.update(output.postings, transfers)
        self._day_book.update(output.postings, transfers)
        Y = self._believed_inventory()
        safe_m = self._exposure.safe_deal(Y)
        self._watch_limits(Y, caught_up=hold is None, over_a_limit=safe_m < 0)
        self._decide(hold, moved, Y, safe_m, output)
        output.dead_letters, alarms = self._complaints.take()
        output.events += alarms
        return output

    @property
    def wake_us(self) -> int:
        """When the book next needs a step, if no record comes first."""
        current = self._sets.current
        wake_us = min(
            self._quoter.wake_us,
            self._hedger.wake_us,
            self._timetable.wake_us,
            self._widenings.wake_us,
            self._flattener.wake_us,
        )
        if current and current.valid_until_us is not None:
            wake_us = min(wake_us, current.valid_until_us)
        if self._state.withdrawn_for is None and (overdue_us := self._complaints.wake_us):
            wake_us = min(wake_us, overdue_us)
        return math.ceil(wake_us)

    @property
    def doubts(self) -> list[str]:
        """Why the balances may be wrong."""
        return self._state.doubts + self._suspense.doubts

    @property
    def halts(self) -> list[str]:
        return self._halts.names

    def position(self) -> Position:
        state, current, Y = self._state, self._sets.current, self.inventory()
        values = zip(self._codes, Y.tolist(), strict=True)
        unpriced, partly_priced = self._quoter.lacking()
        return Position(
            ts_us=state.now_us,
            term=state.term,
            balances={code: plain(balance) for code, balance in state.balances.items()},
            inventory={code: y for code, y in values if code in self.rates.prices},
            risk=self._exposure.risk(Y),
            in_doubt=bool(self.doubts),
            doubts=self.doubts,
            halts=self.halts,
            orders_in_flight=len(state.orders),
            last_trade=state.last_trade,
            coefficients=current.id if current else None,
            counts=dict(state.counts),
            profit=state.profit,
            limits=self._limits.in_force,
            tripped=sorted(state.tripped),
            withdrawn_for=state.withdrawn_for,
            zone=self._hedger.zone(current.policy, self._believed_inventory()) if current else {},
            rates_us={feed: state.ticks[feed].ts_us for feed in self._feeds if feed in state.ticks},
            coefficients_us=current.ts_us if current else None,
            in_question={code: plain(amount) for code, amount in self._suspense.totals.items()},
            controls=self._commands.controls,
            windows=list(self._timetable.windows),
            unhedged=self._why_still_over() | self._flattener.failures,
            unpriced=unpriced,
            partly_priced=partly_priced,
            unapplied=self._sets.unapplied(self._limits.desk),
        )

    def explain(self, pair: str, tier: str | None, side: str, size_m: float | None) -> Explanation:
        """The price at which this amount would deal now, in its parts."""
        rung, current = rung_of(self._pricer, pair, tier, side, size_m), self._sets.current
        if current is None:
            raise UserError("there are no prices, because no solver has sent coefficients")
        now_us, Y = self._state.now_us, self._believed_inventory()
        reason = self._state.withdrawn_for or self._permissions.why_unquoted([pair]).get(pair)
        if pair not in self.rates.markets:
            raise UserError(f"{pair} has no price, because it has had no rate")
        sides = self._pricer.rungs_within_limits(pair, current.policy, Y, self._if_confirmed(Y))
        kept, limit = sides[rung.side]
        reason = reason or (limit if rung.size >= kept else None)
        tier = self._pricer.layouts[pair].tiers[rung.tier]
        widening = self._widenings.of(pair, tier)
        parts = explain(rung, current.policy, Y, self.rates, self._pricer, widening, now_us, reason)
        controls = [
            c for c in self._commands.controls if touches(c, pair) and c.tier in (None, tier)
        ]
        return replace(parts, controls=controls, windows=list(self._timetable.windows_on(pair)))

    def _why_still_over(self) -> dict[str, str]:
        """The cause for each currency that is over its limit, and that no hedge will bring back."""
        causes = {}
        for code in self._exposure.excess(self._believed_inventory()):
            if code in self._state.inherited:
                causes[code] = "its default limit has fallen, which forces no hedge"
            elif cause := self._permissions.why_unhedgeable(self.desk.route(code)[0][0]):
                causes[code] = cause
        return causes

    def _follow_the_clock(self, output: Output) -> None:
        """What the time alone brings: the roll, the schedule, and the end of a widening."""
        state = self._state
        if state.now_us >= state.profit.day_ends_us:
            output.events += self._day_book.roll()
            self._pnl.begin_day()
        self._reprice_all = self._timetable.advance(state.now_us) | self._widenings.expire()
        self.rates.closed_feeds = self._timetable.closed_feeds

    def _use_current_set(self) -> None:
        current = self._sets.current
        self._exposure.use(current.policy.model.Sigma if current else None)

    def _apply(self, message: object, record: Record, output: Output) -> None:
        match message:
            case Rate():
                self._state.count(self.rates.take(message, self._state.now_us))
                return
            case Trade() | HedgeFill() | Bust():
                self._state.count(self._book(message, record, output))
            case HedgeDone():
                self._orders.note_done(message)
            case Coefficients():
                self._sets.take(message, record.value)
            case Command():
                output.events.append(self._commands.answer(message))
        self._reprice_all = True

    def _refuse(self, channel: Channel, record: Record, refusal: Refusal, output: Output) -> None:
        now_us = self._state.now_us
        self._complaints.reject(record, refusal, in_doubt=channel in DEAL_CHANNELS)
        if channel == "market-rates":
            self.rates.refuse(pair_named_in(record.value), now_us)
        elif channel == "control" and (command_id := command_id_in(record.value)):
            output.events.append(Answer(command_id, False, now_us, refusal.reason, refusal.detail))

    def _book(self, deal: Trade | HedgeFill | Bust, record: Record, output: Output) -> str:
        """Book a deal, and return the name under which to count it."""
        postings = self._ledger.book(deal)
        if postings is None:
            return "repeats"
        output.deals.append(deal)
        output.postings += postings
        was_ordered = isinstance(deal, HedgeFill) and self._orders.asked_for(deal)
        self._suspense.note_deal(postings, was_ordered=was_ordered)
        self._state.awaited.pop(deal.id, None)
        if isinstance(deal, Trade):
            self._state.last_trade = deal.id
            self._traded.add(deal.pair)
            if not isinstance(deal, Amend):
                return "trades"
        elif isinstance(deal, HedgeFill):
            self._orders.note_fill(deal)
            return "fills"
        if not self._ledger.has(deal.trade):
            self._complaints.await_trade(deal.trade, record)
        return "corrections"

    def _watch_limits(self, Y: Floats, *, caught_up: bool, over_a_limit: bool) -> None:
        """While catching up the book sees only part of the truth, so no new limit trips."""
        state, complaints = self._state, self._complaints
        before = LOSS_HALT in state.halts, "risk_limit" in state.tripped
        self._pnl.watch_loss(complaints, caught_up=caught_up)
        if not caught_up:
            complaints.keep_tripped()
            return
        if LOSS_HALT in state.halts and not before[0] and self._limits.desk.limits.flatten_on_loss:
            self._flattener.begin(Control("flatten", state.now_us, by="the loss limit"))
        self._flattener.review(Y)
        if state.inherited:
            self._exposure.run_down_inherited(self._suspense.believed_millions(), Y)
        if over_a_limit:
            self._exposure.report(Y, complaints)
        if state.orders or state.venues:
            self._orders.report()
        if state.daily_cap_met:
            self._throttle.report()
        self._sets.report(complaints)
        self.rates.report(complaints, state.now_us)
        self._reprice_all |= before != (LOSS_HALT in state.halts, "risk_limit" in state.tripped)

    def _decide(
        self, hold: str | None, moved: set[str], Y: Floats, safe_m: float, output: Output
    ) -> None:
        state, current, quoter = self._state, self._sets.current, self._quoter
        reason = hold or self._permissions.why_stand_back()
        if reason or current is None:
            self._hedger.pause()
        else:  # Hedging comes first, because a cap that stops it also withdraws rungs.
            halted, cap = self._permissions.hedging_stopped, self._throttle.stopped_by
            output.orders = self._hedger.hedge(current.policy, Y, halted, over_a_limit=safe_m < 0)
            self._reprice_all |= cap != self._throttle.stopped_by
        pairs = quoter.due(None if self._reprice_all or reason != state.withdrawn_for else moved)
        state.withdrawn_for = reason
        if reason or current is None:
            withdrawn = dict.fromkeys(pairs, reason or "no_coefficients")
            output.ladders = quoter.quote(pairs, withdrawn, iter(()), self._traded)
            return
        withdrawn = self._permissions.why_unquoted(pairs)
        live = [pair for pair in pairs if pair not in withdrawn] if withdrawn else pairs
        priced = self._pricer.price(live, current.policy, Y, safe_m, self._if_confirmed(Y))
        output.ladders = quoter.quote(pairs, withdrawn, priced, self._traded)

    def inventory(self) -> Floats:
        """Y = q·S, with 0 for a currency that has never had a price."""
        Y: Floats = self._ledger.millions * self.rates.S
        return Y

    def _believed_inventory(self) -> Floats:
        """The same, less what is in question. Prices, hedges and limits go by this."""
        Y: Floats = self._suspense.believed_millions() * self.rates.S
        return Y

    def _if_confirmed(self, Y: Floats) -> Floats | None:
        """Y with the deals that are wholly in question. They may be real: rungs allow for them."""
        more = self._suspense.value_m(self.rates.S, "trades", "fills", "adjustments")
        return None if more is None else Y + more

    def _warn_of_stranded_balances(self) -> None:
        balances = self._state.balances
        if stranded := [code for code in balances if balances[code] and code not in self._codes]:
            detail = f"{', '.join(stranded)}: held, but not in the desk, so not priced or hedged"
            self._complaints.alarm("stranded_balance", detail)
