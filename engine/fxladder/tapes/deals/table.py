"""The trade in each row of one table of deals."""

import re
from contextlib import suppress
from functools import lru_cache
from operator import itemgetter

from msgspec import Struct

from fxladder.desk.schema import DAY_US
from fxladder.messages import HedgeFill, Trade
from fxladder.messages.inbound import MAX_DECIMAL_PLACES
from fxladder.tapes.cells import AmbiguousInput
from fxladder.tapes.containers.source import Source
from fxladder.tapes.deals import rules
from fxladder.tapes.deals.sections import Section
from fxladder.tapes.deals.terms import TermsReader
from fxladder.tapes.hints import Hints
from fxladder.tapes.plausibility import (
    counterexample,
    is_price,
    is_size,
)
from fxladder.tapes.skips import NOT_SPOT, NoDeal, Skip
from fxladder.tapes.tables.columns import Column, plain, sample
from fxladder.tapes.tables.conditions import Conditions
from fxladder.tapes.tables.leftovers import Leftovers, tell_left_out
from fxladder.tapes.tables.time_columns import holds_times
from fxladder.tapes.tables.times import Times, VendorClock
from fxladder.text import from_spreadsheet_text

MOST_DETAILS = 1 << 15  # Cached for each table.

_TEXTS = "client", "account", "tier", "venue", "swap"
_SPLIT_AMOUNT = re.compile(r"-?\d{1,3} \d{3}(\.\d\d)?")
_ROUNDED_ID = re.compile(r"\d[.,]\d+E\+\d+")


class _Details(Struct, frozen=True, gc=False):
    """What a row says beside its id, time, side and numbers. Many rows of a day say the same."""

    pair: str
    value_date: str | None
    client: str | None
    account: str | None
    tier: str | None
    venue: str | None
    swap: str | None
    is_hedge: bool


