"""The book: given records and the time, it returns what to publish."""

import math
from collections.abc import Iterable

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from fxladder.book import tick
from fxladder.book.ledger.balances import Change
from fxladder.book.ledger.chains import Amounts, Posting, Ticket
from fxladder.book.ledger.deduplication import DedupStore
from fxladder.book.loop import run_calmly
from fxladder.book.parts import Parts
from fxladder.book.position import position_of
from fxladder.book.quoting.explanation import Explanation, explain, rung_of
from fxladder.book.quoting.ladders import STARTING
from fxladder.book.risk.controls import touches
from fxladder.book.state import BookState, Snapshot
from fxladder.compiling import Rows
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
from fxladder.messages.outbound import Settlements
from fxladder.messages.wire import command_id_in, pair_named_in
from fxladder.model.parameters import Floats

DEAL_CHANNELS = ("client-trades", "hedge-reports")
COUNTED_AS = {Trade: "trades", HedgeFill: "fills", Amend: "corrections", Bust: "corrections"}


class Output(Struct):
    """What one step gives: messages to publish, and an account of what it did.

    `recalled` has the remembered ids that the step read, which a replay of the journal needs.
    """

    recalled: dict[str, bytes]
    ladders: list[Ladder] = []
    orders: list[HedgeOrder] = []
    events: list[Event] = []
    dead_letters: list[Rejected] = []
    record_count: int = 0
    ladder_count: int = 0
    deals: list[Trade | HedgeFill | Bust] = []
    postings: list[Posting] = []
    changes: list[Change] = []

    @property
    def has_messages(self) -> bool:
        return bool(self.deals or self.ladders or self.orders or self.events or self.dead_letters)


