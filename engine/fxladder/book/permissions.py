"""Where the book may quote and hedge now, and the reason wherever it may not."""

from dataclasses import dataclass

from fxladder.book.hedging.throttle import DAILY_CAP, Throttle
from fxladder.book.ledger.suspense import SuspenseAccount
from fxladder.book.market.rates import Rates
from fxladder.book.market.timetable import Timetable
from fxladder.book.quoting.coefficients import CoefficientSets
from fxladder.book.risk.kill_switch import KillSwitch
from fxladder.book.state import LOSS_HALT, BookState
from fxladder.desk import Desk


@dataclass
class Permissions:
    desk: Desk
    state: BookState
    rates: Rates
    sets: CoefficientSets
    suspense: SuspenseAccount
    halts: KillSwitch
    timetable: Timetable
    throttle: Throttle

    def why_stand_back(self) -> str | None:
        """A reason neither to quote nor to hedge, in any pair."""
        desk, state, prices = self.desk, self.state, self.rates.prices
        if self.sets.current is None:
            return "no_coefficients"
        if desk.trades.halt_on_doubt and (state.doubts or self.suspense.doubts):
            return "in_doubt"
        if len(prices) <= len(desk.currencies) and any(
            state.balances[code] for code in desk.currencies if code not in prices
        ):
            return "unvalued_position"  # Every skew depends on every balance.
        return None

    def why_unquoted(self, pairs: list[str]) -> dict[str, str]:
        """The reason for each of these pairs that is halted, is closed or has no fit rate."""
        state = self.state
        if LOSS_HALT in state.halts:
            return dict.fromkeys(pairs, LOSS_HALT)
        reasons = self.rates.unfit(pairs, state.now_us) | self.timetable.withdrawn(pairs)
        if state.halts:
            reasons |= {pair: "halted" for pair in pairs if self.halts.halted("quoting", pair)}
        return reasons

    def hedging_stopped(self, pair: str) -> bool:
        return pair in self.timetable.closed_pairs or self.halts.halted("hedging", pair)

    def why_unhedgeable(self, pair: str) -> str | None:
        """In words, a reason not to hedge in this pair that will not soon pass by itself."""
        current = self.sets.current
        if current is None:
            return "no solver has sent coefficients"
        if pair not in current.policy.model.costs.pairs:
            return f"{pair} has no `hedge` table"
        if self.halts.halted("hedging", pair):
            return f"hedging is halted in {pair}"
        if pair in self.timetable.closed_pairs:
            return f"the market in {pair} is closed"
        if self.throttle.stopped_by == DAILY_CAP:
            return "the day's volume of hedging is used up"
        return None