class DealTable:
    """A reader of the deals under one header. Raises `AmbiguousInput` if the layout is unclear."""

    def __init__(self, section: Section, source: Source, hints: Hints) -> None:
        columns, layout, rows, _ = section
        assert layout
        self._columns, self._rows, self._hints = columns, rows, hints
        self._reading = reading = source.reading
        self.is_own, self._is_compared = layout.is_own, hints.book == "compared"
        reading.note("read as", layout.name)
        self.padded(rows[0][1])  # Check for shifted cells first, or the error would mislead.
        self._times = self._times_of(source)
        self._terms = terms = TermsReader(section, source, hints)
        self._conditions = Conditions(columns, hints, reading)

        arithmetic = terms.arithmetic

        def is_explained(column: Column) -> object:
            return re.fullmatch(layout.harmless, column.name) or arithmetic.explains(column)

        self._leftovers = Leftovers(
            columns, is_explained, arithmetic.fields_for, arithmetic.repeated_by
        )
        # An account stands in for the client, except beside a book, which tells the two apart.
        has_client = "client" in columns or "client" in columns.given
        self._client = "client" if has_client or self._is_compared else "account"
        self._has_hedges = self.is_own or (self._is_compared and terms.sides.are_ours)
        self._tell_columns()
        self.status = self._conditions.status
        names = "kind", "bought_currency", "sold_currency", *_TEXTS
        self._detailed = [columns.places[name] for name in names if name in columns]
        self._detailed += [*self._conditions.places, *(terms.pairs.places if terms.pairs else ())]
        self._detailed += [-1, -1]  # So that the getter always gives a tuple.
        self._detailed_cells = itemgetter(*self._detailed)
        self._details = lru_cache(maxsize=MOST_DETAILS)(self._details_in)
        if not self.is_own:
            self._check_trades()

    def padded(self, row: list[str]) -> list[str]:
        """A row as the other methods take it. Refuses one whose cells have shifted."""
        columns = self._columns
        if len(row) > len(columns.all):
            known = {name: columns[name] for name in ("amount", "price") if name in columns}
            raise AmbiguousInput(
                "the row has more cells than the header; quote those that hold the separator, "
                f"or if only the last heading is missing, give {columns.flag(**known)}"
            )
        row, at = columns.padded(row), columns.at["amount"]
        if (
            len(row[at]) <= len("-999")
            and " 000" in " ".join(row[at : at + 3])
            and _SPLIT_AMOUNT.fullmatch(" ".join(row[at : at + 2]))
        ):
            raise AmbiguousInput("the amount seems split at its commas; put it in quotation marks")
        return row

    def own_id(self, row: list[str]) -> str:
        text = row[self._columns.at["id"]]
        if self.is_own:
            return from_spreadsheet_text(text)
        if "+" in text and _ROUNDED_ID.fullmatch(text):
            raise AmbiguousInput(f"a spreadsheet has rounded the id to {text}; export ids as text")
        return text

    def time_us(self, row: list[str]) -> int:
        try:
            return self._times.of_row(row)
        except (ValueError, OverflowError):
            raise Skip("the time is missing or cannot be read") from None

    def is_part_executed(self, row: list[str]) -> bool:
        return self._terms.is_of_orders and bool(
            re.search("[1-9]", row[self._columns.at["amount"]])
        )

    def deal(self, row: list[str], own_id: str, ts_us: int) -> Trade | HedgeFill:
        """The deal in a row, with the file's own id if it has one."""
        try:
            details = self._details_of(row, ts_us)
            trade = self._as_written(row, own_id, ts_us, details)
            self._leftovers.check(row, trade.pair)
            self._terms.check_all_dealt(row)
            if self.is_own:
                rules.dealt_currency(trade)
            else:
                trade = rules.checked(trade, self._hints)
            return rules.as_hedge(trade, details.venue, None) if details.is_hedge else trade
        except (ValueError, ArithmeticError):
            raise Skip("a number is out of range") from None

    def _details_of(self, row: list[str], ts_us: int) -> _Details:
        return self._details(self._detailed_cells(row), ts_us - ts_us % DAY_US)

    def _details_in(self, cells: tuple[str, ...], day_us: int) -> _Details:
        row, at = self._columns.padded([]), self._columns.at
        for place, cell in zip(self._detailed, cells, strict=True):
            row[place] = cell
        pair = self._terms.pair(row)
        if not self.is_own:
            rules.check_fx(pair, self._hints)
        value_date = self._conditions.value_date(row, pair, day_us, self._times.date_order)
        texts = (row[at[name]] for name in (self._client, *_TEXTS[1:]))
        client, account, tier, venue, swap = (
            (from_spreadsheet_text(text) if self.is_own else text) or None for text in texts
        )
        if swap and not self._hints.keeps_forwards:
            raise NoDeal(NOT_SPOT)
        is_hedge = self._has_hedges and bool(venue and not client)
        if "kind" in self._columns:
            if (kind := plain(row[at["kind"]])) not in ("trade", "hedgefill"):
                raise Skip("the kind is neither trade nor hedge_fill")
            is_hedge = kind == "hedgefill"
        return _Details(pair, value_date, client, account, tier, venue, swap, is_hedge)

    def _as_written(self, row: list[str], own_id: str, ts_us: int, details: _Details) -> Trade:
        """The trade in a row. In a hedge, we are the client."""
        terms = self._terms.of_row(row, details.pair)
        amount, counter = terms.amount, terms.counter_amount or None
        side = self._terms.sides.of_client(terms.side, amount > 0)
        is_long = self.is_own and len(row[self._columns.at["counter"]]) > MAX_DECIMAL_PLACES
        if is_long and counter == rules.WIDE.multiply(amount, terms.price):
            counter = None  # No message could state it, so the book worked it out.
        return Trade(
            id=own_id,
            pair=details.pair,
            client_side=rules.OPPOSITE[side] if details.is_hedge else side,
            amount=amount.copy_abs() if amount.is_signed() else amount,
            price=terms.price,
            ts_us=ts_us,
            currency=terms.currency,
            counter_amount=counter.copy_abs() if counter and counter.is_signed() else counter,
            value_date=details.value_date,
            tier=details.tier,
            client=details.client,
            account=details.account,
            swap=details.swap,
        )

    def _tell_columns(self) -> None:
        columns, pairs = self._columns, self._terms.pairs
        read = [*self._times.places, *self._conditions.places, *(pairs.places if pairs else ())]
        for name in (*self._terms.names, "price", "spot_rate", "kind", "id", *_TEXTS):
            if name in columns and (name != "venue" or self._has_hedges):
                columns.tell(self._reading, name, name.removeprefix("some_").replace("_", " "))
                read.append(columns.places[name])
        tell_left_out(columns, read, self._reading)

    def _times_of(self, source: Source) -> Times:
        columns, clock = self._columns, VendorClock()
        if "time" in columns and not holds_times(columns["time"]) and "date" not in columns:
            if "time" not in columns.given:
                raise AmbiguousInput(
                    f"{columns.lacks('no column has the time of day', time='N')} ; or to put "
                    f"each deal at noon, give {columns.flag(time=columns['time'])}"
                )
            self._reading.note("each deal is", "at noon")
            clock = VendorClock(time_of_day=" 12:00")
        if "time" not in columns:
            raise AmbiguousInput(columns.lacks("no column names the time", time="N"))
        return Times(columns, source, self._hints, clock, lambda: self._rows)

    def _check_trades(self) -> None:
        """Refuse a reading that gives most rows an implausible price or size."""
        columns, trades = self._columns, []
        for _, row in sample(self._rows):
            with suppress(Skip, AmbiguousInput, ValueError, ArithmeticError):
                ts_us = self.time_us(cells := self.padded(row))
                trades.append(self._as_written(cells, "", ts_us, self._details_of(cells, ts_us)))
        if odd := counterexample(is_price, ((t.pair, float(t.price)) for t in trades)):
            pair, price = odd
            raise AmbiguousInput(
                f"this reading would put {pair} at {price:.12g}, where it has never "
                "been; check the pair, --decimal-mark, and the columns, "
                f"as in {columns.flag(price=next(iter(columns.others('price')), 'N'))}"
            )
        if huge := counterexample(_is_not_huge, map(rules.size_of, trades)):
            currency, amount = huge
            raise AmbiguousInput(
                f"this reading would give a deal of {amount:,.0f} {currency}, which no "
                "market has; check --contract-size, and the columns, "
                f"as in {columns.flag(amount='N')}"
            )


def _is_not_huge(currency: str, amount: float) -> bool:
    return amount <= 10**6 or is_size(currency, amount)
