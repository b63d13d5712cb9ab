"""The desk's position as it will be once the engine has booked all that has been dealt.

A ladder's rungs allow for one deal at a time. This holds the position and risk limits against
deals that come together, whatever their clients, pairs and tiers.
"""

import math
from collections import defaultdict, deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fxladder.book.ledger.chains import Terms
from fxladder.desk import Desk, legs
from fxladder.messages import Position
from fxladder.model.parameters import BP, MILLION, Floats


class _Unbooked(NamedTuple):
    offset: int
    move: Floats


class DeskExposure:
    """Amounts are in M of the reference, in the order of the desk's currencies."""

    def __init__(self, desk: Desk, price_of: Callable[[str], float | None]) -> None:
        self._index = {code: i for i, code in enumerate(desk.codes)}
        self._price_of = price_of
        self._volatilities_bp = np.array([0, *(c.volatility_bp for c in desk.currencies.values())])
        self._correlations = desk.correlation_matrix()
        self._inventories: list[Floats] = []  # As booked, and without any amounts in question.
        self._Sigmas: list[Floats] = []
        self._limits_m, self._risk_limit_m = np.full(len(desk.codes), math.inf), math.inf
        self._booked_to: dict[int, int] = {}  # The next offset of each partition of the trades.
        self._newest: Position | None = None  # It waits until we have read the trades in it.
        self._unread: dict[str, Floats] = {}  # Our own deals, until the topic shows them.
        self._unbooked: dict[int, deque[_Unbooked]] = defaultdict(deque)  # By partition.
        self._pending = np.zeros(len(desk.codes))  # The sum of those two.

    @property
    def booked_to(self) -> dict[int, int]:
        """How far the newest position has read each partition of the trades."""
        return self._newest.trade_offsets if self._newest else self._booked_to

    def allows(self, terms: Terms) -> bool:
        """Whether a deal keeps within each limit, or at least goes no further over it."""
        if self._newest and not self._inventories:  # The book is ahead of all that we have read.
            return False
        move = self._move_of(terms)
        for inventory in self._inventories:
            before = inventory + self._pending
            after = before + move
            if (abs(after) > np.maximum(self._limits_m, abs(before))).any():
                return False
            for Sigma in self._Sigmas:
                if after @ Sigma @ after > max(
                    self._risk_limit_m**2, float(before @ Sigma @ before)
                ):
                    return False
        return True

    def note_deal(self, deal_id: str, terms: Terms) -> None:
        self._unread[deal_id] = move = self._move_of(terms)
        self._pending += move

    def take_trade(self, partition: int, offset: int, deal_id: str, terms: Terms) -> None:
        """A trade on the topic, from this gateway or from any other source."""
        if (move := self._unread.pop(deal_id, None)) is None:
            self._pending += (move := self._move_of(terms))
        self._unbooked[partition].append(_Unbooked(offset, move))

    def take_position(self, position: Position) -> None:
        self._newest = position

    def settle(self, read_to: dict[int, int]) -> None:
        """Call after each read, with the next offset of each partition of the trades."""
        position = self._newest
        if position and all(read_to.get(n, 0) >= end for n, end in position.trade_offsets.items()):
            self._adopt(position)
        for partition, trades in self._unbooked.items():
            while trades and trades[0].offset < self._booked_to.get(partition, 0):
                self._pending -= trades.popleft().move

    def _adopt(self, position: Position) -> None:
        self._newest, self._booked_to, codes = None, position.trade_offsets, self._index
        booked = np.array([position.inventory.get(code, 0.0) for code in codes])
        self._inventories = [booked]
        if in_question := position.in_question:
            values = [self._value_m(float(in_question.get(code, 0)), code) for code in codes]
            self._inventories.append(booked - values)
        limits = position.limits
        self._limits_m = np.array([limits.position.get(code, math.inf) for code in codes])
        self._risk_limit_m = limits.risk
        volatilities_bp = [self._volatilities_bp]
        if raised := position.raised_volatility_bp:
            volatilities_bp.append(
                np.maximum(volatilities_bp[0], [raised.get(c, 0) for c in codes])
            )
        self._Sigmas = [np.outer(v, v) * BP**2 * self._correlations for v in volatilities_bp]

    def _move_of(self, terms: Terms) -> Floats:
        move, amounts = np.zeros(len(self._index)), (terms.base_amount, terms.quote_amount)
        for code, amount in zip(legs(terms.pair), amounts, strict=True):
            move[self._index[code]] = self._value_m(float(amount), code)
        return move

    def _value_m(self, amount: float, code: str) -> float:
        return amount * (self._price_of(code) or 0) / MILLION
