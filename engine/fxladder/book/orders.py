"""Hedge orders: how much may go to the venue, and each order's life until it is settled."""

import math
from decimal import Decimal

import numpy as np

from fxladder.book.complaints import Complaints
from fxladder.book.rates import Rates
from fxladder.book.rounding import TICK_SLACK
from fxladder.book.state import BookState, Order, Venue
from fxladder.desk import Desk, legs, micros
from fxladder.messages import HedgeDone, HedgeFill, HedgeOrder, LimitsInForce
from fxladder.messages.money import EXACT, plain
from fxladder.model.parameters import BP, MILLION

SECOND_US = 1_000_000
MINUTE_S = 60
MAX_ORDERS_IN_FLIGHT = 1000
FIRST_BACK_OFF_S = 1
LONGEST_BACK_OFF_S = 64


class Orders:
    def __init__(
        self,
        desk: Desk,
        state: BookState,
        rates: Rates,
        limits: LimitsInForce,
        complaints: Complaints,
    ) -> None:
        self._desk = desk
        self._state = state
        self._rates = rates
        self._limits = limits
        self._complaints = complaints
        self._patience_us = micros(desk.hedging.order_lifetime_s + desk.hedging.answer_within_s)

    @property
    def wake_us(self) -> float:
        """When an order will be overdue, or a pair may be hedged again."""
        state = self._state
        if not state.orders and not state.venues:
            return math.inf
        times_us = [order.ts_us + self._patience_us for order in state.orders.values()]
        times_us += [venue.resting_until_us for venue in state.venues.values()]
        return min([time_us for time_us in times_us if time_us > state.now_us], default=math.inf)

    def clip_value(self, pair: str) -> float:
        """In M of the reference."""
        return self._desk.clip_of(pair) * self._rates.prices[legs(pair)[0]]

    def resting(self, pair: str) -> bool:
        venue = self._state.venues.get(pair)
        return venue is not None and venue.resting_until_us > self._state.now_us

    def rest(self, pair: str, seconds: float) -> None:
        venue = self._state.venues.setdefault(pair, Venue())
        venue.resting_until_us = self._state.now_us + micros(seconds)

    def allowed(self, pair: str, clips: int) -> int:
        """How many of these clips the limits let through now."""
        state, limits, value = self._state, self._limits, self.clip_value(pair)
        if len(state.orders) >= MAX_ORDERS_IN_FLIGHT:
            return 0
        oldest_s = state.now_us // SECOND_US - MINUTE_S
        state.hedged = {second: m for second, m in state.hedged.items() if second >= oldest_s}
        if clips * value > limits.largest_order:
            detail = f"{pair} needs {clips * value:,.2f} M, and an order may have only"
            detail += f" {limits.largest_order:,.2f} M"
            self._complaints.trip("order_limit", pair, detail, lingers=True)
            clips = int(limits.largest_order / value)
        if clips * value > (left := limits.hedged_per_minute - sum(state.hedged.values())):
            detail = f"hedging has used its {limits.hedged_per_minute:,.2f} M for this minute"
            self._complaints.trip("hedge_volume_limit", None, detail, lingers=True)
            clips = max(int(left / value), 0)
        return clips

    def send(self, pair: str, sign: int, clips: int, furthest: float) -> HedgeOrder:
        """An order whose limit price is no further than this share from the mid."""
        state, market, settings = self._state, self._rates.markets[pair], self._desk.hedging
        touch = market.ask if sign > 0 else market.bid
        reach = min(abs(touch / market.mid - 1) + settings.slippage_bp * BP, furthest)
        tick = self._desk.pairs[pair].tick
        ticks = sign * math.floor(sign * market.mid * (1 + sign * reach) / tick + TICK_SLACK)
        state.orders_sent += 1
        state.count("hedge_orders")
        order = HedgeOrder(
            # Ten digits of term and nine of count fit the 20 characters that venues allow.
            id=f"{np.base_repr(state.term, 36)}-{np.base_repr(state.orders_sent, 36)}",
            pair=pair,
            side="buy" if sign > 0 else "sell",
            amount=Decimal(plain(Decimal(str(self._desk.clip_of(pair))) * MILLION * clips)),
            limit_price=Decimal(str(tick)) * max(ticks, 1),
            ts_us=state.now_us,
            expires_us=state.now_us + micros(settings.order_lifetime_s),
        )
        value, second = clips * self.clip_value(pair), state.now_us // SECOND_US
        state.orders[order.id] = Order(pair, order.side, order.amount, order.ts_us, value=value)
        state.hedged[second] = state.hedged.get(second, 0.0) + value
        return order

    def note_fill(self, fill: HedgeFill) -> None:
        order = self._state.orders.get(fill.order or "")
        if fill.order and order and (order.pair, order.side) == (fill.pair, fill.side):
            order.filled = EXACT.add(order.filled, fill.amount)
            self._close_if_settled(fill.order)

    def note_done(self, done: HedgeDone) -> None:
        state = self._state
        order = state.orders.get(done.order)
        if order is None or order.done:
            return
        # Beyond the order only fills are believed, or one wrong report would itself be hedged.
        filled = min(done.filled, order.expected)
        if (second := order.ts_us // SECOND_US) in state.hedged:
            dealt_share = float(max(filled, order.filled)) / float(order.expected)
            state.hedged[second] -= order.value * (1 - dealt_share)
        order.done, order.expected = True, filled
        self._close_if_settled(done.order)
        if done.reason == "rejected":
            self._note_rejection(order.pair)
        elif done.reason != "expired" and order.pair in state.venues:  # The venue took it.
            state.venues[order.pair].rejections = 0

    def report(self) -> None:
        state, trip = self._state, self._complaints.trip
        for order_id, order in state.orders.items():
            if order.ts_us + self._patience_us <= state.now_us:
                lacking = "all its fills" if order.done else "an answer"
                detail = f"order {order_id}, to {order.side} {order.pair}, has not had {lacking}"
                trip("unanswered_order", order_id, detail)
        for pair, venue in state.venues.items():
            # Long after its last pause, the book no longer wants to hedge in this pair.
            recent = state.now_us < venue.resting_until_us + micros(LONGEST_BACK_OFF_S)
            if recent and venue.rejections >= self._desk.hedging.back_off_after:
                detail = f"the venue has rejected {venue.rejections} orders running in {pair}"
                trip("venue_back_off", pair, detail)

    def _note_rejection(self, pair: str) -> None:
        self._state.count("hedge_rejections")
        venue = self._state.venues.setdefault(pair, Venue())
        venue.rejections += 1
        if (beyond := venue.rejections - self._desk.hedging.back_off_after) >= 0:
            self.rest(pair, min(FIRST_BACK_OFF_S * 2**beyond, LONGEST_BACK_OFF_S))

    def _close_if_settled(self, order_id: str) -> None:
        order = self._state.orders[order_id]
        if order.done and order.filled >= order.expected:
            del self._state.orders[order_id]
