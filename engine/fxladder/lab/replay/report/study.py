"""What a report knows of one replay, gathered step by step."""

from collections import Counter

from fxladder.book import Book, Output
from fxladder.desk import Desk
from fxladder.lab.replay.report.attribution import PnLAttribution, ValuedDeal
from fxladder.lab.replay.report.downtime import Downtime
from fxladder.lab.replay.report.history import History, Sample
from fxladder.lab.replay.report.marks import Marks
from fxladder.messages import Alarm

MAX_DOUBTS_SHOWN = 10


class Study:
    """The figures of one replay, gathered step by step. The caller may add to `warnings`.

    Without `charts` it keeps no `history`, whose samples are a fifth of a replay's work.
    """

    desk: Desk

    def __init__(self, name: str, *, charts: bool = True) -> None:
        self.name = name
        self._has_charts = charts
        self.warnings: list[str] = []
        self.start_us = self.end_us = 0
        self._marks = Marks()
        self.accounts = PnLAttribution(self._marks)
        self.history = History()
        self.downtime = Downtime()
        self._book: Book | None = None
        self._doubts: dict[str, None] = {}
        self._troubles = Counter[str]()

    def see(self, book: Book, output: Output) -> None:
        accounts = self.accounts
        self.end_us = now_us = max(self.end_us, book.now_us)
        if self._marks.advance(now_us, book.rates):
            accounts.value_what_waited()
        if output.deals:
            accounts.post(output)
        self.downtime.see(output.ladders, now_us)
        if self._book is None:
            self.desk, self.start_us = book.desk, now_us
            self.downtime.begin(now_us, book.snapshot.ladders.values())
            accounts.reconcile(book.state.balances, "opening")
        eventful = output.events or output.dead_letters or book is not self._book
        if eventful:
            self._book = book
            accounts.reconcile(book.state.balances, "adjustments")
            self._note_troubles(book, output)
        if eventful or output.deals or now_us >= self.history.due_us:
            self._sample(book)

    def finish(self) -> None:
        """Take the last step's prices into the figures."""
        assert self._book, "a study needs at least one step"
        self._marks.read_horizons_before(self.end_us + 1)
        self._sample(self._book)

    def standing(self, *, hedges: bool) -> list[ValuedDeal]:
        deals = self.accounts.deals.values()
        return [d for d in deals if d.count > 0 and d.terms and d.terms.is_hedge == hedges]

    def doubts(self) -> list[str]:
        """Sentences that say why the P&L may be wrong."""
        doubts = list(self._doubts)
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
        counts = self._troubles + Counter(
            {
                "Deals booked without a fresh rate, whose spread may hold a market move": sum(
                    deal.count > 0 and deal.mark.blind for deal in deals
                ),
                "Deals from before the replay, corrected at the rates of the correction": sum(
                    deal.count < 0 for deal in deals
                ),
            }
        )
        return [*self.warnings, *(f"{what}: {count:,}." for what, count in counts.items())]

    def _note_troubles(self, book: Book, output: Output) -> None:
        alarms = [event for event in output.events if isinstance(event, Alarm)]
        raised = [alarm.detail for alarm in alarms if alarm.reason == "in_doubt"]
        for doubt in (*book.doubts, *raised):
            if len(self._doubts) < MAX_DOUBTS_SHOWN:
                self._doubts[doubt] = None
        self._troubles.update(f"Messages rejected as {x.reason}" for x in output.dead_letters)
        self._troubles.update(f"Alarms of {x.reason}" for x in alarms if x.reason != "in_doubt")

    def _sample(self, book: Book) -> None:
        if not self._has_charts:
            return
        position, split = book.position(), self.accounts.split()
        inventory = {c: y for c, y in position.inventory.items() if c != book.desk.reference}
        profit = {
            "Profit": float(split.profit),
            "Spread": float(split.spread),
            "Inventory": float(split.inventory),
            "Hedge cost": float(split.hedging),
        }
        self.history.add(Sample(self.end_us, position.risk, inventory, profit))
