"""Where the book may quote and hedge now, and the reason wherever it may not."""

from dataclasses import dataclass

from fxladder.book.hedging.throttle import DAILY_CAP, Throttle
from fxladder.book.ledger.balances import Ledger
from fxladder.book.ledger.suspense import SuspenseAccount
from fxladder.book.quoting.coefficients import CoefficientSets
from fxladder.book.risk.dead_letters import DeadLetters
from fxladder.book.risk.kill_switch import LOSS_HALT, KillSwitch
from fxladder.book.risk.unbooked import ANY_CURRENCY
from fxladder.desk import Desk
from fxladder.market.rates import Rates
from fxladder.market.timetable import Timetable


@dataclass
class Permissions:
    desk: Desk
    ledger: Ledger
    dead_letters: DeadLetters
    rates: Rates
    sets: CoefficientSets
    suspense: SuspenseAccount
    kill_switch: KillSwitch
    timetable: Timetable
    throttle: Throttle

    def why_stand_back(self) -> str | None:
        """The reason, if any, to stop quoting and hedging in every pair."""
        desk, prices = self.desk, self.rates.prices
        if self.sets.current is None:
            return "no_coefficients"
        if ANY_CURRENCY in self.dead_letters.unbooked.unknown or (
            desk.trades.halt_on_doubt and (self.dead_letters.doubts or self.suspense.doubts)
        ):
            return "in_doubt"
        if len(prices) <= len(desk.currencies) and any(
            self.ledger.balances[code] for code in desk.currencies if code not in prices
        ):
            return "unvalued_position"  # Every skew depends on every balance.
        return None

    def why_unquoted(self) -> dict[str, str]:
        """The reason for each pair that is halted, in doubt, or withdrawn by the schedule."""
        pairs, halted = self.desk.pairs, self.kill_switch.halted
        if self.kill_switch.for_loss:
            return dict.fromkeys(pairs, LOSS_HALT)
        reasons = self.timetable.withdrawn(pairs)
        if (unbooked := self.dead_letters.unbooked).unknown:
            reasons |= dict.fromkeys(filter(unbooked.stops, pairs), "in_doubt")
        if self.kill_switch.any:
            reasons |= {pair: "halted" for pair in pairs if halted("quoting", pair)}
        return reasons

    def unhedged_pairs(self) -> list[str]:
        """The pairs whose hedging is halted or in doubt, or whose market is closed."""
        unbooked = self.dead_letters.unbooked
        if not (self.kill_switch.any or self.timetable.closed_pairs or unbooked.unknown):
            return []
        return [p for p in self.desk.pairs if self.hedging_stopped(p) or unbooked.stops(p)]

    def hedging_stopped(self, pair: str) -> bool:
        return pair in self.timetable.closed_pairs or self.kill_switch.halted("hedging", pair)

    def has_venue(self, pair: str) -> bool:
        """Whether the coefficients in force give this pair a `hedge` table."""
        current = self.sets.current
        return current is not None and pair in current.policy.model.costs.pairs

    def why_unhedgeable(self, pair: str) -> str | None:
        """The reason in words, if any, for a lasting block on hedging in this pair."""
        in_doubt = self.dead_letters.unbooked.stops(pair)
        return f"the position in {pair} is in doubt" if in_doubt else self.why_barred(pair)

    def why_barred(self, pair: str) -> str | None:
        """Like `why_unhedgeable`, but ignoring doubt of the position."""
        if self.sets.current is None:
            return "no solver has sent coefficients"
        if not self.has_venue(pair):
            return f"{pair} has no `hedge` table"
        if self.kill_switch.halted("hedging", pair):
            return f"hedging is halted in {pair}"
        if pair in self.timetable.closed_pairs:
            return f"the market in {pair} is closed"
        if self.throttle.stopped_by == DAILY_CAP:
            return "the day's volume of hedging is used up"
        return None
