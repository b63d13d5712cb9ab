"""From the policy's hedge rates to orders, and the orders' life until they are settled."""

import math
from bisect import bisect_left
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from fxladder.book.rates import Rates
from fxladder.book.rounding import TICK_SLACK
from fxladder.book.state import Accrual, BookState, Order
from fxladder.desk import Desk, legs, micros
from fxladder.messages import HedgeDone, HedgeFill, HedgeOrder
from fxladder.messages.money import EXACT, plain
from fxladder.model.parameters import BP, MILLION, Floats
from fxladder.model.policy import Policy

DAY_US = 86_400_000_000
MIN_WAKE_US = 10_000
MAX_ORDERS_IN_FLIGHT = 1000
MAX_CLIPS_ACCRUED = 1_000_000
MAX_RATE_PER_DAY = 1e18  # A tiny η or φ can overflow the policy's rate.
MAX_SIZING_TURNS = 200


class _Due(NamedTuple):
    """The whole clips that a pair has accrued, and what one of them does to Y."""

    sign: int
    clips: int
    step: Floats


class Hedger:
    def __init__(self, desk: Desk, state: BookState, rates: Rates) -> None:
        self._desk = desk
        self._state = state
        self._rates = rates
        self._index = {code: i for i, code in enumerate(desk.codes)}

    @property
    def wake_us(self) -> float:
        """When the next clip will have built up."""
        waits_us = [
            max(MIN_WAKE_US, missing / accrual.per_day * DAY_US)
            for pair, accrual in self._state.accruals.items()
            if (missing := self._clip_value(pair) - accrual.amount) > 0
        ]
        return self._state.now_us + min(waits_us, default=math.inf)

    def note_fill(self, fill: HedgeFill) -> None:
        order = self._state.orders.get(fill.order or "")
        if fill.order and order and (order.pair, order.side) == (fill.pair, fill.side):
            order.filled = EXACT.add(order.filled, fill.amount)
            self._close_if_settled(fill.order)

    def note_done(self, done: HedgeDone) -> None:
        order = self._state.orders.get(done.order)
        if order and not order.done:
            # Beyond the order only fills are believed, or one wrong report would itself be hedged.
            order.done, order.expected = True, min(done.filled, order.expected)
            self._close_if_settled(done.order)

    def pause(self) -> None:
        self._state.accruals.clear()

    def hedge(self, policy: Policy, Y: Floats, halted: Callable[[str], bool]) -> list[HedgeOrder]:
        """The orders due now, at the booked inventory `Y`."""
        Y, costs = self._with_orders_filled(Y), policy.model.costs
        # A live spread only widens the zone, so most steps end here.
        if not any(policy.hedge_rates(Y, costs.psi)[0].tolist()):
            self.pause()
            return []
        half_spreads = [math.inf if halted(p) else self._half_spread(p) for p in costs.pairs]
        psi = np.maximum(costs.psi, half_spreads)
        xi, push = policy.hedge_rates(Y, psi)
        self._accrue(costs.pairs, xi)

        accruals, room = self._state.accruals, MAX_ORDERS_IN_FLIGHT - len(self._state.orders)
        due: dict[int, _Due] = {}
        for pair, accrual in accruals.items():
            value = self._clip_value(pair)
            if accrual.amount >= value and len(due) < room:
                step = self._move(pair, accrual.sign * value)
                due[costs.pairs.index(pair)] = _Due(accrual.sign, int(accrual.amount / value), step)

        orders = []
        for n, clips in _clips_to_send(policy, psi, Y, due).items():
            pair = costs.pairs[n]
            value = self._clip_value(pair)
            accruals[pair].amount = min(accruals[pair].amount - clips * value, value)
            if clips:
                orders.append(self._order(pair, due[n].sign, clips, abs(push[n])))
                Y = Y + clips * due[n].step
        if orders:
            self._accrue(costs.pairs, policy.hedge_rates(Y, psi)[0])
        return orders

    def _accrue(self, pairs: list[str], xi: Floats) -> None:
        """Add up the old rates until now, and go on at `xi`: afresh where it is zero or turns."""
        now_us, before = self._state.now_us, self._state.accruals
        self._state.accruals = {}
        for pair, rate in zip(pairs, xi.tolist(), strict=True):
            if rate:
                sign, old, amount = (1 if rate > 0 else -1), before.get(pair), 0.0
                if old and old.sign == sign:
                    amount = old.amount + old.per_day * (now_us - old.ts_us) / DAY_US
                    amount = min(amount, MAX_CLIPS_ACCRUED * self._clip_value(pair))
                per_day = min(abs(rate), MAX_RATE_PER_DAY)
                self._state.accruals[pair] = Accrual(sign, per_day, amount, now_us)

    def _order(self, pair: str, sign: int, clips: int, push: float) -> HedgeOrder:
        state, market, settings = self._state, self._rates.markets[pair], self._desk.hedging
        touch = market.ask if sign > 0 else market.bid
        reach = min(abs(touch / market.mid - 1) + settings.slippage_bp * BP, push)
        tick = self._desk.pairs[pair].tick
        ticks = sign * math.floor(sign * market.mid * (1 + sign * reach) / tick + TICK_SLACK)
        state.orders_sent += 1
        state.count("hedge_orders")
        order = HedgeOrder(
            # Ten digits of term and nine of count fit the 20 characters that venues allow.
            id=f"{np.base_repr(state.term, 36)}-{np.base_repr(state.orders_sent, 36)}",
            pair=pair,
            side="buy" if sign > 0 else "sell",
            amount=Decimal(plain(Decimal(str(self._clip(pair))) * MILLION * clips)),
            limit_price=Decimal(str(tick)) * max(ticks, 1),
            ts_us=state.now_us,
            expires_us=state.now_us + micros(settings.order_lifetime_s),
        )
        state.orders[order.id] = Order(pair, order.side, order.amount, order.ts_us)
        return order

    def _with_orders_filled(self, Y: Floats) -> Floats:
        prices = self._rates.prices
        for order in self._state.orders.values():
            base, quote = legs(order.pair)
            if order.filled < order.expected and base in prices and quote in prices:
                value = float(order.expected - order.filled) / MILLION * prices[base]
                Y = Y + self._move(order.pair, value if order.side == "buy" else -value)
        return Y

    def _close_if_settled(self, order_id: str) -> None:
        order = self._state.orders[order_id]
        if order.done and order.filled >= order.expected:
            del self._state.orders[order_id]

    def _half_spread(self, pair: str) -> float:
        market = self._rates.markets.get(pair)
        if market is None or market.fresh_until_us <= self._state.now_us:
            return math.inf
        return (market.ask - market.bid) / 2 / market.mid

    def _move(self, pair: str, value: float) -> Floats:
        """What buying this value of a pair's base does to Y."""
        move, (base, quote) = np.zeros(len(self._index)), legs(pair)
        move[self._index[base]], move[self._index[quote]] = value, -value
        return move

    def _clip(self, pair: str) -> float:
        return self._desk.pairs[pair].clip or self._desk.hedging.clip

    def _clip_value(self, pair: str) -> float:
        return self._clip(pair) * self._rates.prices[legs(pair)[0]]


def _clips_to_send(policy: Policy, psi: Floats, Y: Floats, due: dict[int, _Due]) -> dict[int, int]:
    """How many of its due clips each pair sends, by its index among the hedged pairs.

    Pairs hedge the same risk. One that went all the way alone would do the others' share too, and
    have to deal it back after them. So they take turns: the most urgent goes a quarter of its way.
    """
    sent, going = dict.fromkeys(due, 0), list(due)

    def too_far(more: int) -> bool:
        """Whether pair `n` would enter the zone, or any pair would want its clips back."""
        xi, _ = policy.hedge_rates(Y + more * due[n].step, psi)
        return due[n].sign * xi[n] <= 0 or any(due[m].sign * xi[m] < 0 for m in due if sent[m])

    for _turn in range(MAX_SIZING_TURNS):
        if not going:
            break
        xi, _ = policy.hedge_rates(Y, psi)
        _, n = max((due[m].sign * xi[m], m) for m in going)
        room = bisect_left(range(1, due[n].clips - sent[n] + 1), True, key=too_far)
        clips = math.ceil(room / 4)
        sent[n] += clips
        Y = Y + clips * due[n].step
        if clips == room:
            going.remove(n)
    return sent
