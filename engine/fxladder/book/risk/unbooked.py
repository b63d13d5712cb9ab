"""The possible error in the position from unbooked deals, and the pairs that it stops."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from fxladder.book.ledger.balances import Ledger
from fxladder.book.part import PartState
from fxladder.book.risk.limits import RiskLimits
from fxladder.desk import Desk, legs
from fxladder.market.rates import Rates
from fxladder.messages.claims import claim_in
from fxladder.model.parameters import MILLION

LARGE_IN_POSITION_LIMITS = 0.1
ANY_CURRENCY = "*"
ANY_SIZE_M = 1e12  # For an amount that cannot be read.


@dataclass
class UnbookedState(PartState):
    unbooked_m: dict[str, float] = field(default_factory=dict)  # The largest error, by currency.
    unknown_positions: list[str] = field(default_factory=list)  # Where the error is large.

    def distrust_every_position(self) -> None:
        self.unknown_positions = [ANY_CURRENCY]


class Unbooked:
    def __init__(
        self, desk: Desk, state: UnbookedState, ledger: Ledger, rates: Rates, limits: RiskLimits
    ) -> None:
        self._desk = desk
        self._state = state
        self._ledger = ledger
        self._rates = rates
        self._limits = limits

    @property
    def unknown(self) -> list[str]:
        """The currencies whose position may be far wrong. `ANY_CURRENCY` stands for all."""
        return self._state.unknown_positions

    @property
    def doubts(self) -> list[str]:
        if not self.unknown:
            return []
        where = "" if ANY_CURRENCY in self.unknown else f" in {', '.join(self.unknown)}"
        return [f"quoting and hedging are stopped{where}, since the error may be large"]

    def stops(self, pair: str) -> bool:
        return any(code in (ANY_CURRENCY, *legs(pair)) for code in self.unknown)

    def error_m(self, code: str) -> float:
        """The largest possible error in a currency's position, in M of the reference."""
        return self._state.unbooked_m.get(code, 0)

    def note(self, record: bytes) -> bool:
        """Add an unbooked record to the possible error. True if more currencies become unknown."""
        if (claim := claim_in(record, self._desk.codes)) is None:
            return False
        before, sizes_m = list(self.unknown), dict[str | None, float]()
        for terms in (deal.terms for deal in map(self._ledger.standing, claim.ids) if deal):
            sizes_m[terms.pair] = self._value_m(float(terms.base_amount), terms.pair[:3])
        for pair in claim.pairs or ([] if claim.amount is None else [None]):
            dealt = claim.currency or (pair or "")[:3]
            size_m = ANY_SIZE_M if claim.amount is None else self._value_m(claim.amount, dealt)
            sizes_m[pair] = max(size_m, sizes_m.get(pair, 0))
        for pair, size_m in sizes_m.items():
            self._add(legs(pair) if pair else [ANY_CURRENCY], size_m)
        return self.unknown != before

    def clear(self) -> None:
        self._state.unbooked_m, self._state.unknown_positions = {}, []

    def _add(self, codes: Iterable[str], size_m: float) -> None:
        """Add to each currency's error, except the reference's, which carries no risk."""
        state = self._state
        limits_m = self._limits.in_force.position | {ANY_CURRENCY: self._limits.smallest_position_m}
        for code in dict.fromkeys(c for c in codes if c in limits_m):
            total_m = state.unbooked_m[code] = min(self.error_m(code) + size_m, ANY_SIZE_M)
            if total_m >= LARGE_IN_POSITION_LIMITS * limits_m[code] and code not in self.unknown:
                state.unknown_positions.append(code)

    def _value_m(self, amount: float, code: str) -> float:
        """An amount's value in M of the reference. A currency with no known price counts at par."""
        price = self._rates.prices.get(code) or self._desk.opening_prices().get(code, 1)
        return abs(amount) * price / MILLION
