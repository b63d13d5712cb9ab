"""The trading day's profit, marked to the mid, and the limit on its loss."""

from collections.abc import Iterable

from fxladder.book.ledger.balances import Posting
from fxladder.book.ledger.suspense import SuspenseAccount, Transfer
from fxladder.book.ledger.trading_day import end_of_day_us
from fxladder.book.market.rates import Rates
from fxladder.book.risk.alarms import Complaints
from fxladder.book.risk.limits import RiskLimits
from fxladder.book.state import LOSS_HALT, BookState
from fxladder.desk import legs
from fxladder.messages import Profit
from fxladder.model.parameters import MILLION


class PnL:
    """Adds up what prices and deals have made. So an adjustment, being neither, is not profit."""

    def __init__(
        self, state: BookState, rates: Rates, suspense: SuspenseAccount, limits: RiskLimits
    ) -> None:
        self._state = state
        self._rates = rates
        self._suspense = suspense
        self._limits = limits
        self._held_m: list[float] = suspense.believed_millions().tolist()
        self._marks: list[float] = rates.S.tolist()

    def begin_day(self) -> None:
        state = self._state
        state.profit = Profit(day_ends_us=end_of_day_us(state.now_us))
        state.loss_counted_from, state.day_shifted_us = 0.0, 0

    def update(self, postings: Iterable[Posting], transfers: Iterable[Transfer]) -> None:
        """Call once a step, after its rates and deals."""
        state, prices = self._state, self._rates.prices
        so_far = state.profit
        spread, inventory, hedging = so_far.spread, so_far.inventory, so_far.hedging
        if (marks := self._rates.S.tolist()) != self._marks:
            for held_m, old, new in zip(self._held_m, self._marks, marks, strict=True):
                if old:  # A first price is no profit.
                    inventory += held_m * MILLION * (new - old)
        self._held_m, self._marks = self._suspense.believed_millions().tolist(), marks
        for _, terms, sign, _ in postings:
            base, quote = legs(terms.pair)
            if base in prices and quote in prices:
                edge = float(terms.base_amount) * prices[base]
                edge += float(terms.quote_amount) * prices[quote]
                if terms.is_hedge:
                    hedging += sign * edge
                else:
                    spread += sign * edge
        for account, amounts in transfers:
            if amounts.keys() <= prices.keys():
                value = sum([float(amount) * prices[code] for code, amount in amounts.items()])
                spread -= value * (account in ("trades", "trade_prices"))
                hedging -= value * (account in ("fills", "fill_prices"))
        state.profit = Profit(spread, inventory, hedging, so_far.day_ends_us)

    def watch_loss(self, complaints: Complaints, *, caught_up: bool) -> None:
        """After a resume the limit counts from the loss that was accepted, as that is won back."""
        state, total = self._state, self._state.profit.total
        loss_limit = self._limits.in_force.daily_loss * MILLION
        if caught_up and LOSS_HALT not in state.halts:
            state.loss_counted_from = min(0.0, max(state.loss_counted_from, total))
            if total <= state.loss_counted_from - loss_limit:
                state.halts = sorted([*state.halts, LOSS_HALT])
        if LOSS_HALT in state.halts:
            state.loss_counted_from = total if total <= -loss_limit else 0.0
            detail = f"the day's profit is {total:,.0f}; quoting is halted until a `resume`"
            complaints.trip("loss_limit", None, detail)
