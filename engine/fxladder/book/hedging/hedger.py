"""From the policy's hedge rates, the position limits and any flattening, to clips.

An order in flight may or may not have filled. Each decision assumes whichever calls for less
hedging, so such an order can hold the next one back, but never causes one.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fxladder.book.hedging.flattening import Flattener
from fxladder.book.hedging.orders import Orders
from fxladder.book.ledger.suspense import SuspenseAccount
from fxladder.book.market.rates import Rates
from fxladder.book.risk.exposure import Exposure
from fxladder.book.state import Accrual, BookState
from fxladder.desk import Desk, legs
from fxladder.desk.schema import DAY_US
from fxladder.messages import HedgeOrder
from fxladder.model.parameters import BP, MILLION, Floats
from fxladder.model.policy import Policy

MIN_WAKE_US = 10_000
MAX_CLIPS_ACCRUED = 1_000_000
MAX_SIZING_TURNS = 200
FORCED_ORDER_PAUSE_S = 1.0  # Else one that goes unfilled would be sent again at once, for ever.
WIDEST_FORCED_IN_JUMPS = 4  # From the mid to the touch. Beyond that the quote is no market.


class _Due(NamedTuple):
    """A pair's accrued clips, what one does to Y, and what orders in flight are assumed to do."""

    sign: int
    clips: int
    step: Floats
    assumed: Floats


