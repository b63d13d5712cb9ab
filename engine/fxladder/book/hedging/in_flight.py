"""The effect of orders in flight on the position, as a table for the compiled rules.

An order in flight may or may not have filled. Each decision assumes whichever calls for less
hedging, so the order can delay another but never cause one. Fills in question count likewise.
"""

from typing import NamedTuple

import numpy as np

from fxladder.book.hedging.orders import MAX_ORDERS_IN_FLIGHT, Orders
from fxladder.book.ledger.suspense import SuspenseAccount
from fxladder.compiling import Rows, columns, compiled
from fxladder.desk import Desk, legs
from fxladder.market.rates import Rates
from fxladder.model.parameters import MILLION, Floats

ORDER = columns(base=int, quote=int, bought_m=float)  # In millions of the base; below 0 to sell.
COUNTS = columns(orders=int, doubted=int)  # `doubted` is 1 if any fill is in question.


class InFlightTables(NamedTuple):
    orders: Rows
    doubted_m: Floats  # The fills in question, in millions of each currency.
    counts: Rows  # One row.


@compiled
def moves_of(in_flight: InFlightTables, S: Floats) -> Floats:
    """Possible changes to Y: a row for any fills in question, then one for each order."""
    counts = in_flight.counts[0]
    moves = np.zeros((counts.doubted + counts.orders, len(S)))
    for i in range(len(S) * counts.doubted):
        moves[0, i] = in_flight.doubted_m[i] * S[i]
    for n in range(counts.orders):
        order, move = in_flight.orders[n], moves[counts.doubted + n]
        if S[order.quote]:
            move[order.base] = order.bought_m * S[order.base]
            move[order.quote] = -move[order.base]
    return moves


@compiled
def net_of_offsets(moves: Floats, i: int, held: float) -> float:
    """What is left of an amount of currency i, if every move that would reduce it fills."""
    offsets = 0.0
    for move in moves:
        offsets += move[i] if move[i] * held < 0 else 0.0
    return held + offsets


class InFlight:
    def __init__(self, desk: Desk, rates: Rates, orders: Orders, suspense: SuspenseAccount) -> None:
        self._index = {code: i for i, code in enumerate(desk.codes)}
        self._rates = rates
        self._orders = orders
        self._suspense = suspense
        rows, doubted_m = np.zeros(MAX_ORDERS_IN_FLIGHT, ORDER), np.zeros(len(desk.codes))
        self.tables = InFlightTables(rows, doubted_m, np.zeros(1, COUNTS))

    def refresh(self) -> None:
        """Rewrite the table. Call after orders or fills change, before a compiled rule reads it."""
        tables, index, count = self.tables, self._index, 0
        for order in self._orders.in_flight.values():
            base, quote = legs(order.pair)
            if base in index and quote in index:  # The desk may have dropped a currency since.
                rest_m = float(order.expected - order.filled) / MILLION
                bought_m = rest_m if order.side == "buy" else -rest_m
                tables.orders[count], count = (index[base], index[quote], bought_m), count + 1
        if (doubted_m := self._suspense.millions("fills")) is not None:
            tables.doubted_m[:] = doubted_m
        tables.counts[0] = count, doubted_m is not None

    def moves(self) -> Floats:
        self.refresh()
        return moves_of(self.tables, self._rates.S)
