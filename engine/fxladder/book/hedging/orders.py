"""Hedge orders: each one's life until it is settled, and the health of the venue that gets them."""

import math
from decimal import Decimal

import numpy as np

from fxladder.book.hedging.throttle import Throttle
from fxladder.book.market.rates import Rates
from fxladder.book.quoting.rounding import TICK_SLACK
from fxladder.book.risk.alarms import Complaints
from fxladder.book.state import BookState, Order, Venue
from fxladder.desk import Desk, legs, micros
from fxladder.messages import HedgeDone, HedgeFill, HedgeOrder
from fxladder.messages.money import EXACT, minor_units, plain
from fxladder.model.parameters import BP, MILLION

MAX_ORDERS_IN_FLIGHT = 1000  # Each waits in every checkpoint, which must fit in one record.
LEAST_USEFUL_FILL = 0.05  # Of an order. With less, risk has not fallen.
FIRST_BACK_OFF_S = 1
LONGEST_BACK_OFF_S = 64


class Orders:
    def __init__(
        self,
        desk: Desk,
        state: BookState,
        rates: Rates,
        throttle: Throttle,
        complaints: Complaints,
    ) -> None:
        self._desk = desk
        self._state = state
        self._rates = rates
        self._throttle = throttle
        self._complaints = complaints
        self._patience_us = micros(desk.hedging.order_lifetime_s + desk.hedging.answer_within_s)
        valued = desk.opening_prices()
        self._clips = {pair: desk.clip_of(pair) for pair in desk.pairs if legs(pair)[0] in valued}

    @property
    def wake_us(self) -> float:
        """When an order will be overdue, or a pair may be hedged again."""
        state, next_order_us = self._state, self._throttle.next_order_us
        if not state.orders and not state.venues and not next_order_us:
            return math.inf
        times_us = [next_order_us, *(o.ts_us + self._patience_us for o in state.orders.values())]
        times_us += [venue.resting_until_us for venue in state.venues.values()]
        return min([time_us for time_us in times_us if time_us > state.now_us], default=math.inf)

    def clip_value(self, pair: str) -> float:
        """In M of the reference."""
        return self._clip(pair) * self._rates.prices[legs(pair)[0]]

    def resting(self, pair: str) -> bool:
        venue = self._state.venues.get(pair)
        return venue is not None and venue.resting_until_us > self._state.now_us

    def rest(self, pair: str, seconds: float) -> None:
        venue = self._state.venues.setdefault(pair, Venue())
        venue.resting_until_us = max(venue.resting_until_us, self._state.now_us + micros(seconds))

    def failing(self, pair: str) -> bool:
        """Whether the pair's orders keep coming back empty."""
        venue = self._state.venues.get(pair)
        return venue is not None and venue.rejections >= self._desk.hedging.back_off_after

    def overdue(self) -> dict[str, Order]:
        sent_by_us = self._state.now_us - self._patience_us
        return {i: order for i, order in self._state.orders.items() if order.ts_us <= sent_by_us}

    def must_wait(self, pair: str) -> bool:
        """Whether too many orders are in flight, or have gone in the last second."""
        orders = self._state.orders.values()
        most = 1 if self.failing(pair) else self._desk.hedging.orders_in_flight
        return (
            self._throttle.next_order_us > self._state.now_us
            or len(orders) >= MAX_ORDERS_IN_FLIGHT
            or sum(order.pair == pair for order in orders) >= most
        )

    def allowed(self, pair: str, clips: int) -> int:
        return self._throttle.allowed(pair, clips, self.clip_value(pair))

    def send(self, pair: str, sign: int, clips: int, furthest: float = math.inf) -> HedgeOrder:
        """An order that reaches the touch, and goes past it only within `furthest` of the mid."""
        state, market, settings = self._state, self._rates.markets[pair], self._desk.hedging
        touch, tick = market.ask if sign > 0 else market.bid, self._desk.pairs[pair].tick
        reach = min(abs(touch / market.mid - 1) + settings.slippage_bp * BP, furthest)
        ticks = sign * max(
            math.floor(sign * market.mid * (1 + sign * reach) / tick + TICK_SLACK),
            math.ceil(sign * touch / tick - TICK_SLACK),
        )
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
        value = clips * self.clip_value(pair)
        state.orders[order.id] = Order(pair, order.side, order.amount, order.ts_us, value=value)
        self._throttle.charge(state.orders[order.id])
        return order

    def asked_for(self, fill: HedgeFill) -> bool:
        order = self._state.orders.get(fill.order or "")
        alike = order and (order.pair, order.side) == (fill.pair, fill.side)
        return bool(order and alike and EXACT.add(order.filled, fill.amount) <= order.expected)

    def note_fill(self, fill: HedgeFill) -> None:
        orders = self._state.orders
        alike = {i: o for i, o in orders.items() if (o.pair, o.side) == (fill.pair, fill.side)}
        shares = {fill.order: fill.amount} if fill.order else self._shared_out(fill, alike)
        for order_id in [order_id for order_id in shares if order_id in alike]:
            orders[order_id].filled = EXACT.add(orders[order_id].filled, shares[order_id])
            self._close_if_settled(order_id)

    def note_done(self, done: HedgeDone) -> None:
        order = self._state.orders.get(done.order)
        if order is None or order.done:
            return
        # Beyond the order only fills are believed, or one wrong report would itself be hedged.
        filled = min(done.filled, order.expected)
        dealt_share = float(max(filled, order.filled)) / float(order.expected)
        self._throttle.refund(order, 1 - dealt_share)
        if done.reason == "rejected":
            self._state.count("hedge_rejections")
        order.done, order.expected = True, filled
        order.useful = dealt_share >= LEAST_USEFUL_FILL
        if not order.useful:
            self._note_empty_answer(order.pair)
        self._close_if_settled(done.order)

    def report(self) -> None:
        state, trip, overdue = self._state, self._complaints.trip, self.overdue()
        # A silent venue is one alarm for each pair, although each order is named among the trips.
        alarmed = {o.pair for i, o in overdue.items() if f"unanswered_order:{i}" in state.tripped}
        for order_id, order in overdue.items():
            lacking = "all its fills" if order.done else "an answer"
            detail = f"order {order_id}, to {order.side} {order.pair}, has not had {lacking}"
            trip("unanswered_order", order_id, detail, quietly=order.pair in alarmed)
            alarmed.add(order.pair)
        for pair, venue in state.venues.items():
            # Long after its last pause, the book no longer wants to hedge in this pair.
            recent = state.now_us < venue.resting_until_us + micros(LONGEST_BACK_OFF_S)
            if recent and self.failing(pair):
                detail = f"{venue.rejections} orders running in {pair} have come back unfilled"
                trip("venue_back_off", pair, detail)

    def _clip(self, pair: str) -> float:
        return self._clips.get(pair) or self._desk.clip_of(pair, self._rates.prices)

    def _shared_out(self, fill: HedgeFill, orders: dict[str, Order]) -> dict[str, Decimal]:
        """A fill that names no order goes to one that it completes, else to the oldest first.

        One that is more than all of them lack is somebody's own hedge, and goes to none.
        """
        unit, rest, shares = self._minor_unit(fill.pair), fill.amount, {}
        for order_id, order in orders.items():
            lacking = EXACT.subtract(order.expected, order.filled)
            if EXACT.subtract(lacking, fill.amount).copy_abs() <= unit:
                return {order_id: fill.amount}
            shares[order_id] = min(lacking, rest)
            rest = EXACT.subtract(rest, shares[order_id])
        return shares if rest <= unit else {}

    def _note_empty_answer(self, pair: str) -> None:
        venue = self._state.venues.setdefault(pair, Venue())
        venue.rejections += 1
        if (beyond := venue.rejections - self._desk.hedging.back_off_after) >= 0:
            self.rest(pair, min(FIRST_BACK_OFF_S * 2**beyond, LONGEST_BACK_OFF_S))

    def _close_if_settled(self, order_id: str) -> None:
        state, order = self._state, self._state.orders[order_id]
        if EXACT.add(order.filled, self._minor_unit(order.pair)) >= order.expected:
            del state.orders[order_id]
            if order.useful and order.pair in state.venues:
                state.venues[order.pair].rejections = 0

    def _minor_unit(self, pair: str) -> Decimal:
        return Decimal(1).scaleb(-minor_units(legs(pair)[0], self._desk))
