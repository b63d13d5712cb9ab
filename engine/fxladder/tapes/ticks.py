"""Tables of ticks, in any of the layouts."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import islice, pairwise

from fxladder.errors import UserError
from fxladder.messages import Rate
from fxladder.tapes import cells, layouts, parquet, tables
from fxladder.tapes.deals import Skip
from fxladder.tapes.hints import Hints, SkippedRows
from fxladder.tapes.layouts import TickLayout
from fxladder.tapes.source import Source
from fxladder.tapes.tables import Row

MIN_PRICE, MAX_PRICE = 1e-9, 1e9  # What a `Rate` may hold.
FEWEST_CROSSED = 3  # To show that a file without a header has its ask first.

_PLAIN_PRICE = re.compile(r"\d+\.\d+", re.ASCII).fullmatch
_TO_THE_SECOND = re.compile(r"(.{8,}[ T]\d\d:\d\d):([0-5]\d(?:\.\d{1,6})?)", re.ASCII).fullmatch
_YEAR_LAST = re.compile(r"\d\d?[-/.]\d\d?[-/.]").match
_pair = lru_cache(maxsize=256)(cells.pair)


def recognises(source: Source) -> bool:
    return table_of(source, Hints()) is not None


def read(source: Source, hints: Hints, skips: SkippedRows) -> Iterator[Rate]:
    table = table_of(source, hints)
    assert table
    table.settle()
    for number, row in _rows(source, hints):
        try:
            if number < table.first_line:
                if number != table.first_line - 1 and not layouts.named_by(row, []):
                    raise Skip("above the table")
            elif table.layout.pairs:
                yield from table.rates_across(row, number, skips)
            else:
                yield table.rate(row)
        except Skip as skip:
            # Files joined end to end keep their headers, which may differ.
            if any("bid" in c.lower() or "mid" in c.lower() for c in row) and (
                layout := layouts.named_by(row, [])
            ):
                table.layout = replace(layout, usual_zone=table.layout.usual_zone)
                table.settle_zone()
            else:
                skips.note(source.name, number, str(skip))
        except cells.AmbiguousInput as doubt:
            raise doubt.at(source.name, number) from None


def _rows(source: Source, hints: Hints) -> Iterator[Row]:
    return parquet.rows(source) if parquet.is_one(source) else tables.rows(source, hints)


def table_of(source: Source, hints: Hints) -> "TickTable | None":
    if parquet.is_one(source):
        head = list(islice(parquet.rows(source), tables.HEAD_ROWS))
    else:
        head = tables.head_rows(source)
    for i, ((number, row), (_, below)) in enumerate(pairwise([*head, (0, [])])):
        if layout := layouts.named_by(row, below):
            return TickTable(source, hints, layout, number + 1, head[i + 1 :])
        if layout := layouts.headerless(row, source):
            return TickTable(source, hints, layout, 1, head[i:])
    return None


def pair_of(source: Source, hints: Hints) -> str:
    try:
        return layouts.pair_in_path(source) or cells.pair(hints.pair or "")
    except ValueError as error:
        cause = error if hints.pair else "neither its rows nor its path name one pair"
        raise UserError(f"{source.name}: {cause}; give it with --pair, as in EURUSD") from None


class TickTable:
    """How to read one file of ticks: its layout, and what the file and the hints add."""

    def __init__(
        self, source: Source, hints: Hints, layout: TickLayout, first_line: int, head: list[Row]
    ) -> None:
        self.layout, self.first_line = layout, first_line
        self._source, self._hints, self._head = source, hints, head
        self._last_us: int | None = None
        self._in_order = True

    def settle(self) -> None:
        layout, source, hints = self.layout, self._source, self._hints
        self.pair = "" if "pair" in layout.places or layout.pairs else pair_of(source, hints)
        places = list(layout.pairs.values()) or [layout.places["bid"], layout.places["ask"]]
        prices = [row[i] for _, row in self._head for i in places if i < len(row)]
        self._mark = cells.decimal_mark(prices, hints)
        self._order = self._date_order()
        self._day = found[1] if layout.path and (found := self._in_path(layout.path)) else ""
        self.settle_zone()
        quotes = []
        for _, row in self._head if layout.shape else ():
            with suppress(Skip, cells.AmbiguousInput, IndexError):
                quotes.append([self._price(row[i]) for i in places])
        if sum(bid > ask for bid, ask in quotes) >= max(FEWEST_CROSSED, 0.9 * len(quotes)):
            raise UserError(
                f"{source.name}: the ask seems to come before the bid; "
                "add a header that names the columns"
            )

    def settle_zone(self) -> None:
        settled = (zone for key, zone in self.layout.zones.items() if self._in_path(key))
        self._zone = next(settled, None) or self._hints.timezone or self.layout.usual_zone
        self.minute_us = lru_cache(maxsize=64)(self._minute_us)

    def _in_path(self, pattern: str) -> re.Match[str] | None:
        return re.search(pattern, self._source.lower_path)

    def _date_order(self) -> str | None:
        place = self.layout.places.get("date", self.layout.places["time"])
        dates = [row[place] for _, row in self._head if place < len(row)]
        if (order := cells.date_order(dates, self._hints)) or not any(map(_YEAR_LAST, dates)):
            return order
        # Ticks are dense, so the first day above 12 may be far down.
        days = {"".join(row[place : place + 1])[:10] for _, row in _rows(self._source, self._hints)}
        return cells.date_order(days, self._hints)

    def rate(self, row: list[str]) -> Rate:
        places, width = self.layout.places, self.layout.width
        if len(row) != width:
            if len(row) > width or self.layout.shape:
                raise Skip(f"not {width} columns")
            row = row + [""] * (width - len(row))
        try:
            pair = _pair(row[places["pair"]]) if "pair" in places else self.pair
        except ValueError:
            raise Skip("not a pair such as EUR/USD") from None
        bid, ask = self._price(row[places["bid"]]), self._price(row[places["ask"]])
        return Rate(pair, bid, ask, self._time_us(row))

    def rates_across(self, row: list[str], number: int, skips: SkippedRows) -> Iterator[Rate]:
        if len(row) != self.layout.width:
            raise Skip(f"not {self.layout.width} columns")
        ts_us = self._time_us(row)
        for pair, place in self.layout.pairs.items():
            try:
                mid = self._price(row[place])
                yield Rate(pair, mid, mid, ts_us)
            except Skip as skip:
                skips.note(self._source.name, number, f"a cell with {skip}")

    def _price(self, text: str) -> float:
        if text in ("", "N/A"):
            raise Skip("no price")
        try:
            plain = self._mark != "," and _PLAIN_PRICE(text)
            price = float(text if plain else cells.price(text, self._mark))
        except ValueError:
            raise Skip("a price that is not a number") from None
        if not MIN_PRICE <= price <= MAX_PRICE:
            raise Skip(f"a price not between {MIN_PRICE:g} and {MAX_PRICE:g}")
        return price

    def _time_us(self, row: list[str]) -> int:
        places = self.layout.places
        text = row[places["time"]] + self.layout.time_of_day
        try:
            if "date" in places:
                text = cells.joined(row[places["date"]], text, self._order)
            ts_us = self._since_midnight_us(int(text)) if self._day else self._parsed_us(text)
        except (ValueError, OverflowError):
            raise Skip("not a date and time such as 2016-01-04 09:30:00") from None
        self._in_order &= ts_us >= (self._last_us or 0)
        self._last_us = ts_us
        return ts_us

    def _parsed_us(self, text: str) -> int:
        if parts := _TO_THE_SECOND(text):
            try:
                return self.minute_us(parts[1]) + round(float(parts[2]) * 1e6)
            except cells.AmbiguousInput:
                pass  # The row before may settle it; if not, the refusal quotes the whole cell.
        after_us = self._last_us if self._in_order else None
        return cells.time_us(text, self._zone, self._order, after_us)

    def _since_midnight_us(self, ms: int) -> int:
        return self.minute_us(ms // 60_000) + ms % 60_000 * 1000

    def _minute_us(self, minute: str | int) -> int:
        if isinstance(minute, int):
            minute = f"{self._day} {minute // 60:02}:{minute % 60:02}"
        return cells.time_us(minute, self._zone, self._order)