class Book:
    """One book's state machine. Between steps, `snapshot` and `dedup` hold all of its state.

    With `publishes=False` a step only counts its ladders, and `ladder` builds one on request.
    """

    def __init__(
        self, desk: Desk, snapshot: Snapshot, dedup: DedupStore, *, publishes: bool = True
    ) -> None:
        self.desk, self.dedup = desk, dedup
        self._snapshot, self._state, self._publishes = snapshot, snapshot.state, publishes
        self._parts = parts = Parts(desk, snapshot, dedup)
        self.rates = parts.rates
        self._channels = {desk.topic(channel): channel for channel in INPUTS}
        self._remember_us = round(desk.trades.remember_days * DAY_US)
        self._calm_until_us = 0.0  # Until then, the tick can finish any step of rates and trades.
        self._timers_us = min([part.wake_us for part in parts.all])
        self.wake_us = self._wake_us(tick.next_due_us(parts.handle, self.now_us))
        """When the book next needs a step, if no record comes first."""
        self.open_until_us = 0
        """When every market will be stale, if no rate comes."""

    def step(self, now_us: int, records: Iterable[Record], hold: str | None = None) -> Output:
        """Apply all the records, value the book and check it, then hedge and quote once.

        `hold` is the caller's reason, if it has one, to book but neither quote nor hedge.
        """
        state, parts, last_step_us = self._state, self._parts, self._state.now_us
        state.now_us = now_us = max(last_step_us, now_us)
        output = Output(self.dedup.advance(now_us - state.skipped_us, self._remember_us))
        reprice_all = now_us >= self._calm_until_us and self._follow_clock(output)
        has_events = self._apply(records, output)
        calm = hold is None and now_us < self._calm_until_us
        has_news, has_new_risk, changed, due_us, self.open_until_us = tick.tick(
            parts.handle, self.rates.hand_over_queue(), now_us, calm and not has_events
        )
        if changed == tick.UNFINISHED:
            are_ordinary = self._value(output)
            if calm and has_events and are_ordinary and not has_news:  # Only trades came.
                changed, due_us = tick.finish(parts.handle, now_us, True)
        if changed == tick.UNFINISHED:
            reprice_all |= has_events or has_new_risk
            changed, due_us = self._attend(output, hold, last_step_us, reprice_all=reprice_all)
        return self._end_step(output, changed, due_us)

    def run(self, ticks: Rows, until_us: float) -> Output | None:
        """Step at each tick, and at each `wake_us` between ticks, for as long as steps are calm.

        Every step comes before `until_us`. The run ends with a full step, a step that publishes a
        ladder, or one that finds every market stale. The output is the last step's, with the counts
        of all. It is None if the next step is not calm, and so must be made by `step`.
        """
        state, until_us = self._state, math.ceil(min(until_us, self._calm_until_us))
        if max(state.now_us, min(self.wake_us, ticks["arrived_us"].item(0))) >= until_us:
            return None
        self.rates.hand_over_queue()
        taken, earlier_ladders, last_step_us, state.now_us, last_tick = run_calmly(
            self._parts.handle, ticks, state.now_us, self.wake_us, until_us, self._publishes
        )
        has_new_risk, changed, due_us, self.open_until_us = last_tick
        output = Output(self.dedup.advance(state.now_us - state.skipped_us, self._remember_us))
        output.record_count, output.ladder_count = taken, earlier_ladders
        if changed == tick.UNFINISHED:
            self._value(output)
            changed, due_us = self._attend(output, None, last_step_us, reprice_all=has_new_risk)
        return self._end_step(output, changed, due_us)

    def _end_step(self, output: Output, changed: int, due_us: float) -> Output:
        output.ladder_count += changed
        self.wake_us = self._wake_us(due_us)
        if self._publishes and changed:
            quoter = self._parts.quoter
            rows = quoter.tables.changed[:changed]
            output.ladders = quoter.messages(rows, self._state.last_trade)
        return output

    def _follow_clock(self, output: Output) -> bool:
        """Roll the day if it has ended, and let each part apply what is due by the clock."""
        parts = self._parts
        if self.now_us >= parts.pnl.day_ends_us:
            output.events += parts.day_book.roll()
            parts.pnl.begin_day()
            parts.unsettled.begin_day(parts.pnl.day)
        if parts.quoter.withdrawn_for == STARTING and (codes := parts.ledger.stranded()):
            detail = f"{', '.join(codes)}: held, but not in the desk, so not priced or hedged"
            parts.alarms.raise_once("stranded_balance", detail)
        return True in [part.follow_clock() for part in parts.all]

    def _apply(self, records: Iterable[Record], output: Output) -> bool:
        """Queue the rates for the tick, and apply the other records. True if any was applied."""
        now_us, has_events = self._state.now_us, False
        for record in records:
            channel = self._channels[record.topic]
            output.record_count += 1
            try:
                message = decode(channel, record.value)
                if isinstance(message, Rate):
                    self.rates.take(message, now_us)
                    continue
                if type(message) is Trade:
                    self._book(message, record, output)
                    has_events = True
                    continue
                self._apply_event(message, record, output)
                has_events = True
            except Refusal as refusal:
                self._refuse(channel, record, refusal, output)
            self._calm_until_us = 0
        return has_events

    def _value(self, output: Output) -> bool:
        """Add the step's deals to the position and the P&L. True if they need no full step."""
        parts = self._parts
        transfers = parts.suspense.judge()
        parts.pnl.add(output.postings, transfers)
        parts.day_book.add(output.postings, transfers)
        parts.unsettled.add(output.postings)
        parts.exposure.hold_believed_balances()
        if output.deals and True in [part.note_deals(output.deals) for part in parts.all]:
            return False
        return not transfers and len(self.rates.prices) > len(self.desk.currencies)

    def _attend(
        self, output: Output, hold: str | None, last_step_us: int, *, reprice_all: bool
    ) -> tuple[int, float]:
        """The rest of a full step: review, report, hedge and quote. Returns as `tick.quote`."""
        parts = self._parts
        parts.alarms.begin_step(last_step_us)
        reprice_all |= True in [part.review(live=not hold) for part in parts.all]
        parts.use_current_set()
        if hold:  # A book on hold may have stale data, so it neither raises nor ends alarms.
            parts.alarms.keep_all()
        else:
            # In reverse, so that the loss limit's alarm comes before those of its causes.
            with parts.alarms.reporting():
                reprice_all |= True in [part.report() for part in reversed(parts.all)]

        # Hedging comes before quoting, because a cap that stops it also withdraws rungs.
        stand_back_for, cap = hold or parts.permissions.why_stand_back(), parts.throttle.stopped_by
        if stand_back_for:
            parts.hedger.pause()
        else:
            output.orders = parts.hedger.hedge(parts.policy, parts.policy_tables)
        reprice_all |= (stand_back_for, cap) != (self.withdrawn_for, parts.throttle.stopped_by)
        parts.instruct_quoter(stand_back_for)
        quoted = tick.quote(parts.handle, self.now_us, reprice_all)

        output.dead_letters = parts.dead_letters.end_step()
        output.events += parts.alarms.end_step()
        self._timers_us = min([part.wake_us for part in parts.all])
        self._calm_until_us = min([self._timers_us, *(part.calm_until_us for part in parts.all)])
        return quoted

    def _apply_event(self, message: object, record: Record, output: Output) -> None:
        match message:
            case Trade() | HedgeFill() | Bust():
                self._book(message, record, output)
            case HedgeDone():
                self._parts.orders.note_done(message)
            case Coefficients():
                self._parts.sets.take(message, record.value)
            case Command():
                self.rates.flush()  # A `resume` must find the shock that came just before it.
                output.events.append(self._parts.commands.answer(message))
                for change in self._parts.ledger.take_commanded():
                    self._follow(change, output)

    def _book(self, deal: Trade | HedgeFill | Bust, record: Record, output: Output) -> None:
        parts = self._parts
        if (postings := parts.ledger.book(deal)) is None:
            self._state.count("repeats")
            return
        self._follow(Change(deal, postings), output)
        if isinstance(deal, Amend | Bust) and not parts.ledger.has(deal.trade):
            parts.dead_letters.await_trade(deal.trade, record)

    def _follow(self, change: Change, output: Output) -> None:
        """Tell the other parts of a deal or a correction that the ledger has booked."""
        parts, deal, postings = self._parts, change.deal, change.postings
        output.deals.append(deal)
        output.postings += postings
        output.changes.append(change)
        was_ordered = isinstance(deal, HedgeFill) and parts.orders.asked_for(deal)
        parts.suspense.note_deal(postings, was_ordered=was_ordered)
        if parts.dead_letters.stop_awaiting(deal.id):
            self._calm_until_us = 0
        if postings and (ticket := postings[-1].ticket) and ticket.is_forward:
            self._note_forward(postings[-1], ticket)
        if isinstance(deal, Trade):
            self._state.last_trade = deal.id
        # A roll, or a fill that a person books, fills only an order that it names.
        elif isinstance(deal, HedgeFill) and (deal.order or not (change.command or deal.swap)):
            parts.orders.note_fill(deal)
        self._state.count(COUNTED_AS[type(deal)])

    def _note_forward(self, posting: Posting, ticket: Ticket) -> None:
        if posting.sign > 0 and not ticket.swap:
            detail = (
                f"deal {posting.id!r} settles on {ticket.value_date}, and the desk does not price "
                "forwards: it is hedged as spot, and its points are kept out of the P&L"
            )
            self._parts.alarms.raise_once("forward", detail)
            self._calm_until_us = 0

    def _refuse(self, channel: Channel, record: Record, refusal: Refusal, output: Output) -> None:
        self._parts.dead_letters.reject(record, refusal, in_doubt=channel in DEAL_CHANNELS)
        if channel == "market-rates":
            self.rates.refuse(pair_named_in(record.value), self.now_us)
        elif channel == "control" and (command_id := command_id_in(record.value)):
            answer = Answer(command_id, False, self.now_us, refusal.reason, refusal.detail)
            output.events.append(answer)

    def _wake_us(self, due_us: float) -> int:
        return math.ceil(min(due_us, self._timers_us))

    # Queries for use between steps.

    @property
    def now_us(self) -> int:
        return self._state.now_us

    @property
    def term(self) -> int:
        return self._state.term

    @property
    def withdrawn_for(self) -> str | None:
        """The reason, if the book can neither quote nor hedge."""
        return self._parts.quoter.withdrawn_for

    @property
    def barred(self) -> list[int]:
        """For each quoted pair, the code of any reason outside the market for showing no price."""
        codes: list[int] = self._parts.quoter.tables.pairs["barred"].tolist()
        return codes

    @property
    def doubts(self) -> list[str]:
        """Why the balances may be wrong."""
        return self._parts.dead_letters.doubts + self._parts.suspense.doubts

    @property
    def halts(self) -> list[str]:
        return self._parts.kill_switch.names

    @property
    def coefficients(self) -> dict[str, bytes]:
        """The records of the sets that may yet be needed, by their role."""
        return self._snapshot.coefficients

    @property
    def settlements(self) -> dict[str, Amounts]:
        """The amounts still to settle, under the keys by which they are stored."""
        return self._snapshot.settlements

    @property
    def state(self) -> BookState:
        """The state to store, brought up to date from the tables."""
        for part in self._parts.all:
            part.save()
        return self._state

    @property
    def snapshot(self) -> Snapshot:
        return Snapshot(
            self.state, self.coefficients, self._parts.quoter.standing(), self.settlements
        )

    def after_clock_step(self, step_us: int) -> "Book":
        """A new book, adjusted for a step of the wall clock. Do not use the old one again."""
        (snapshot := self.snapshot).step_clock(step_us)
        return Book(self.desk, snapshot, self.dedup, publishes=self._publishes)

    def inventory(self) -> Floats:
        """Y = q·S for all that is booked, with 0 for a currency that has never had a price."""
        Y: Floats = self._parts.ledger.millions * self.rates.S
        return Y

    def risk_and_inventory(self) -> tuple[float, dict[str, float]]:
        """These two fields of the `position`, at a small part of its cost."""
        Y, priced = self.inventory(), self.rates.prices
        held = zip(self.desk.codes, Y.tolist(), strict=True)
        return self._parts.exposure.risk(Y), {code: y for code, y in held if code in priced}

    def ladder(self, pair: str, tier: str) -> Ladder:
        """The ladder last sent for this pair and tier."""
        quoter = self._parts.quoter
        return quoter.messages(np.array([quoter.rows[pair, tier]]), None)[0]

    def position(self) -> Position:
        return position_of(self.state, self._parts, self.inventory())

    def all_settlements(self) -> Settlements:
        """The position's `settlements`, with no counterparty left out."""
        return self._parts.unsettled.settlements(len(self.settlements))

    def explain(self, pair: str, tier: str | None, side: str, size_m: float | None) -> Explanation:
        """The price at which this amount would deal now, broken down into its parts."""
        parts, rung = self._parts, rung_of(self.desk, pair, tier, side, size_m)
        if parts.sets.current is None:
            raise UserError("there are no prices, because no solver has sent coefficients")
        parts.instruct_quoter(self.withdrawn_for)
        price = explain(rung, parts.policy, parts.rates, parts.exposure, parts.quoter, self.now_us)
        controls = [c for c in parts.controls if touches(c, pair) and c.tier in (None, price.tier)]
        return replace(price, controls=controls, windows=list(parts.timetable.windows_on(pair)))
