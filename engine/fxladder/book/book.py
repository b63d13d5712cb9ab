"""The book: given records and the time, it returns what to publish."""

import math
from collections.abc import Iterable
from functools import partial

from msgspec import Struct

from fxladder.book.coefficients import CoefficientSets
from fxladder.book.commands import Commands
from fxladder.book.complaints import Complaints
from fxladder.book.explanation import Explanation, explain, rung_of
from fxladder.book.hedging import DAY_US, Hedger
from fxladder.book.ladders import Quoter
from fxladder.book.ledger import Ledger, Posting
from fxladder.book.limits import Exposure, limits_of
from fxladder.book.memory import Memory
from fxladder.book.orders import Orders
from fxladder.book.pricing import Pricer
from fxladder.book.profit import Takings
from fxladder.book.rates import Rates
from fxladder.book.state import LOSS_HALT, STARTING, Snapshot
from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.messages import (
    INPUTS,
    Alarm,
    Amend,
    Answer,
    Bust,
    Coefficients,
    Command,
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
from fxladder.model import kernel
from fxladder.model.parameters import Floats, Model

DEAL_CHANNELS = ("client-trades", "hedge-reports")


class Output(Struct):
    """What one step gives: messages to publish, and an account of what it did.

    `recalled` is for the journal: see `Memory.advance`.
    """

    recalled: dict[str, bytes]
    ladders: list[Ladder] = []
    orders: list[HedgeOrder] = []
    events: list[Answer | Alarm] = []
    dead_letters: list[Rejected] = []
    record_count: int = 0
    deals: list[Trade | HedgeFill | Bust] = []
    postings: list[Posting] = []


class Book:
    """Works in place on `snapshot` and `memory`, which between steps are all that it knows."""

    def __init__(self, desk: Desk, snapshot: Snapshot, memory: Memory) -> None:
        self.desk, self.snapshot, self.memory = desk, snapshot, memory
        self._state = state = snapshot.state
        self._codes, self._feeds = desk.codes, desk.feeds()
        self._channels = {desk.topic(channel): channel for channel in INPUTS}
        self._remember_us = round(desk.trades.remember_days * DAY_US)
        self._own_Sigma = Model.of(desk).Sigma
        self._ledger = Ledger(desk, state.balances, memory)
        self.rates = Rates(desk, state.ticks, state.jumps)
        self._sets = CoefficientSets(desk, snapshot.coefficients)
        self._commands = Commands(desk, state, self._ledger, memory)
        self._complaints = Complaints(desk, state)
        self._limits = limits_of(desk)
        self._exposure = Exposure(self._limits)
        self._takings = Takings(state, self.rates, self._ledger, self._limits.daily_loss)
        self._orders = Orders(desk, state, self.rates, self._limits, self._complaints)
        self._pricer = Pricer(desk, self.rates, self._exposure)
        self._quoter = Quoter(desk, snapshot, self.rates, self._pricer.layouts)
        self._hedger = Hedger(desk, state, self.rates, self._orders, self._exposure)
        self._reprice_all = False
        self._traded: set[str] = set()

    def step(self, now_us: int, records: Iterable[Record], hold: str | None = None) -> Output:
        """Apply all the records, then price and hedge once.

        `hold` is the caller's reason, if it has one, to book but neither quote nor hedge.
        """
        state = self._state
        state.now_us = max(state.now_us, now_us)
        output = Output(self.memory.advance(state.now_us, self._remember_us))
        self._reprice_all, self._traded = False, set()
        if state.withdrawn_for == STARTING:
            self._warn_of_stranded_balances()
        for record in records:
            channel = self._channels[record.topic]
            output.record_count += 1
            try:
                self._apply(decode(channel, record.value), record, output)
            except Refusal as refusal:
                self._complaints.reject(record, refusal, in_doubt=channel in DEAL_CHANNELS)
        if state.awaited and hold is None:  # If not, the trade may yet be in the backlog.
            self._complaints.give_up_on_overdue_trades()
        if expired := self._sets.expire(state.now_us):
            self._complaints.alarm("coefficients_expired", f"set {expired.id!r} has expired")
            self._reprice_all = True
        moved = self.rates.reprice()
        Y = self.inventory()
        safe_m = self._exposure.safe_deal(self._Sigma, Y)
        self._takings.update(output.postings)
        self._watch_limits(Y, caught_up=hold is None, over_a_limit=safe_m < 0)
        self._decide(hold, moved, Y, safe_m, output)
        output.dead_letters, alarms = self._complaints.take()
        output.events += alarms
        return output

    @property
    def wake_us(self) -> int:
        """When the book next needs a step, if no record comes first."""
        wake_us, current = min(self._quoter.wake_us, self._hedger.wake_us), self._sets.current
        if current and current.valid_until_us is not None:
            wake_us = min(wake_us, current.valid_until_us)
        if self._state.withdrawn_for is None and (overdue_us := self._complaints.wake_us):
            wake_us = min(wake_us, overdue_us)
        return math.ceil(wake_us)

    def position(self) -> Position:
        state, current, Y = self._state, self._sets.current, self.inventory()
        values = zip(self._codes, Y.tolist(), strict=True)
        return Position(
            ts_us=state.now_us,
            term=state.term,
            balances={code: plain(balance) for code, balance in state.balances.items()},
            inventory={code: y for code, y in values if code in self.rates.prices},
            risk=kernel.risk(self._Sigma, Y),
            in_doubt=bool(state.doubts),
            doubts=list(state.doubts),
            halts=list(state.halts),
            orders_in_flight=len(state.orders),
            last_trade=state.last_trade,
            coefficients=current.id if current else None,
            counts=dict(state.counts),
            profit=state.profit,
            limits=self._limits,
            tripped=sorted(state.tripped),
            withdrawn_for=state.withdrawn_for,
            zone=self._hedger.zone(current.policy, Y) if current else {},
            rates_us={feed: state.ticks[feed].ts_us for feed in self._feeds if feed in state.ticks},
            coefficients_us=current.ts_us if current else None,
        )

    def explain(self, pair: str, tier: str | None, side: str, size_m: float | None) -> Explanation:
        """The price at which this amount would deal now, in its parts."""
        rung, current = rung_of(self._pricer, pair, tier, side, size_m), self._sets.current
        if current is None:
            raise UserError("there are no prices, because no solver has sent coefficients")
        now_us, Y = self._state.now_us, self.inventory()
        reason = self._state.withdrawn_for or self._why_unquoted([pair]).get(pair)
        return explain(rung, current.policy, Y, self.rates, self._pricer, now_us, reason)

    @property
    def _Sigma(self) -> Floats:
        current = self._sets.current
        return current.policy.model.Sigma if current else self._own_Sigma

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

    def _book(self, deal: Trade | HedgeFill | Bust, record: Record, output: Output) -> str:
        """Book a deal, and return the name under which to count it."""
        postings = self._ledger.book(deal)
        if postings is None:
            return "repeats"
        output.deals.append(deal)
        output.postings += postings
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
        self._takings.watch_loss(complaints, caught_up=caught_up)
        if not caught_up:
            complaints.keep_tripped()
            return
        if over_a_limit:
            self._exposure.report(self._Sigma, Y, complaints)
        if state.orders or state.venues:
            self._orders.report()
        for feed in self._feeds if state.jumps else ():
            if held := state.jumps.get(feed):
                detail = f"{feed} went from {state.ticks[feed].mid:.9g} to {held[-1].mid:.9g}"
                complaints.trip("rate_jump", feed, detail, lingers=True)
        self._reprice_all |= before != (LOSS_HALT in state.halts, "risk_limit" in state.tripped)

    def _decide(
        self, hold: str | None, moved: set[str], Y: Floats, safe_m: float, output: Output
    ) -> None:
        state, current, quoter = self._state, self._sets.current, self._quoter
        reason = hold or self._reason_to_stand_back()
        pairs = quoter.due(None if self._reprice_all or reason != state.withdrawn_for else moved)
        state.withdrawn_for = reason
        if reason or current is None:
            self._hedger.pause()
            withdrawn = dict.fromkeys(pairs, reason or "no_coefficients")
            output.ladders = quoter.quote(pairs, withdrawn, iter(()), self._traded)
            return
        policy, withdrawn = current.policy, self._why_unquoted(pairs)
        live = [pair for pair in pairs if pair not in withdrawn] if withdrawn else pairs
        priced = self._pricer.price(live, policy, Y, safe_m)
        output.ladders = quoter.quote(pairs, withdrawn, priced, self._traded)
        halted = partial(self._commands.halted, "hedging")
        output.orders = self._hedger.hedge(policy, Y, halted, over_a_limit=safe_m < 0)

    def _why_unquoted(self, pairs: list[str]) -> dict[str, str]:
        """The reason for each of these pairs that is halted or has no fit rate."""
        halts = self._state.halts
        if LOSS_HALT in halts:
            return dict.fromkeys(pairs, LOSS_HALT)
        reasons = self.rates.unfit(pairs, self._state.now_us)
        if halts:
            reasons |= {pair: "halted" for pair in pairs if self._commands.halted("quoting", pair)}
        return reasons

    def _reason_to_stand_back(self) -> str | None:
        state, prices = self._state, self.rates.prices
        if self._sets.current is None:
            return "no_coefficients"
        if state.doubts and self.desk.trades.halt_on_doubt:
            return "in_doubt"
        if len(prices) < len(self._codes) and any(
            state.balances[code] for code in self._codes if code not in prices
        ):
            return "unvalued_position"  # Every skew depends on every balance.
        return None

    def inventory(self) -> Floats:
        """Y = q·S, with 0 for a currency that has never had a price."""
        Y: Floats = self._ledger.millions * self.rates.S
        return Y

    def _warn_of_stranded_balances(self) -> None:
        balances = self._state.balances
        if stranded := [code for code in balances if balances[code] and code not in self._codes]:
            detail = f"{', '.join(stranded)}: held, but not in the desk, so not priced or hedged"
            self._complaints.alarm("stranded_balance", detail)
