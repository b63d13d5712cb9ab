"""Tables of ticks, in any of the layouts."""

import math
import re
from collections.abc import Generator, Iterator
from contextlib import suppress
from itertools import chain, islice

from fxladder.messages import Rate
from fxladder.tapes import cells
from fxladder.tapes.cells import AmbiguousInput
from fxladder.tapes.containers import rows as tables
from fxladder.tapes.containers.source import Row, Source
from fxladder.tapes.hints import Hints
from fxladder.tapes.plausibility import (
    ANY_PRICE,
    counterexample,
    is_price,
    is_spread,
    mostly,
)
from fxladder.tapes.refusals import why_not_read
from fxladder.tapes.skips import Skip, SkippedRows
from fxladder.tapes.tables import words
from fxladder.tapes.tables.columns import Column, is_heading, plain
from fxladder.tapes.tables.conditions import Conditions
from fxladder.tapes.tables.leftovers import Leftovers, is_doubtful, tell_left_out
from fxladder.tapes.tables.pairs import Pairs
from fxladder.tapes.tables.time_columns import holds_dates
from fxladder.tapes.tables.times import Times, VendorClock
from fxladder.tapes.ticks import layouts
from fxladder.tapes.ticks.headers import Found, find_ticks, is_daily, price_fields, starts_table

MIN_PRICE, MAX_PRICE = ANY_PRICE
FEWEST_CROSSED = 3  # Crossed rows needed to show that bid and ask are swapped.

_HAS_FRACTION = re.compile(r":\d\d[.,]\d|\d{13}").search
_COUNT = re.compile("count|^n$").search
_PLAIN_PRICE = re.compile(r"\d+\.\d+", re.ASCII).fullmatch


def recognises(source: Source, hints: Hints) -> bool:
    return find_ticks(tables.head_rows(source), source, hints.columns) is not None


def first_table(source: Source, hints: Hints) -> "TickTable | None":
    found = find_ticks(tables.head_rows(source), source, hints.columns)
    return TickTable(found, source, hints) if found else None


def read(source: Source, hints: Hints, skips: SkippedRows) -> Iterator[Rate]:
    for sheet in tables.sheets(source):
        head, table = list(islice(sheet, tables.HEAD_ROWS)), None
        while found := find_ticks(head, source, hints.columns):
            try:
                table = TickTable(found, source, hints)
            except AmbiguousInput as doubt:
                raise doubt.at(source.name, found.columns.line or head[0][0]) from None
            unread = iter(head)
            next_header = yield from table.rates(chain(unread, sheet), skips)
            head = [*next_header, *unread]
            head += islice(sheet, tables.HEAD_ROWS - len(head))
        if table and not all(len(row) < 2 or is_heading(row) for _, row in head):
            raise AmbiguousInput(why_not_read(head, hints)).at(source.name, head[0][0])
        for line, _ in chain(head, sheet):
            skips.note(source.name, line, "not under a header that is understood")


