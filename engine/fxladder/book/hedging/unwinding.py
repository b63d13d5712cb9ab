"""Hedging toward flat, for a flatten or in a crash: in which pair, and how much."""

from collections.abc import Collection

from fxladder.book.hedging.orders import Orders
from fxladder.book.part import PartState
from fxladder.book.risk.permissions import Permissions
from fxladder.book.risk.volatility import Volatility
from fxladder.desk import Desk, legs, micros
from fxladder.desk.schema import DAY_US
from fxladder.market.rates import Rates
from fxladder.model.parameters import BP, Floats, Model

CLIP_SLACK = 0.01  # Else a position of exactly ten clips might come to 9.999 of them.
# The longest expected time from a rate to its order's fill.
ORDER_TRANSIT_DAYS = micros(1) / DAY_US


class Unwinder:
    def __init__(
        self,
        desk: Desk,
        state: PartState,
        rates: Rates,
        volatility: Volatility,
        orders: Orders,
        permissions: Permissions,
    ) -> None:
        self._desk = desk
        self._state = state
        self._rates = rates
        self._volatility = volatility
        self._orders = orders
        self._permissions = permissions
        self._index = {code: i for i, code in enumerate(desk.codes)}

    def crashing(self) -> list[str]:
        """The currencies that a circuit breaker has withdrawn, or whose volatility is high."""
        if not self._desk.hedging.unwind_in_a_crash:
            return []
        return list(dict.fromkeys([*self._rates.withdrawn_currencies(), *self._volatility.high()]))

    def pairs_taken_over(self, flattened: Collection[str]) -> list[str]:
        """The pairs that the policy must not hedge, since it could undo the unwinding."""
        codes = {code for code in (*flattened, *self.crashing()) if not self.obstacle(code)}
        return (
            [pair for pair in self._desk.pairs if codes.intersection(legs(pair))] if codes else []
        )

    def wanted(
        self, Y: Floats, flattened: Collection[str], model: Model
    ) -> dict[str, tuple[str, float]]:
        """The pair and the M to hedge, for each currency to unwind that has a market to deal in.

        Amounts are netted: selling long kroner for euros covers short euros, so those euros wait.
        """
        crashing = self.crashing()
        pairs = {code: self.pair_for(code) for code in (*flattened, *crashing)}
        stuck = {code for code, pair in pairs.items() if not self._can_deal(pair)}
        excess = {}
        for code, pair in pairs.items():
            # Swapping into a crashing currency that cannot itself be hedged would shed no risk.
            is_dead_end = any(leg in stuck and leg in crashing for leg in legs(pair))
            if code in stuck or (is_dead_end and code not in flattened):
                continue
            kept_m = self._permissions.dead_letters.unbooked.error_m(code)
            kept_m += 0 if code in flattened else self._worth_keeping_m(code, pair, model)
            y = float(Y[self._index[code]])
            excess[code] = y - min(max(y, -kept_m), kept_m)
        wanted = {}
        for code, y in excess.items():
            others = (c for c in excess if c != code and code in legs(pairs[c]))
            net = y + sum(
                excess[c]
                for c in others
                if excess[c] * y < 0 and self.clips_in(pairs[c], excess[c])
            )
            wanted[code] = pairs[code], net if net * y > 0 else 0.0
        return wanted

    def slippage(self, pair: str) -> float:
        """How far past the touch a forced order may deal, as a share of the price.

        The allowance grows with volatility, since in a crash the usual one would miss the market.
        """
        volatility = max(self._volatility.high().get(code, 0) for code in legs(pair))
        in_transit = min(volatility * ORDER_TRANSIT_DAYS**0.5, self._rates.widest_forced(pair))
        return float(max(self._desk.hedging.slippage_bp * BP, in_transit))

    def clips_in(self, pair: str, value_m: float) -> int:
        return int(abs(value_m) / self._orders.clip_value(pair) + CLIP_SLACK)

    def pairs_for(self, code: str) -> list[str]:
        """A currency's pairs that are not barred: its pair with the reference, then its source."""
        desk, barred = self._desk, self._permissions.why_barred
        names = (code + desk.reference, desk.reference + code, desk.route(code)[0][0])
        return [name for name in names if name in desk.pairs and not barred(name)]

    def pair_for(self, code: str) -> str:
        """The pair in which to unwind a currency: the first of `pairs_for` with a market."""
        pairs = self.pairs_for(code) or [self._desk.route(code)[0][0]]
        return next(filter(self._can_deal, pairs), pairs[0])

    def obstacle(self, code: str) -> str | None:
        """The reason in words, if any, why no pair may hedge this currency."""
        return self._permissions.why_barred(self.pair_for(code))

    def _can_deal(self, pair: str) -> bool:
        barred = self._permissions.why_barred(pair)
        return not barred and self._rates.forced_market(pair, self._state.now_us) is not None

    def _worth_keeping_m(self, code: str, pair: str, model: Model) -> float:
        """The position at which the marginal cost of hedging equals that of holding the risk.

        By the model's objective, holding y through a variance v costs ½γvy². No client can offset a
        withdrawn currency, so its v is at least an ordinary day's variance.
        """
        variance, i = self._volatility.variance_to_come(code), self._index[code]
        if code in self._rates.withdrawn_currencies():
            variance = max(variance, model.Sigma[i, i], self._rates.fast_move(code) ** 2)
        market = self._rates.forced_market(pair, self._state.now_us)
        assert market
        psi = model.costs.psi[model.costs.pairs.index(pair)]
        return float(
            (max(psi, market.half_spread) + self.slippage(pair)) / (model.gamma * variance)
        )
