"""The quoter, which passes the book's instructions to the tick and builds ladder messages."""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from fxladder.book.part import Part, PartState
from fxladder.book.quoting.pricing import renewal_due_us
from fxladder.book.quoting.rounding import ASK, BID
from fxladder.book.quoting.tables import ladder_tables
from fxladder.book.quoting.widening import Widenings
from fxladder.desk import Desk
from fxladder.market.rates import Rates
from fxladder.market.reason_codes import WORDS, code_of
from fxladder.messages import Bust, HedgeFill, Ladder, Trade
from fxladder.model.parameters import MILLION, Indices

STARTING = "starting"


class LadderKey(NamedTuple):
    """The fields that are the same in every ladder of one row."""

    pair: str
    tier: str
    size_currency: str
    sizes: list[int | float]


@dataclass
class QuoterState(PartState):
    ladders_sent: int = 0
    withdrawn_for: str | None = STARTING  # The reason, if the whole book is withdrawn.

    def begin_term(self, now_us: int) -> None:
        super().begin_term(now_us)
        self.ladders_sent, self.withdrawn_for = 0, STARTING


class Quoter(Part):
    def __init__(
        self, desk: Desk, state: QuoterState, sent: dict[str, list[Ladder]], rates: Rates
    ) -> None:
        self._state = state
        self.tables = tables = ladder_tables(desk)
        self.pairs = {
            name: n for n, name in enumerate(n for n, p in desk.pairs.items() if p.demand)
        }
        self._keys = [key for pair in self.pairs for key in _keys_of(desk, pair)]
        self.rows = {(key.pair, key.tier): row for row, key in enumerate(self._keys)}
        of_row = tables.pairs[[self.pairs[key.pair] for key in self._keys]]
        self._tick_numerators = of_row["tick_numerator"][:, None, None].copy()
        self._tick_denominators = of_row["tick_denominator"][:, None, None].copy()
        tables.last_seq[0] = state.ladders_sent
        for pair, ladders in sent.items():
            self._load(pair, ladders, rates)

    @property
    def withdrawn_for(self) -> str | None:
        return self._state.withdrawn_for

    @property
    def calm_until_us(self) -> float:
        return 0 if self._state.withdrawn_for else math.inf

    def withdraw(self, whole_book_for: str | None, barred: dict[str, str]) -> None:
        """Set the reasons, from outside the market, for which pairs show no price."""
        self._state.withdrawn_for, column = whole_book_for, self.tables.pairs["barred"]
        column.fill(code_of(whole_book_for))
        for pair, reason in barred.items() if not whole_book_for else ():
            if pair in self.pairs:
                column[self.pairs[pair]] = code_of(reason)

    def widen(self, widenings: Widenings) -> None:
        self.tables.widenings["by"] = 0
        for (pair, tier), row in self.rows.items() if widenings.any else ():
            if widening := widenings.of(pair, tier):
                self.tables.widenings[row] = widening[0], code_of(widening[1])

    def note_deals(self, deals: list[Trade | HedgeFill | Bust]) -> bool:
        """Send a traded pair's ladders in this step, even if they have not changed."""
        for pair in {deal.pair for deal in deals if isinstance(deal, Trade)} & self.pairs.keys():
            rows = self.tables.pairs[self.pairs[pair]]
            self.tables.sent["seq"][rows["first_row"] : rows["end_row"]] = 0
        return False

    def messages(self, rows: Indices, last_trade: str | None) -> list[Ladder]:
        """The ladders last sent in these rows."""
        ticks, term, ladders = self.tables.sent_ticks.take(rows, axis=0), self._state.term, []
        prices = ticks * self._tick_numerators.take(rows, 0) / self._tick_denominators.take(rows, 0)
        for sent, sides in zip(self.tables.sent.take(rows).tolist(), prices.tolist(), strict=True):
            row, seq, ts_us, valid_until_us, mid, bids, asks, reason, widened = sent
            pair, tier, size_currency, sizes = self._keys[row]
            ladder = Ladder(
                pair=pair,
                tier=tier,
                term=term,
                seq=seq,
                ts_us=ts_us,
                valid_until_us=valid_until_us,
                size_currency=size_currency,
                sizes=sizes,
                bid=sides[BID][:bids],
                ask=sides[ASK][:asks],
                mid=mid or None,
                last_trade=last_trade,
                reason=WORDS[reason],
                widened=WORDS[widened],
            )
            ladders.append(ladder)
        return ladders

    def standing(self) -> dict[str, list[Ladder]]:
        """The ladders last sent, by pair, without their `last_trade`."""
        by_pair: dict[str, list[Ladder]] = {}
        for ladder in self.messages(np.flatnonzero(self.tables.sent["seq"]), None):
            by_pair.setdefault(ladder.pair, []).append(ladder)
        return by_pair

    def lacking(self) -> tuple[dict[str, str], dict[str, str]]:
        """The reason for each pair that shows no price, and for each that lacks only some rungs."""
        sent, reasons = self.tables.sent, dict[str, str]()
        for row in np.flatnonzero(sent["reason"]).tolist():
            reasons.setdefault(self._keys[row].pair, WORDS[sent[row]["reason"]] or "")
        rungs = np.add.reduceat(sent["bids"] + sent["asks"], self.tables.pairs["first_row"])
        unpriced = {pair: why for pair, why in reasons.items() if not rungs[self.pairs[pair]]}
        return unpriced, {pair: why for pair, why in reasons.items() if pair not in unpriced}

    def save(self) -> None:
        self._state.ladders_sent = int(self.tables.last_seq[0])

    def _load(self, name: str, ladders: list[Ladder], rates: Rates) -> None:
        tables = self.tables
        pair = tables.pairs[self.pairs[name]]
        for x in ladders:
            row, words = self.rows[name, x.tier], (code_of(x.reason), code_of(x.widened))
            times_us, rungs = (x.ts_us, x.valid_until_us), (len(x.bid), len(x.ask))
            tables.sent[row] = row, x.seq, *times_us, x.mid or 0, *rungs, *words
            for side, prices in enumerate((x.bid, x.ask)):
                ticks = np.array(prices) * pair["tick_denominator"] / pair["tick_numerator"]
                tables.sent_ticks[row, side, : len(prices)] = np.rint(ticks)
        pair["due_us"] = renewal_due_us(tables, pair, rates.tables.pairs[pair["market"]])


def sizes_in_units(desk: Desk, pair: str) -> list[int | float]:
    units = [Decimal(str(size)) * MILLION for size in desk.sizes_of(pair)]
    return [float(size) if size % 1 else int(size) for size in units]


def _keys_of(desk: Desk, pair: str) -> list[LadderKey]:
    currency, sizes = desk.size_currency(pair), sizes_in_units(desk, pair)
    return [LadderKey(pair, tier, currency, sizes) for tier in desk.pairs[pair].demand]