class Hedger:
    def __init__(
        self,
        desk: Desk,
        state: BookState,
        rates: Rates,
        orders: Orders,
        exposure: Exposure,
        suspense: SuspenseAccount,
        flattener: Flattener,
    ) -> None:
        self._desk = desk
        self._state = state
        self._rates = rates
        self._orders = orders
        self._exposure = exposure
        self._suspense = suspense
        self._flattener = flattener
        self._index = {code: i for i, code in enumerate(desk.codes)}

    @property
    def wake_us(self) -> float:
        """When the next clip will have built up, or an order or a pause will need a look."""
        state, wake_us = self._state, self._orders.wake_us
        for pair, accrual in state.accruals.items():
            if (missing := self._orders.clip_value(pair) - accrual.amount) > 0:
                wait_us = max(MIN_WAKE_US, missing / accrual.per_day * DAY_US)
                wake_us = min(wake_us, state.now_us + wait_us)
        return wake_us

    def pause(self) -> None:
        self._state.accruals.clear()

    def hedge(
        self, policy: Policy, Y: Floats, halted: Callable[[str], bool], *, over_a_limit: bool
    ) -> list[HedgeOrder]:
        """The orders due now, at the booked inventory `Y`."""
        orders: list[HedgeOrder] = []
        for code in self._exposure.excess(Y) if over_a_limit else ():
            orders += self._back_within_limit(code, Y, policy, halted)
        if not self._state.flattening:
            return orders + self._by_policy(policy, Y, halted)
        for code, (pair, value_m) in self._flattener.wanted(Y).items():
            orders += self._toward_zero(code, pair, value_m, halted)
        takes_over = self._flattener.takes_over
        return orders + self._by_policy(policy, Y, lambda pair: halted(pair) or takes_over(pair))

    def zone(self, policy: Policy, Y: Floats) -> dict[str, float]:
        """Each pair's push as a multiple of its ψ: within ±1 inside the internalisation zone."""
        costs = policy.model.costs
        live = [self._half_spread(pair) for pair in costs.pairs]
        psi = np.maximum(costs.psi, [0 if half == math.inf else half for half in live])
        xi, push = policy.hedge_rates(Y, psi)
        ratios = zip(costs.pairs, xi.tolist(), (push / np.maximum(psi, 1e-9)).tolist(), strict=True)
        # The safeguard keeps some pairs inside although their push is beyond ψ.
        return {pair: round(r if rate else min(max(r, -1.0), 1.0), 3) for pair, rate, r in ratios}

    def _back_within_limit(
        self, code: str, Y: Floats, policy: Policy, halted: Callable[[str], bool]
    ) -> list[HedgeOrder]:
        """Hedge a currency's excess in its source pair, whatever the policy says."""
        pair, i = self._desk.source_of(code), self._index[code]
        if pair not in policy.model.costs.pairs or not self._may_force(pair, halted):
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

    def _toward_zero(
        self, code: str, pair: str, value_m: float, halted: Callable[[str], bool]
    ) -> list[HedgeOrder]:
        """Hedge this much of a currency that is being flattened, less what is on its way."""
        if not self._may_force(pair, halted):
            return []
        moves = self._in_flight()[:, self._index[code]]
        rest_m = value_m + float(moves[moves * value_m < 0].sum())
        if rest_m * value_m <= 0 or not (clips := self._flattener.clips_in(pair, rest_m)):
            return []
        orders = self._force(code, pair, clips, long=value_m > 0)
        self._flattener.note_attempt(code, pair, sent=bool(orders))
        return orders

    def _may_force(self, pair: str, halted: Callable[[str], bool]) -> bool:
        widest = WIDEST_FORCED_IN_JUMPS * self._desk.jump_bp_of(pair) * BP
        return not self._orders.must_wait(pair) and self._cost_now(pair, halted) <= widest

    def _force(self, code: str, pair: str, clips: int, *, long: bool) -> list[HedgeOrder]:
        sign = -1 if long == (code == legs(pair)[0]) else 1
        clips = self._orders.allowed(pair, clips)
        self._orders.rest(pair, FORCED_ORDER_PAUSE_S)
        return [self._orders.send(pair, sign, clips)] if clips else []

    def _by_policy(
        self, policy: Policy, Y: Floats, halted: Callable[[str], bool]
    ) -> list[HedgeOrder]:
        costs = policy.model.costs
        # A live spread only widens the zone, so most steps end here.
        if policy.in_zone(Y):
            self.pause()
            return []
        psi = np.maximum(costs.psi, [self._cost_now(pair, halted) for pair in costs.pairs])
        xi, push, assumed = self._cautious_rates(policy, Y, psi)
        self._accrue(costs.pairs, xi)

        accruals = self._state.accruals
        due: dict[int, _Due] = {}
        for pair, accrual in accruals.items():
            value, n = self._orders.clip_value(pair), costs.pairs.index(pair)
            if accrual.amount >= value and not self._orders.must_wait(pair):
                step = self._move(pair, accrual.sign * value)
                due[n] = _Due(accrual.sign, int(accrual.amount / value), step, assumed[n])

        orders = []
        wanted = _clips_to_send(policy, psi, Y, due, self._exposure)
        # The largest goes first, in case the cap on orders a second keeps the others waiting.
        for n in sorted(wanted, key=lambda n: -wanted[n] * due[n].step.max()):
            if self._orders.must_wait(pair := costs.pairs[n]):
                continue
            value, clips = self._orders.clip_value(pair), self._orders.allowed(pair, wanted[n])
            accruals[pair].amount = min(accruals[pair].amount - clips * value, value)
            if clips:
                orders.append(self._orders.send(pair, due[n].sign, clips, abs(push[n])))
        if orders:
            self._accrue(costs.pairs, self._cautious_rates(policy, Y, psi)[0])
        return orders

    def _cautious_rates(
        self, policy: Policy, Y: Floats, psi: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Each pair's ξ and push if just those orders in flight fill that lessen them.

        The third array has, for each pair, what those orders do to Y.
        """
        xi, push = policy.hedge_rates(Y, psi)
        costs, assumed = policy.model.costs, np.zeros((len(xi), len(Y)))
        if len(in_flight := self._in_flight()):
            for n in np.flatnonzero(xi):
                push_change = in_flight @ (policy.A[costs.quote[n]] - policy.A[costs.base[n]])
                assumed[n] = in_flight[push_change * xi[n] < 0].sum(axis=0)
                its_xi, its_push = policy.hedge_rates(Y + assumed[n], psi)
                xi[n], push[n] = its_xi[n] if its_xi[n] * xi[n] > 0 else 0, its_push[n]
        return xi, push, assumed

    def _accrue(self, pairs: list[str], xi: Floats) -> None:
        """Add up the old rates until now, and go on at `xi`: afresh where it is zero or turns."""
        now_us, before = self._state.now_us, self._state.accruals
        self._state.accruals = {}
        for pair, rate in zip(pairs, xi.tolist(), strict=True):
            if rate:
                sign, old, amount = (1 if rate > 0 else -1), before.get(pair), 0.0
                if old and old.sign == sign:
                    amount = old.amount + old.per_day * (now_us - old.ts_us) / DAY_US
                    amount = min(amount, MAX_CLIPS_ACCRUED * self._orders.clip_value(pair))
                self._state.accruals[pair] = Accrual(sign, abs(rate), amount, now_us)

    def _in_flight(self) -> Floats:
        """What each order would do to Y if the rest of it filled, and so the fills in question."""
        prices, doubted = self._rates.prices, self._suspense.value_m(self._rates.S, "fills")
        moves = [] if doubted is None else [doubted]
        for order in self._state.orders.values():
            base, quote = legs(order.pair)
            if base in prices and quote in prices:
                value = float(order.expected - order.filled) / MILLION * prices[base]
                moves.append(self._move(order.pair, value if order.side == "buy" else -value))
        return np.array(moves).reshape(-1, len(self._index))

    def _cost_now(self, pair: str, halted: Callable[[str], bool]) -> float:
        """The live half-spread, or infinity if the pair may not be hedged now."""
        return math.inf if halted(pair) or self._orders.resting(pair) else self._half_spread(pair)

    def _half_spread(self, pair: str) -> float:
        fresh = self._rates.is_fresh(pair, self._state.now_us)
        return self._rates.markets[pair].half_spread if fresh else math.inf

    def _move(self, pair: str, value: float) -> Floats:
        """What buying this value of a pair's base does to Y."""
        move, (base, quote) = np.zeros(len(self._index)), legs(pair)
        move[self._index[base]], move[self._index[quote]] = value, -value
        return move


def _clips_to_send(
    policy: Policy, psi: Floats, Y: Floats, due: dict[int, _Due], exposure: Exposure
) -> dict[int, int]:
    """How many of its due clips each pair sends, by its index among the hedged pairs.

    Pairs hedge the same risk. One that went all the way alone would do the others' share too, and
    have to deal it back after them. So they take turns: the most urgent goes a quarter of its way.
    """
    sent, going = dict.fromkeys(due, 0), list(due)

    def urge(m: int, Y: Floats) -> float:
        return float(due[m].sign * policy.hedge_rates(Y + due[m].assumed, psi)[0][m])

    def too_far(more: int) -> bool:
        """Whether pair `n` would pass a limit or enter the zone, or any want its clips back."""
        move = more * due[n].step
        receive, pay = int(move.argmax()), int(move.argmin())
        if any(move.max() > exposure.headroom(y, receive, pay)[0] for y in (Y, Y + due[n].assumed)):
            return True
        return urge(n, Y + move) <= 0 or any(urge(m, Y + move) < 0 for m in due if sent[m])

    for _turn in range(MAX_SIZING_TURNS):
        if not going:
            break
        _, n = max((urge(m, Y), m) for m in going)
        room = bisect_left(range(1, due[n].clips - sent[n] + 1), True, key=too_far)
        clips = math.ceil(room / 4)
        sent[n] += clips
        Y = Y + clips * due[n].step
        if clips == room:
            going.remove(n)
    return sent
