"""Gathering a replay's deals, orders, P&L and inventory as tables."""

import math
from datetime import datetime
from typing import Any

import numpy as np

from fxladder.book import Book, Output
from fxladder.desk import Desk
from fxladder.desk.schema import DAY_US
from fxladder.lab.replay.report import Study
from fxladder.lab.replay.report.charts import moment
from fxladder.messages import Position
from fxladder.model.parameters import MILLION, Model

SAMPLE_US = 60_000_000
LONGEST_OPEN_GAP_US = 5 * SAMPLE_US  # A longer gap is a closed market, and is not counted.

# A list for each column, from which both pandas and Polars can make a data frame.
Table = dict[str, list[Any]]


def table(columns: str, rows: list[tuple[Any, ...]]) -> Table:
    return {name: [row[n] for row in rows] for n, name in enumerate(columns.split())}


class Recorder:
    """Samples the book at each deal's step, each minute, and at the end.

    Risk is the book's own figure, or else by the volatilities and correlations of `risk_desk`.
    """

    def __init__(self, risk_desk: Desk | None = None) -> None:
        self._risk_model = Model.of(risk_desk) if risk_desk else None
        self.open_days = 0.0
        self.variance_days = 0.0  # The square of a day's risk, summed over the open time.
        self._study = Study("", charts=False)
        self._book: Book | None = None
        self._due_us = self._sampled_us = 0
        self._risk = 0.0
        self._orders: list[tuple[Any, ...]] = []
        self._pnl: list[tuple[Any, ...]] = []
        self._inventory: list[tuple[datetime, dict[str, float]]] = []

    def see(self, book: Book, output: Output) -> None:
        self._study.see(book, output)
        self._book = book
        for order in output.orders:
            amount, limit = float(order.amount), float(order.limit_price)
            self._orders.append(
                (moment(order.ts_us), order.id, order.pair, order.side, amount, limit)
            )
        if output.deals or book.now_us >= self._due_us:
            self._sample(book)

    def finish(self) -> float:
        """Take the last sample, after the last step, and return the closing P&L."""
        assert self._book
        self._study.finish()
        self._sample(self._book)
        return float(self._pnl[-1][1])

    def traded_pairs(self) -> set[str]:
        return {deal.mark.pair for deal in self._study.standing(hedges=False)}

    def tables(self) -> dict[str, Table]:
        codes = dict.fromkeys(code for _, held in self._inventory for code in held)
        inventory: Table = {"time": [time for time, _ in self._inventory]}
        inventory |= {code: [held.get(code, 0.0) for _, held in self._inventory] for code in codes}
        deal_columns = "time id kind pair base_amount quote_amount price tier client"
        return {
            "deals": table(deal_columns, self._deals()),
            "orders": table("time id pair side amount limit_price", self._orders),
            "pnl": table("time total spread inventory hedging risk", self._pnl),
            "inventory": inventory,
        }

    def _deals(self) -> list[tuple[Any, ...]]:
        return [
            (
                moment(deal.mark.booked_us),
                deal_id.partition("\0")[0],
                "hedge" if terms.is_hedge else "trade",
                terms.pair,
                *map(float, (terms.base_amount, terms.quote_amount, terms.price)),
                deal.tier,
                deal.client,
            )
            for deal_id, deal in self._study.accounts.deals.items()
            if deal.count > 0 and (terms := deal.terms)
        ]

    def _sample(self, book: Book) -> None:
        now_us, position, split = self._study.end_us, book.position(), self._study.accounts.split()
        if self._pnl:
            days = min(now_us - self._sampled_us, LONGEST_OPEN_GAP_US) / DAY_US
            self.open_days += days
            self.variance_days += self._risk**2 * days
        self._sampled_us, self._risk = now_us, self._risk_m(position) * MILLION
        self._due_us = (now_us // SAMPLE_US + 1) * SAMPLE_US
        parts = map(float, (split.profit, split.spread, split.inventory, split.hedging))
        self._pnl.append((moment(now_us), *parts, self._risk))
        self._inventory.append((moment(now_us), position.inventory))

    def _risk_m(self, position: Position) -> float:
        if not (model := self._risk_model):
            return position.risk
        Y = np.array([position.inventory.get(code, 0.0) for code in model.currencies])
        return math.sqrt(max(Y @ model.Sigma @ Y, 0))
