"""From the policy's hedge rates, the position limits and any unwinding, to clips.

An order in flight may or may not have filled. Each decision assumes whichever calls for less
hedging, so such an order can hold the next one back, but never causes one.
"""

import math

import numpy as np
from msgspec.structs import astuple

from fxladder.book.hedging.accruals import (
    ACCRUAL,
    Accrual,
    AccrualState,
    accrue,
    follow_policy,
    live_costs,
)
from fxladder.book.hedging.flattening import Flattener
from fxladder.book.hedging.orders import Orders
from fxladder.book.hedging.sizing import DueClips, clips_to_send
from fxladder.book.hedging.unwinding import Unwinder
from fxladder.book.ledger.suspense import SuspenseAccount
from fxladder.book.market.rates import Rates
from fxladder.book.policy_tables import PolicyTables
from fxladder.book.risk.exposure import Exposure
from fxladder.book.risk.permissions import Permissions
from fxladder.desk import Desk, legs
from fxladder.messages import HedgeOrder
from fxladder.model.parameters import BP, MILLION, Floats
from fxladder.model.policy import Policy

FORCED_ORDER_PAUSE_S = 1.0  # Else one that goes unfilled would be sent again at once, for ever.


class Hedger:
    def __init__(
        self,
        desk: Desk,
        state: AccrualState,
        rates: Rates,
        orders: Orders,
        exposure: Exposure,
        suspense: SuspenseAccount,
        unwinder: Unwinder,
        flattener: Flattener,
        permissions: Permissions,
    ) -> None:
        self._desk = desk
        self._state = state
        self._rates = rates
        self._orders = orders
        self._exposure = exposure
        self._suspense = suspense
        self._unwinder = unwinder
        self._flattener = flattener
        self._permissions = permissions
        self._index = {code: i for i, code in enumerate(desk.codes)}
        self._numbers = rates.pair_numbers
        self.accruals = np.zeros(len(desk.pairs), ACCRUAL)
        self._progress = self.accruals[list(Accrual.__struct_fields__)]
        for pair in state.accruals.keys() & desk.pairs.keys():
            self._progress[self._numbers[pair]] = astuple(state.accruals[pair])
        self._unsized = list(desk.pairs)
        self._size_clips()

    def pause(self) -> None:
        self.accruals["sign"] = 0

    def keep_only(self, pairs: list[str]) -> None:
        """Forget what has accrued in any pair but these, which a new policy hedges."""
        hedged = set(pairs)
        self.accruals["sign"] *= [pair in hedged for pair in self._numbers]

    def save(self) -> None:
        rows = zip(self._numbers, self._progress.tolist(), strict=True)
        self._state.accruals = {pair: Accrual(*row) for pair, row in rows if row[0]}

    def hedge(self, policy: Policy, tables: PolicyTables) -> list[HedgeOrder]:
        """The orders due now: for a position limit, to unwind, and by the policy."""
        Y, flattened, orders = self._exposure.Y, self._flattener.currencies, []
        self._size_clips()
        for code in self._exposure.excess(Y):
            orders += self._back_within_limit(code, Y, policy)
        for code, (pair, value_m) in self._unwinder.wanted(Y, flattened, policy.model).items():
            orders += self._toward_zero(code, pair, value_m)
        stopped = self._permissions.unhedged_pairs() + self._orders.resting_pairs()
        self.accruals["stopped"] = False
        for pair in stopped + self._unwinder.pairs_taken_over(flattened):
            if pair in self._numbers:
                self.accruals[self._numbers[pair]]["stopped"] = True
        return orders + self._by_policy(policy, tables, Y)

    def zone(self, policy: Policy, tables: PolicyTables) -> dict[str, float]:
        """Each pair's push as a multiple of its ψ: within ±1 inside the internalisation zone."""
        costs, none_stopped = policy.model.costs, np.zeros_like(self.accruals)
        live = live_costs(none_stopped, self._rates.tables, tables, self._state.now_us)
        psi = np.where(live < math.inf, live, costs.psi)
        xi, push = policy.hedge_rates(self._exposure.Y, psi)
        ratios = zip(costs.pairs, xi.tolist(), (push / np.maximum(psi, 1e-9)).tolist(), strict=True)
        # The safeguard keeps some pairs inside although their push is beyond ψ.
        return {pair: round(r if rate else min(max(r, -1.0), 1.0), 3) for pair, rate, r in ratios}

    def _back_within_limit(self, code: str, Y: Floats, policy: Policy) -> list[HedgeOrder]:
        """Hedge a currency's excess in its source pair, whatever the policy says."""
        pair, i = self._desk.source_of(code), self._index[code]
        if pair not in policy.model.costs.pairs or not self._may_force(pair):
            return []
        if self._permissions.dead_letters.unbooked.stops(pair):
            return []
        in_flight = self._in_flight()
        assumed = Y + in_flight[in_flight[:, i] * Y[i] < 0].sum(axis=0)
        excess = self._exposure.forced_excess(assumed, self._rates.S).get(code, 0)
        if excess * Y[i] <= 0:
            return []
        value, held = self._orders.clip_value(pair), abs(assumed[i])
        # A clip may be so large that it would end over the limit on the other side.
        clips = min(math.ceil(abs(excess) / value), int((2 * held - abs(excess)) / value))
        return self._force(code, pair, clips, long=excess > 0)

    def _toward_zero(self, code: str, pair: str, value_m: float) -> list[HedgeOrder]:
        """Hedge this much of a currency that is being unwound, less what is on its way."""
        if not value_m and not self._permissions.dead_letters.unbooked.error_m(code):
            # It waits for another currency to offset it.
            self._flattener.note_progress(code)
        if not self._may_force(pair):
            return []
        moves = self._in_flight()[:, self._index[code]]
        rest_m = value_m + float(moves[moves * value_m < 0].sum())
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

    def _by_policy(self, policy: Policy, tables: PolicyTables, Y: Floats) -> list[HedgeOrder]:
        accruals, market, now_us = self.accruals, self._rates.tables, self._state.now_us
        certain = not self._orders.in_flight and self._suspense.is_empty
        if certain and not follow_policy(accruals, market, tables, Y, now_us):
            return []
        pairs, psi = policy.model.costs.pairs, live_costs(accruals, market, tables, now_us)
        xi, push, assumed = self._cautious_rates(policy, Y)
        accrue(accruals, market, tables, xi, push, now_us)

        due: dict[int, DueClips] = {}
        for n in np.flatnonzero(xi).tolist():
            sign, per_day, amount, _ = self._progress.item(tables.venues.numbers[n])
            value = self._orders.clip_value(pairs[n]) if per_day else math.inf
            if amount >= value and not self._orders.must_wait(pairs[n]):
                step = self._move(pairs[n], sign * value)
                due[n] = DueClips(sign, int(amount / value), step, assumed[n])

        orders = []
        wanted = clips_to_send(policy, psi, Y, due, self._exposure)
        # The largest goes first, in case the cap on orders a second keeps the others waiting.
        for n in sorted(wanted, key=lambda n: -wanted[n] * due[n].step.max()):
            if self._orders.must_wait(pair := pairs[n]):
                continue
            value, clips = self._orders.clip_value(pair), self._orders.allowed(pair, wanted[n])
            accrual = accruals[tables.venues.numbers[n]]
            accrual["amount"] = min(accrual["amount"] - clips * value, value)
            if clips:
                price = self._rates.markets[pair], self._desk.hedging.slippage_bp * BP, abs(push[n])
                orders.append(self._orders.send(pair, due[n].sign, clips, *price))
        if orders:
            xi, push, _ = self._cautious_rates(policy, Y)
            accrue(accruals, market, tables, xi, push, now_us)
        return orders

    def _cautious_rates(self, policy: Policy, Y: Floats) -> tuple[Floats, Floats, Floats]:
        """Each pair's ξ and push if just those orders in flight fill that lessen them.

        ξ is at the desk's own ψ. The third array has, for each pair, what those orders do to Y.
        """
        costs = policy.model.costs
        xi, push = policy.hedge_rates(Y, costs.psi)
        assumed = np.zeros((len(xi), len(Y)))
        if len(in_flight := self._in_flight()):
            for n in np.flatnonzero(xi):
                push_change = in_flight @ (policy.A[costs.quote[n]] - policy.A[costs.base[n]])
                assumed[n] = in_flight[push_change * xi[n] < 0].sum(axis=0)
                its_xi, its_push = policy.hedge_rates(Y + assumed[n], costs.psi)
                xi[n], push[n] = its_xi[n] if its_xi[n] * xi[n] > 0 else 0, its_push[n]
        return xi, push, assumed

    def _size_clips(self) -> None:
        for pair in self._unsized:
            self.accruals[self._numbers[pair]]["clip_m"] = self._orders.clip_m(pair)
        self._unsized = [pair for pair in self._unsized if not self._orders.clip_m(pair)]

    def _in_flight(self) -> Floats:
        """What each order would do to Y if the rest of it filled, and so the fills in question."""
        prices, doubted = self._rates.prices, self._suspense.value_m(self._rates.S, "fills")
        moves = [] if doubted is None else [doubted]
        for order in self._orders.in_flight.values():
            base, quote = legs(order.pair)
            if base in prices and quote in prices:
                value = float(order.expected - order.filled) / MILLION * prices[base]
                moves.append(self._move(order.pair, value if order.side == "buy" else -value))
        return np.array(moves).reshape(-1, len(self._index))

    def _move(self, pair: str, value: float) -> Floats:
        """What buying this value of a pair's base does to Y."""
        move, (base, quote) = np.zeros(len(self._index)), legs(pair)
        move[self._index[base]], move[self._index[quote]] = value, -value
        return move
