"""Hedge orders, each tracked until it is settled, and the health of each pair's venue."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
from msgspec import Struct

from fxladder.book.hedging.throttle import Throttle
from fxladder.book.part import Handler, Part, PartState
from fxladder.book.quoting.rounding import TICK_SLACK
from fxladder.book.risk.alarms import Alarms
from fxladder.book.risk.controls import listed
from fxladder.desk import Desk, legs, micros
from fxladder.market.rates import Market, Rates
from fxladder.messages import Command, HedgeDone, HedgeFill, HedgeOrder, Refusal
from fxladder.messages.money import EXACT, minor_units, plain
from fxladder.model.parameters import MILLION

MAX_ORDERS_IN_FLIGHT = 1000  # Orders are stored in each checkpoint, which must fit one record.
LEAST_USEFUL_FILL = 0.05  # As a share of the order. A smaller fill counts as a rejection.
FIRST_BACK_OFF_S = 1
LONGEST_BACK_OFF_S = 64


class Order(Struct):
    """A hedge order in flight. `expected` is its amount or, once done, the amount filled."""

    pair: str
    side: str
    expected: Decimal
    ts_us: int
    filled: Decimal = Decimal(0)
    done: bool = False
    value: float = 0.0  # In M of the reference, when it was sent.
    useful: bool = True  # False if it ended with less than `LEAST_USEFUL_FILL` filled.


class VenueHealth(Struct):
    """A pair's count of consecutive unfilled orders, and the end of any pause in its hedging."""

    rejections: int = 0
    resting_until_us: int = 0

    @property
    def forgotten_us(self) -> int:
        """When the back-off alarm ends: so long after the last pause, no hedge is still wanted."""
        return self.resting_until_us + micros(LONGEST_BACK_OFF_S)


@dataclass
class OrderState(PartState):
    orders: dict[str, Order] = field(default_factory=dict)
    orders_sent: int = 0
    venues: dict[str, VenueHealth] = field(default_factory=dict)
    clips: dict[str, float] = field(default_factory=dict)  # Sized at the base's first live price.

    def begin_term(self, now_us: int) -> None:
        super().begin_term(now_us)
        self.orders_sent, self.clips = 0, {}

    def step_clock(self, step_us: int) -> None:
        super().step_clock(step_us)
        for order in self.orders.values():
            order.ts_us += step_us
        for venue in self.venues.values():
            venue.resting_until_us += step_us