class TickTable:
    """A reader of the ticks under one header. Raises `AmbiguousInput` if the layout is unclear."""

    def __init__(self, found: Found, source: Source, hints: Hints) -> None:
        self.layout, self.columns, rows = layout, columns, _ = found
        self._source, reading = source, source.reading
        self._width = len(columns.all)
        self._first_line = columns.line or (rows[0][0] if rows else math.inf)
        self._check_width(rows)
        self._is_across = layout is layouts.ECB  # With a column for each pair.
        self._prices = names = () if self._is_across else price_fields(columns)
        self._is_bar = bool(names) and "open" in columns[names[0]].name + names[0]
        self._side = columns.places["bid_or_ask"] if "bid_or_ask" in names else None
        self._carries_sides = layout.omits_unchanged or self._side is not None
        priced = [columns[name] for name in names if name != "bid_or_ask"] or list(columns.all[1:])
        self.bid_place, self.ask_place = priced[0].place, priced[-1].place
        columns.check_twins(names)
        self._tell_prices()

        self._pairs = None if self._is_across else Pairs(columns, rows, source, hints)
        self.times = Times(columns, source, hints, self._clock(), self._all_rows)
        self.mark = cells.decimal_mark((t for c in priced for t in c.values), hints, reading)
        self._conditions = Conditions(columns, hints, reading)
        self._leftovers = Leftovers(columns, self._is_explained)
        self._top_level = self._choose_level()
        levels = [columns.places["level"]] if self._top_level else []
        read = [*(self._pairs.places if self._pairs else ()), *self._conditions.places, *levels]
        self.judged_places = read + self._leftovers.places
        self._has_conditions = bool(self._conditions.places or self._leftovers.places or levels)
        self.is_stateless = not (self._carries_sides or self._is_across or "value_date" in columns)
        read += [column.place for column in (*priced, *(columns[name] for name in names))]
        tell_left_out(columns, read + self.times.places, reading)

        self._last_quotes: dict[str, tuple[str, str]] = {}
        self._last_us: int | None = None
        self._in_order = True
        if self._is_across:
            reading.note(layout.name, "in units for a euro, with a column for each currency")
        else:
            self._check_prices(rows)

    def rates(self, rows: Iterator[Row], skips: SkippedRows) -> Generator[Rate, None, list[Row]]:
        """The rates up to the next table. Returns that table's header, if there is one."""
        name, header_line = self._source.name, self.columns.line
        for line, row in rows:
            try:
                if line <= header_line:
                    if line < header_line and not self._is_header(row):
                        skips.note(name, line, "above the table")
                elif self._is_across:
                    yield from self._rates_across(row, line, skips)
                else:
                    yield self.rate(row)
            except Skip as skip:
                if self._is_header(row):
                    continue
                if starts_table(row, self._width) and line > self._first_line:
                    return [(line, row)]
                skips.note(name, line, str(skip))
            except AmbiguousInput as doubt:
                raise doubt.at(name, line) from None
        return []

    def rate(self, row: list[str]) -> Rate:
        """The rate in a row. Raises `Skip` or `AmbiguousInput`."""
        if len(row) != self._width:
            if len(row) > self._width or self.layout.fields:
                raise Skip(f"not {self._width} columns")
            row = self.columns.padded(row)
        assert self._pairs
        ts_us, pair, tradable = self._time_us(row), self._pairs.of_row(row), True
        if self._has_conditions:
            if self._top_level and row[self.columns.places["level"]] != self._top_level:
                raise Skip("not the top of the book")
            self._conditions.check_spot(row, pair, ts_us, self.times.date_order)
            tradable = self._conditions.status(row) in ("done", "amended")
            self._leftovers.check(row, pair)
        bid, ask = self._sides(pair, row)
        return Rate(pair, self._price(bid), self._price(ask), ts_us, tradable)

    def _check_width(self, rows: list[Row]) -> None:
        if not mostly(len(row) <= self._width for _, row in rows):
            flag = self.columns.flag(**{name: self.columns[name] for name in self.columns.found})
            raise AmbiguousInput(
                "the rows have more cells than the header; put those that hold the separator in "
                f"quotation marks, or else confirm the columns with {flag}"
            )

    def _tell_prices(self) -> None:
        reading, layout = self._source.reading, self.layout
        reading.note("read as", "bars" if self._is_bar and not layout.fields else layout.name)
        for name in self._prices:
            is_only = len(self._prices) == 1
            self.columns.tell(reading, name, f"bid and ask both the {name}," if is_only else "")
        if self._carries_sides:
            reading.note("an empty side", "is unchanged")

    def _all_rows(self) -> Iterator[Row]:
        return chain.from_iterable(tables.sheets(self._source))

    def _is_header(self, row: list[str]) -> bool:
        return self.columns.padded(row) == [*self.columns.headings, ""]

    def _clock(self) -> VendorClock:
        """The layout's clock. A day's open is known at its start, and other prices at its end."""
        columns, clock = self.columns, self.layout.clock(self._source)
        if clock.day or clock.time_of_day or not is_daily(columns):
            return clock
        time, pairs = columns["time"], self._pairs.places if self._pairs else []
        keys = list(zip(time.cells, *(columns.all[place].cells for place in pairs), strict=True))
        if not self._is_bar and len(set(keys)) < len(keys):
            raise AmbiguousInput(
                f"{time.label} has no time of day, and a date comes twice; if another column "
                f"has the time, give {columns.flag(date=time, time='N')}"
            )
        if self._is_bar:
            self._source.reading.note("each day's bar", "opens at midnight")
            return clock._replace(time_of_day=" 00:00")
        self._source.reading.note("each day's rate", "is as of its last second")
        return clock._replace(time_of_day=" 23:59:59")

    def _is_explained(self, column: Column) -> bool:
        """Whether a column holds sizes: by its heading, or as numbers that no time could lack."""
        is_large = all((cells.number_in(value) or 0) >= 1000 for value in column.values or [""])
        has_fractions = any(map(_HAS_FRACTION, self.columns["time"].values))
        # Beside whole seconds, a `Count` may be the milliseconds.
        may_count = has_fractions or self._is_bar or is_daily(self.columns)
        if re.fullmatch(self.layout.harmless, column.name) or (may_count and _COUNT(column.name)):
            has_words = any(v[0].isalpha() and not words.is_nothing(v) for v in column.values)
            is_plain = not (has_words or is_doubtful(column.name))
            return is_plain or column.name == "flags" or self._is_across  # MetaTrader has flags.
        return is_large and has_fractions and not holds_dates(column)

    def _choose_level(self) -> str | None:
        """In a table with a row for each level of a book, the number of the best."""
        values = self.columns["level"].values if "level" in self.columns else []
        if len(levels := set(filter(str.isdecimal, values))) < 2 or levels.isdisjoint(("0", "1")):
            return None
        self.columns.tell(
            self._source.reading, "level", f"level {(top := min(levels, key=int))} alone,"
        )
        return top

    def _check_prices(self, rows: list[Row]) -> None:
        """Refuse a reading that gives most of the first rows implausible prices."""
        quotes = []
        for _, row in rows:
            with suppress(Skip, AmbiguousInput):
                if self._pairs:
                    pair = self._pairs.of_row(row := self.columns.padded(row))
                    bid_price, ask_price = map(self._price, self._sides(pair, row))
                    quotes.append((pair, bid_price, ask_price))
        self._last_quotes.clear()
        bid, ask = self.columns.all[self.bid_place], self.columns.all[self.ask_place]
        unknown = self.columns.flag(**dict.fromkeys(self._prices, "N"))
        if wide := counterexample(is_spread, ((b, a) for _, b, a in quotes)):
            b, a = wide
            raise AmbiguousInput(
                f"{bid.label} and {ask.label} would give a bid of {b:g} and an ask of {a:g}, which "
                f"no market has; say which are the prices, as in {unknown}"
            )
        crossed, sound = sum(b > a for _, b, a in quotes), sum(b < a for _, b, a in quotes)
        if bid != ask and crossed > sound and (crossed >= FEWEST_CROSSED or self.layout.fields):
            raise AmbiguousInput(
                f"the ask seems to come before the bid, as {bid.label} is mostly above "
                f"{ask.label}; if so, give {self.columns.flag(bid=ask, ask=bid)}"
            )
        if odd := counterexample(is_price, ((pair, b) for pair, b, _ in quotes)):
            pair, b = odd
            raise AmbiguousInput(
                f"{bid.label} would put {pair} at {b:g}, where it has never been; check the pair, "
                f"--decimal-mark, and the columns, as in {unknown}"
            )

    def _sides(self, pair: str, row: list[str]) -> tuple[str, str]:
        bid, ask = row[self.bid_place], row[self.ask_place]
        if not self._carries_sides:
            return bid, ask
        if self._side is not None:
            if (side := layouts.SIDES.get(plain(row[self._side]))) is None:
                raise Skip("neither a bid nor an ask")
            bid, ask = ("", ask) if side else (bid, "")
        if bid or ask:
            last_bid, last_ask = self._last_quotes.get(pair, ("", ""))
            bid, ask = self._last_quotes[pair] = bid or last_bid, ask or last_ask
        return bid, ask

    def _rates_across(self, row: list[str], line: int, skips: SkippedRows) -> Iterator[Rate]:
        if len(row) != self._width:
            raise Skip(f"not {self._width} columns")
        ts_us = self._time_us(row)
        for code, text in zip(self.columns.headings[1:], row[1:], strict=True):
            try:
                mid = self._price(text)
                yield Rate(f"EUR{code.upper()}", mid, mid, ts_us)
            except Skip as skip:
                skips.note(self._source.name, line, f"a cell with {skip}")

    def _price(self, text: str) -> float:
        if text in ("", "N/A"):
            raise Skip("no price")
        try:
            plain = self.mark != "," and _PLAIN_PRICE(text)
            price = float(text if plain else cells.price(text, self.mark))
        except ValueError:
            raise Skip("a price that is not a number") from None
        if not MIN_PRICE <= price <= MAX_PRICE:
            raise Skip(f"a price not between {MIN_PRICE:g} and {MAX_PRICE:g}")
        return price

    def _time_us(self, row: list[str]) -> int:
        try:
            ts_us = self.times.of_row(row, self._last_us if self._in_order else None)
        except (ValueError, OverflowError):
            raise Skip("not a date and time such as 2016-01-04 09:30:00") from None
        self._in_order &= ts_us >= (self._last_us or 0)
        self._last_us = ts_us
        return ts_us
