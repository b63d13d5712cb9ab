"""The record of one run, gathered frame by frame."""

import math
from collections import Counter, defaultdict
from copy import deepcopy
from itertools import takewhile
from typing import Literal

from fxladder.book import Book, Output
from fxladder.desk import Desk, legs, micros
from fxladder.lab.replay.record.attribution import PnLAttribution, ValuedDeal
from fxladder.lab.replay.record.downtime import Downtime, UnpricedShare
from fxladder.lab.replay.record.history import History, Sample
from fxladder.lab.replay.record.holdings import LONGEST_OPEN_GAP_US, Holdings
from fxladder.lab.replay.record.marks import EARNED_HORIZON_S, HORIZONS_S, Marks
from fxladder.lab.replay.record.summary import PairTotals, Summary
from fxladder.lab.replay.record.troubles import Troubles
from fxladder.messages import Position, Trade

COUNTS = ("events", "rejected", "trades", "ladders", "hedge_orders")


class RunRecord:
    """The figures of one run. The caller may add to `warnings`.

    `keeps` says what it holds beyond its `summary`: nothing; its "deals"; or for a "report" also
    every markout, the `history` and the `downtime`, for which the run must build its ladders.
    Risk and drift are by `risk_desk`, or else by the run's own desk.
    """

    desk: Desk
    _holdings: Holdings
    _unpriced: UnpricedShare

    def __init__(
        self,
        name: str = "",
        *,
        keeps: Literal["summary", "deals", "report"] = "report",
        risk_desk: Desk | None = None,
    ) -> None:
        self.name = name
        self.needs_ladders = keeps == "report"
        self.simulated_clients = False  # The runner sets it.
        self.warnings: list[str] = []
        self.counts = dict.fromkeys(COUNTS, 0)
        self.start_us = self.end_us = 0
        self.due_us: float = 0
        """The record must see the last step before this time, and the first at or after it."""
        self._marks = Marks(HORIZONS_S if keeps == "report" else [EARNED_HORIZON_S])
        self.accounts = PnLAttribution(self._marks)
        self.history = History()
        self.downtime = Downtime()
        self._keeps, self._risk_desk = keeps, risk_desk
        self._book: Book | None = None
        self._troubles = Troubles()
        self._forgotten = defaultdict[str, PairTotals](PairTotals)
        self._open_us = 0  # Since the last sample.

    def see(self, book: Book, output: Output) -> None:
        if self._book is None:
            self._begin(book)
        last_us, counts, accounts = self.end_us, self.counts, self.accounts
        self.end_us = now_us = max(last_us, book.now_us)
        open_until_us = min(now_us, last_us + LONGEST_OPEN_GAP_US)
        self._open_us += open_until_us - last_us
        self._marks.open_us += open_until_us - last_us
        if is_polled := now_us >= self._unpriced.due_us:
            self._unpriced.poll(open_until_us, now_us)
            self._forget_settled_deals()
        self._unpriced.note(book)
        if self._marks.advance(now_us, book.rates):
            accounts.value_what_waited()
        counts["events"] += output.record_count
        counts["ladders"] += output.ladder_count
        counts["hedge_orders"] += len(output.orders)
        if output.deals:
            counts["trades"] += sum(type(deal) is Trade for deal in output.deals)
            accounts.post(output)
            self._restate_drift(output)
        eventful = output.events or output.dead_letters or book is not self._book
        if eventful or any(posting.has_points for posting in output.postings):
            counts["rejected"] += len(output.dead_letters)
            accounts.reconcile(book.state.balances, "adjustments" if self._book else "opening")
            self._troubles.see(book, output)
            self._book = book
        if eventful or output.deals or is_polled:
            self._sample()
        history_due_us = math.inf
        if self.needs_ladders:
            self.downtime.see(output.ladders, now_us)
            if eventful or output.deals or now_us >= self.history.due_us:
                self._add_history()
            history_due_us = self.history.due_us
        self.due_us = min(self._marks.due_us, self._unpriced.due_us, history_due_us)

    def finish(self) -> None:
        """Take the last step's prices into the figures."""
        self._marks.finish()
        self._sample()
        if self.needs_ladders:
            self._add_history()

    @property
    def book(self) -> Book:
        assert self._book, "a record needs at least one step"
        return self._book

    @property
    def position(self) -> Position:
        return self.book.position()

    def summary(self) -> Summary:
        self.finish()
        by_pair, held, split = deepcopy(self._forgotten), self._holdings, self.accounts.split()
        for deal in self.accounts.deals.values():
            by_pair[deal.mark.pair].add(deal)
        quoted = [name for name, pair in self.desk.pairs.items() if pair.demand]
        idle = [pair for pair in quoted if self.simulated_clients and not by_pair[pair].volume]
        pairs = {pair: x for pair, x in sorted(by_pair.items()) if x != PairTotals()}
        moves = sorted(self.accounts.moves().items())
        return Summary(
            pnl=float(split.profit),
            spread=float(split.spread),
            hedging=float(split.hedging),
            inventory=float(split.inventory),
            adverse_selection=math.fsum(x.adverse_selection for x in pairs.values()),
            drift=held.drift,
            variance_days=held.variance_days,
            open_days=held.open_days,
            volume=math.fsum(x.volume for x in pairs.values()),
            hedge_volume=math.fsum(x.hedge_volume for x in pairs.values()),
            largest_position=held.largest_position,
            drawdown=held.drawdown,
            unpriced_share=self._unpriced.share,
            trades=self.counts["trades"],
            hedge_orders=self.counts["hedge_orders"],
            by_pair=pairs,
            pnl_by_pair={pair: x.pnl(pair, self._marks.prices) for pair, x in pairs.items()},
            pnl_by_currency={code: float(x) for code, x in moves if code != self.desk.reference},
            troubles=tuple(self._troubles.sentences(self.position, self._unpriced, idle)),
        )

    def standing(self, *, hedges: bool) -> list[ValuedDeal]:
        deals = self.accounts.deals.values()
        return [d for d in deals if d.count > 0 and d.terms and d.terms.is_hedge == hedges]

    def doubts(self) -> list[str]:
        """Sentences that say why the P&L may be wrong."""
        doubts = list(self._troubles.doubts)
        if self._book and doubts:
            cleared = not self._book.doubts
            lead = "The position was in doubt, until cleared" if cleared else "Position in doubt"
            doubts = [f"{lead}: {doubt}" for doubt in doubts]
        if self._book and (in_question := self._book.position().in_question):
            amounts = ", ".join(f"{code} {float(x):,.2f}" for code, x in in_question.items())
            doubts.append(f"In question, but counted in the figures on this page: {amounts}.")
        if unvalued := self.accounts.unvalued():
            amounts = ", ".join(f"{code} {float(x):,.2f}" for code, x in unvalued.items())
            doubts.append(f"Left out of the value and the profit, for want of a rate: {amounts}.")
        if self._book and self._book.desk.reference != self.desk.reference:
            doubts.append("The reference currency changed on the way: replay each part alone.")
        return doubts

    def cautions(self) -> list[str]:
        """Sentences for the reader of the report, less grave than `doubts`."""
        deals = self.accounts.deals.values()
        counts = +Counter(
            {
                **{f"Messages rejected as {x}": n for x, n in self._troubles.rejections.items()},
                **{f"Alarms of {x}": n for x, n in self._troubles.alarms.items()},
                "Deals booked without a fresh rate, whose spread may hold a market move": sum(
                    deal.count > 0 and deal.mark.blind for deal in deals
                ),
                "Deals from before the replay, corrected at the rates of the correction": sum(
                    deal.count < 0 for deal in deals
                ),
            }
        )
        return [*self.warnings, *(f"{what}: {count:,}." for what, count in counts.items())]

    def _begin(self, book: Book) -> None:
        self.desk, self.start_us, self.end_us = book.desk, book.now_us, book.now_us
        self._holdings = Holdings(self._risk_desk or book.desk)
        self._unpriced = UnpricedShare(book)
        if self.needs_ladders:
            self.downtime.begin(book.now_us, book.snapshot.ladders.values())

    def _sample(self) -> None:
        self._holdings.hold(self._open_us)
        self._holdings.note(*self.accounts.values())
        self._open_us = 0

    def _restate_drift(self, output: Output) -> None:
        """A correction rewrites the P&L since its deal was booked, and so the drift in it too."""
        for posting in (each for each in output.postings if not each.has_points):
            deal = self.accounts.deals[posting.id]
            if (held_us := self._marks.open_us - deal.mark.open_us) and deal.mark.prices:
                amounts = posting.terms.base_amount, posting.terms.quote_amount
                for code, amount, price in zip(
                    legs(deal.mark.pair), amounts, deal.mark.prices[0], strict=True
                ):
                    self._holdings.restate(code, posting.sign * float(amount) * price, held_us)

    def _forget_settled_deals(self) -> None:
        """Keep only the totals of old deals, unless recorded trades may yet be corrected."""
        if self._keeps != "summary" or not self.simulated_clients:
            return
        deals, horizon_us = self.accounts.deals, micros(EARNED_HORIZON_S)
        self._marks.read_horizons_before(self.end_us)
        old = takewhile(lambda key: deals[key].mark.booked_us + horizon_us < self.end_us, deals)
        for key in [key for key in old if deals[key].mark.prices]:
            self._forgotten[deals[key].mark.pair].add(deals.pop(key))

    def _add_history(self) -> None:
        split, reference = self.accounts.split(), self.book.desk.reference
        risk, held = self.book.risk_and_inventory()
        inventory = {code: y for code, y in held.items() if code != reference}
        profit = {
            "P&L": float(split.profit),
            "Spread": float(split.spread),
            "Inventory": float(split.inventory),
            "Hedge cost": float(split.hedging),
        }
        self.history.add(Sample(self.end_us, risk, inventory, profit))