class Orders(Part):
    def __init__(
        self,
        desk: Desk,
        state: OrderState,
        rates: Rates,
        throttle: Throttle,
        alarms: Alarms,
    ) -> None:
        self._desk = desk
        self._state = state
        self._rates = rates
        self._throttle = throttle
        self._alarms = alarms
        self._patience_us = micros(desk.hedging.order_lifetime_s + desk.hedging.answer_within_s)
        valued = desk.opening_prices()
        self._clips = {pair: desk.clip_of(pair) for pair in desk.pairs if legs(pair)[0] in valued}

    @property
    def in_flight(self) -> Mapping[str, Order]:
        return self._state.orders

    @property
    def wake_us(self) -> float:
        """When an order will be overdue, or a pair may be hedged again."""
        state, next_order_us = self._state, self._throttle.next_order_us
        if not state.orders and not state.venues and not next_order_us:
            return math.inf
        times_us = [next_order_us, *(o.ts_us + self._patience_us for o in state.orders.values())]
        times_us += [venue.resting_until_us for venue in state.venues.values()]
        return min([time_us for time_us in times_us if time_us > state.now_us], default=math.inf)

    @property
    def calm_until_us(self) -> float:
        ends_us = (v.forgotten_us for pair, v in self._state.venues.items() if self.failing(pair))
        return min([us for us in ends_us if us > self._state.now_us], default=math.inf)

    def clip_m(self, pair: str) -> float:
        """A pair's clip in millions of the base, or 0 until the price that sizes it arrives."""
        clip, prices = self._clips.get(pair) or self._state.clips.get(pair), self._rates.prices
        if clip is None and legs(pair)[0] in prices:
            clip = self._state.clips[pair] = self._desk.clip_of(pair, prices)
        return clip or 0.0

    def clip_value(self, pair: str) -> float:
        """A pair's clip in M of the reference."""
        return self.clip_m(pair) * self._rates.prices[legs(pair)[0]]

    def resting_pairs(self) -> list[str]:
        return [pair for pair in self._state.venues if self.resting(pair)]

    def resting(self, pair: str) -> bool:
        venue = self._state.venues.get(pair)
        return venue is not None and venue.resting_until_us > self._state.now_us

    def rest(self, pair: str, seconds: float) -> None:
        venue = self._state.venues.setdefault(pair, VenueHealth())
        venue.resting_until_us = max(venue.resting_until_us, self._state.now_us + micros(seconds))

    def failing(self, pair: str) -> bool:
        """Whether the pair's orders keep coming back unfilled."""
        venue = self._state.venues.get(pair)
        return venue is not None and venue.rejections >= self._desk.hedging.back_off_after

    def overdue(self) -> dict[str, Order]:
        sent_by_us = self._state.now_us - self._patience_us
        return {i: order for i, order in self._state.orders.items() if order.ts_us <= sent_by_us}

    def must_wait(self, pair: str) -> bool:
        """Whether too many orders are in flight, or were sent in the last second."""
        orders = self._state.orders.values()
        most = 1 if self.failing(pair) else self._desk.hedging.orders_in_flight
        return (
            self._throttle.next_order_us > self._state.now_us
            or len(orders) >= MAX_ORDERS_IN_FLIGHT
            or sum(order.pair == pair for order in orders) >= most
        )

    def waiting_pairs(self) -> list[str]:
        """The pairs that `must_wait`."""
        orders = self._state.orders
        all_wait = (
            self._throttle.next_order_us > self._state.now_us or len(orders) >= MAX_ORDERS_IN_FLIGHT
        )
        pairs = self._desk.pairs if all_wait else {order.pair for order in orders.values()}
        return [pair for pair in pairs if all_wait or self.must_wait(pair)]

    def allowed(self, pair: str, clips: int) -> int:
        return self._throttle.allowed(pair, clips, self.clip_value(pair))

    def send(
        self, pair: str, sign: int, clips: int, market: Market, slippage: float, furthest: float
    ) -> HedgeOrder:
        """Create and record a hedge order.

        Its limit is `slippage` past the touch, at most `furthest` from the mid, but never short of
        the touch.
        """
        state, settings = self._state, self._desk.hedging
        touch, tick = market.ask if sign > 0 else market.bid, self._desk.pairs[pair].tick
        reach = min(abs(touch / market.mid - 1) + slippage, furthest)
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
            amount=Decimal(plain(Decimal(str(self.clip_m(pair))) * MILLION * clips)),
            limit_price=Decimal(str(tick)) * max(ticks, 1),
            ts_us=state.now_us,
            expires_us=state.now_us + micros(settings.order_lifetime_s),
        )
        value = clips * self.clip_value(pair)
        state.orders[order.id] = Order(pair, order.side, order.amount, order.ts_us, value=value)
        self._throttle.charge(order.ts_us, value)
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
        # Cap the reported amount at the order's, or one wrong report would itself be hedged.
        filled = min(done.filled, order.expected)
        dealt_share = float(max(filled, order.filled)) / float(order.expected)
        self._throttle.refund(order.ts_us, order.value * (1 - dealt_share))
        if done.reason == "rejected":
            self._state.count("hedge_rejections")
        order.done, order.expected = True, filled
        order.useful = dealt_share >= LEAST_USEFUL_FILL
        if not order.useful:
            self._note_empty_answer(order.pair)
        self._close_if_settled(done.order)

    def commands(self) -> dict[str, Handler]:
        return {"settle": self._settle}

    def _settle(self, command: Command) -> str:
        """Stop waiting for orders. Only fills move balances, so a late fill is still booked."""
        in_flight, overdue = self._state.orders, self.overdue() if command.overdue else {}
        # Settling an order that was reported filled would hedge twice, so that needs its id.
        settled = [order_id for order_id, order in overdue.items() if not order.done]
        if command.order and command.order in in_flight and command.order not in settled:
            settled.append(command.order)
        if overdue and not settled:
            detail = f"book the reported fills of {listed(list(overdue))}, or settle each by its id"
            raise Refusal("fills_missing", detail)
        if not settled:
            raise Refusal("none_overdue" if command.overdue else "unknown_order", "")
        for order_id in settled:
            del in_flight[order_id]
        return f"the book no longer waits for {listed(settled)} ({len(in_flight)} left in flight)"

    def report(self) -> bool:
        state, trip, overdue = self._state, self._alarms.trip, self.overdue()
        # Raise one alarm for each pair. Its other overdue orders trip quietly.
        alarmed = {
            o.pair for i, o in overdue.items() if f"unanswered_order:{i}" in self._alarms.standing
        }
        for order_id, order in overdue.items():
            lacking = "all its fills" if order.done else "an answer"
            detail = f"order {order_id}, to {order.side} {order.pair}, has not had {lacking}"
            trip("unanswered_order", order_id, detail, quietly=order.pair in alarmed)
            alarmed.add(order.pair)
        for pair, venue in state.venues.items():
            if state.now_us < venue.forgotten_us and self.failing(pair):
                detail = f"{venue.rejections} orders running in {pair} have come back unfilled"
                trip("venue_back_off", pair, detail)
        return False

    def _shared_out(self, fill: HedgeFill, orders: dict[str, Order]) -> dict[str, Decimal]:
        """Share a fill that names no order among `orders`.

        The fill goes to an order that it completes, or else to the oldest orders first. A fill
        larger than all their remainders together is a manual hedge, and goes to none.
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
        venue = self._state.venues.setdefault(pair, VenueHealth())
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
