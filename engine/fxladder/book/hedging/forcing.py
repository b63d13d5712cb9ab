"""Forced hedges, which do not wait for the policy: back within a limit, or toward flat."""

import math

import numpy as np

from fxladder.book.hedging.accruals import clip_value
from fxladder.book.hedging.flattening import Flattener
from fxladder.book.hedging.in_flight import InFlight, net_of_offsets
from fxladder.book.hedging.orders import Orders
from fxladder.book.hedging.unwinding import CLIP_SLACK, Unwinder
from fxladder.book.part import PartState
from fxladder.book.risk.exposure import Exposure
from fxladder.book.risk.headroom import ExposureTables
from fxladder.book.risk.permissions import Permissions
from fxladder.compiling import Rows, columns, compiled
from fxladder.desk import Desk, legs
from fxladder.market.rates import Rates
from fxladder.market.tables import MarketTables
from fxladder.messages import HedgeOrder
from fxladder.model.parameters import Floats, Model

FORCED_ORDER_PAUSE_S = 1.0  # Or an unfilled order would be resent at once, without end.

# A row for each of the desk's pairs, set if a forced order could go out in it now.
WATCH = columns(
    currency=int,  # The currency that the order would reduce, or 0 for none.
    is_crashing=bool,  # If not, the currency is over its limit.
)


@compiled
def may_be_due(
    watched: Rows, accruals: Rows, market: MarketTables, exposure: ExposureTables, moves: Floats
) -> bool:
    """Whether a forced hedge may be due at the current rates. False is certain, and True is not."""
    for n in range(len(watched)):
        watch = watched[n]
        if not watch.currency:
            continue
        held_m, least_m = exposure.Y[watch.currency], exposure.position_limits_m[watch.currency]
        if watch.is_crashing:
            clip_m = clip_value(accruals[n], market.S, market.pairs[n])
            least_m = min(least_m, (1 - 2 * CLIP_SLACK) * clip_m)
        if np.sign(held_m) * net_of_offsets(moves, watch.currency, held_m) > least_m:
            return True
    return False


class Forcer:
    def __init__(
        self,
        desk: Desk,
        state: PartState,
        rates: Rates,
        exposure: Exposure,
        orders: Orders,
        in_flight: InFlight,
        unwinder: Unwinder,
        flattener: Flattener,
        permissions: Permissions,
    ) -> None:
        self._desk = desk
        self._state = state
        self._rates = rates
        self._exposure = exposure
        self._orders = orders
        self._in_flight = in_flight
        self._unwinder = unwinder
        self._flattener = flattener
        self._permissions = permissions
        self._index = {code: i for i, code in enumerate(desk.codes)}
        self.watched = np.zeros(len(desk.pairs), WATCH)

    def hedge(self, model: Model) -> list[HedgeOrder]:
        """The forced orders that are due now."""
        Y, orders = self._exposure.Y, []
        for code in self._exposure.excess(Y):
            orders += self._back_within_limit(code)
        for code, (pair, value_m) in self._unwinder.wanted(Y, self._flattened, model).items():
            orders += self._toward_zero(code, pair, value_m)
        return orders

    def pairs_taken_over(self) -> list[str]:
        """The pairs that the policy must not hedge, since it could undo a forced hedge."""
        return self._unwinder.pairs_taken_over(self._flattened)

    def watch(self) -> None:
        """Mark for the tick the pairs in which a change of rates could make a forced hedge due."""
        numbers = self._rates.pair_numbers
        self.watched.fill(0)
        for code in self._exposure.excess(self._exposure.Y):
            if pair := self._pair_for_limit(code):
                self.watched[numbers[pair]] = self._index[code], False
        for code in self._unwinder.crashing():
            for pair in filter(self._may_force, self._unwinder.pairs_for(code)):
                self.watched[numbers[pair]] = self._index[code], True

    @property
    def _flattened(self) -> list[str]:
        return self._flattener.currencies

    def _pair_for_limit(self, code: str) -> str | None:
        """A currency's source pair, if an order may go out in it now."""
        pair, permissions = self._desk.route(code)[0][0], self._permissions
        is_barred = not permissions.has_venue(pair) or permissions.dead_letters.unbooked.stops(pair)
        return None if is_barred or not self._may_force(pair) else pair

    def _back_within_limit(self, code: str) -> list[HedgeOrder]:
        """Hedge a currency's excess over its position limit."""
        if not (pair := self._pair_for_limit(code)):
            return []
        i = self._index[code]
        held_m = net_of_offsets(self._in_flight.moves(), i, self._exposure.Y[i])
        excess = self._exposure.forced_excess(code, held_m)
        if excess * self._exposure.Y[i] <= 0:
            return []
        value = self._orders.clip_value(pair)
        # Round up to whole clips, unless that would end over the limit on the other side.
        clips = min(math.ceil(abs(excess) / value), int((2 * abs(held_m) - abs(excess)) / value))
        return self._force(code, pair, clips, long=excess > 0)

    def _toward_zero(self, code: str, pair: str, value_m: float) -> list[HedgeOrder]:
        """Hedge `value_m` of a currency that is being unwound, less the orders in flight."""
        if not value_m and not self._permissions.dead_letters.unbooked.error_m(code):
            self._flattener.note_progress(code)  # Waiting for an offset is not a stall.
        if not self._may_force(pair):
            return []
        rest_m = net_of_offsets(self._in_flight.moves(), self._index[code], value_m)
        if rest_m * value_m <= 0 or not (clips := self._unwinder.clips_in(pair, rest_m)):
            return []
        orders = self._force(code, pair, clips, long=value_m > 0)
        self._flattener.note_attempt(code, pair, sent=bool(orders))
        return orders

    def _may_force(self, pair: str) -> bool:
        stopped = self._permissions.hedging_stopped(pair) or self._orders.resting(pair)
        return not (stopped or self._orders.must_wait(pair))

    def _force(self, code: str, pair: str, clips: int, *, long: bool) -> list[HedgeOrder]:
        if (market := self._rates.forced_market(pair, self._state.now_us)) is None:
            return []
        sign = -1 if long == (code == legs(pair)[0]) else 1
        clips, slippage = self._orders.allowed(pair, clips), self._unwinder.slippage(pair)
        self._orders.rest(pair, FORCED_ORDER_PAUSE_S)
        return [self._orders.send(pair, sign, clips, market, slippage, math.inf)] if clips else []
