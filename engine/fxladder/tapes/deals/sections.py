"""Finding the tables of deals in a sheet. Statements and joined exports have many headers."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, pairwise
from typing import NamedTuple

from fxladder.tapes.containers.packed import PackedRows
from fxladder.tapes.containers.source import Row
from fxladder.tapes.deals.layouts import AMOUNTS, FIELDS, FILLED_ORDERS, LEGS, DealLayout, layout_of
from fxladder.tapes.tables.columns import Columns, is_by_number, is_heading, map_columns, plain
from fxladder.tapes.tables.time_columns import holds_dates, holds_times
from fxladder.tapes.tables.words import side_named
from fxladder.tapes.ticks.layouts import holds_both_sides

# Finds a cell that starts like a number or a time, so most rows skip the test for a header.
_HAS_DATA = re.compile(r"\n\d(?:\d{4}|[^\n.,:]*[.,:]\d)").search


class Section(NamedTuple):
    """The rows under one header. Those above the first have a header without cells."""

    columns: Columns
    layout: DealLayout | None  # None if the header is not understood.
    rows: PackedRows
    passed_over: list[tuple[int, str]]  # The line and reason of each that the layout leaves out.


def sections(rows: Iterable[Row], given: Mapping[str, str]) -> list[Section]:
    parts: list[tuple[Row, PackedRows]] = [((0, []), body := PackedRows())]
    for (line, cells), (_, below) in pairwise(chain(rows, [parts[0][0]])):
        is_header = not _HAS_DATA("\n" + "\n".join(cells)) and is_heading(cells)
        if is_header and _starts_table(cells, below):
            parts.append(((line, cells), body := PackedRows()))
        else:
            body.append(line, cells)
    found: list[Section] = []
    absent = {name: column for name, column in given.items() if not column}
    for header, body in [*parts[1:], parts[0]]:
        # Column numbers are meant for the first table that they fit, and for others like it.
        first = next((s for s in found if s.layout and s.columns.given == given), None)
        is_meant = not (first and is_by_number(given)) or _is_like(first, header[1])
        section = _under(header, body, given) if is_meant else None
        if not (section and section.layout):
            section = _under(header, body, absent) or _under(header, body, {})
        found += filter(None, [section])
    return found[-1:] + found[:-1]


def without_filled_orders(sheets: list[list[Section]]) -> list[list[Section]]:
    """Set aside each table of orders whose fills are in another, so that none counts twice."""
    of_deals = [s for sheet in sheets for s in sheet if s.layout and not s.layout.holds]
    if len(of_deals) < 2:
        return sheets
    filled = set().union(*(order_ids(s) for s in of_deals if "id" in s.columns))

    def is_of_orders(section: Section) -> bool:
        is_read = section.layout and not section.layout.is_of_broker
        return bool(is_read and "id" not in section.columns and filled & {*order_ids(section)})

    return [
        [s._replace(layout=FILLED_ORDERS) if is_of_orders(s) else s for s in sheet]
        for sheet in sheets
    ]


def order_ids(section: Section) -> list[str]:
    places = _places(section.columns.headings, "(cl)?ord(er)?(id|no|number|ref)?")
    return [row[n] for n in places for _, row in section.rows if n < len(row) and row[n]]


def _is_like(section: Section, headings: list[str]) -> bool:
    is_same_broker = section.layout and section.layout.is_of_broker
    return section.columns.headings[: len(headings)] == headings != [] or bool(
        is_same_broker and section.layout is layout_of(headings)
    )


def _places(headings: list[str], pattern: str) -> Iterator[int]:
    return (n for n, heading in enumerate(headings) if re.fullmatch(pattern, plain(heading)))


def _under(header: Row, rows: PackedRows, given: Mapping[str, str]) -> Section | None:
    layout, passed_over = layout_of(header[1]), list[tuple[int, str]]()
    for heading, (words, reason) in layout.counts.items():
        for place in _places(header[1], heading):
            texts = [plain("".join(row[place : place + 1])) for _, row in rows]
            ranked = ({t for t in set(texts) if re.fullmatch(word, t)} for word in words.split())
            good = next(filter(None, ranked), set())
            both = list(zip(rows, texts, strict=True))
            passed_over += [(line, reason) for (line, _), text in both if text not in good]
            rows = PackedRows(row for row, text in both if text in good)
    if not (columns := map_columns(header, rows, layout.fields, given)):
        return None
    is_understood = layout.is_of_broker or _is_of_deals(columns)
    if given.get("time"):  # A statement's other tables have as many columns.
        is_understood &= holds_times(columns["time"]) or holds_dates(columns["time"])
    return Section(columns, layout if is_understood else None, rows, passed_over)


def _is_of_deals(columns: Columns) -> bool:
    sized, priced = any(name in columns for name in AMOUNTS), "price" in columns
    if not sized and any(map(holds_both_sides, columns.all)):
        return False
    has_side = "side" in columns or any(
        re.fullmatch("|".join(FIELDS["side"].headings.split()[:3]), each.name)
        for each in columns.all
    )
    if all(name in columns for name in LEGS) or (has_side and (sized or priced)):
        return True
    is_signed = "amount" in columns and any(v[0] in "-(−" for v in columns["amount"].values)
    is_told = not {"side", "price", *AMOUNTS}.isdisjoint(columns.given)
    is_quoted = any(re.match("bid", each.name) for each in columns.all)
    is_named = any(name in columns for name in ("id", "client", "account")) and not is_quoted
    return sized and priced and (is_signed or is_told or is_named)


def _starts_table(cells: list[str], below: list[str]) -> bool:
    """Whether a row of words is a header, and not a note or a deal that lacks its numbers."""
    count, count_below = (sum(bool(plain(cell)) for cell in row) for row in (cells, below))
    if count > max(2, count_below / 2) and sum(bool(side_named(cell)) for cell in cells) != 1:
        return True
    columns = map_columns((0, cells), [], FIELDS, {})
    return bool(columns and len(columns.found) > 2)
