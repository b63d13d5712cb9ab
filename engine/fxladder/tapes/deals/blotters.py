"""Blotters and brokers' statements: their tables of deals, as trades and corrections."""

import re
from collections import Counter
from collections.abc import Iterator

from fxladder.tapes.cells import AmbiguousInput
from fxladder.tapes.containers import rows as tables
from fxladder.tapes.containers.source import Source
from fxladder.tapes.deals.history import DealRows
from fxladder.tapes.deals.layouts import FIELDS, FILLED_ORDERS, STATEMENT
from fxladder.tapes.deals.sections import Section, sections, without_filled_orders
from fxladder.tapes.deals.table import DealTable
from fxladder.tapes.hints import Hints
from fxladder.tapes.refusals import what_deals_lack
from fxladder.tapes.skips import NOT_DONE, NoDeal, Skip, SkippedRows
from fxladder.tapes.tables.columns import IGNORE, Columns, plain, sample
from fxladder.tapes.tables.time_columns import is_timed
from fxladder.tapes.tables.words import side_named

_TOTAL = re.compile(r"(grand|sub)?totals?|sum")
_CASH = re.compile(r"balance|credit|deposit|withdrawal|bonus|charge|commission|interest|dividend")


def recognises(source: Source, hints: Hints) -> bool:
    head = tables.head_rows(source)
    if any(s.layout and s.columns.given == hints.columns for s in sections(head, hints.columns)):
        return True
    is_statement = any(STATEMENT.match(" ".join(map(plain, row))) for _, row in head[:1])
    return is_statement and hints.columns.keys() <= {IGNORE, *FIELDS}


def read(source: Source, hints: Hints, skips: SkippedRows) -> Iterator[DealRows]:
    """A blotter's tables of deals, for `linking.link`."""
    alike = Counter[str]()
    if hints.id_prefix:
        source.reading.note("ids", "start with --id-prefix")
    sheets = [sections(sheet, hints.columns) for sheet in tables.sheets(source)]
    sheets = without_filled_orders(sheets)
    layouts = [section.layout for sheet in sheets for section in sheet if section.layout]
    has_deals = any(not layout.holds for layout in layouts)
    # A broker's own table has all of its deals, so the rest of the statement adds none.
    is_statement = any(layout.is_of_broker and not layout.holds for layout in layouts)
    for number, sheet in enumerate(sheets, start=1):
        name = f"{source.name}, sheet {number}" if len(sheets) > 1 else source.name
        for section in sheet:
            columns, layout, rows, passed_over = section
            line = columns.line or 1
            for other_line, reason in passed_over:
                skips.note(name, other_line, reason, no_deal=True)
            try:
                if not layout or (layout.holds and (has_deals or not columns.given.get("price"))):
                    is_covered = is_statement or layout is FILLED_ORDERS
                    if not is_covered:
                        _check_holds_no_deals(section)
                    reason = layout.holds if layout else "not under a blotter's header"
                    for line, row in rows:
                        skips.note(name, line, reason, no_deal=is_covered or _is_title(row))
                    continue
                if layout.is_own:
                    source.may_be_empty = True
                    source.reading.note("read as", layout.name)
                if not rows:
                    continue
                _check_reverses_none(section)
                read = DealRows(DealTable(section, source, hints), name, hints, skips, alike)
                for line, row in rows.drained():
                    try:
                        read.add(line, row)
                    except Skip as skip:
                        reason, no_deal = _why_skipped(skip, columns, row, is_statement)
                        skips.note(name, line, reason, no_deal=no_deal)
                yield read
            except AmbiguousInput as error:
                raise error.at(name, line) from None


def _check_holds_no_deals(section: Section) -> None:
    """Refuse a table that would be skipped, if its rows have times and sides as deals do."""
    columns, layout, rows, _ = section
    if not columns.line or not any(
        any(map(side_named, row)) and any(map(is_timed, row)) for _, row in sample(rows)
    ):
        return
    if not layout:
        raise AmbiguousInput(what_deals_lack(columns))
    first = {name: next(iter(columns.found.get(name, ())), "N") for name in ("time", "price")}
    raise AmbiguousInput(
        f"this table holds {layout.holds}; export the deals instead, or to read each row as "
        f"one deal, give {columns.flag(**first)}"
    )


def _check_reverses_none(section: Section) -> None:
    columns, layout, rows, _ = section
    marks = layout.reversals if layout else {}
    for column in (column for column in columns.all if column.name in marks):
        for line, row in rows:
            if re.search(marks[column.name], column.of_row(row)):
                raise AmbiguousInput(f"line {line} reverses an earlier deal; remove both rows")


def _why_skipped(
    skip: Skip, columns: Columns, row: list[str], is_statement: bool
) -> tuple[str, bool]:
    """The reason why a row was skipped, and whether it is known to hold no deal."""
    if isinstance(skip, NoDeal):
        return str(skip), True
    side, time = (columns.padded(row)[columns.at[name]] for name in ("side", "time"))
    if _CASH.fullmatch(plain(side)):
        return NOT_DONE, True
    is_total = _TOTAL.fullmatch(plain(next(filter(None, row))))
    is_summary = is_statement and not (any(map(side_named, row)) or time[:1].isdigit())
    return str(skip), bool(is_total or is_summary or (not columns.line and _is_title(row)))


def _is_title(row: list[str]) -> bool:
    """Whether a row has too few numbers for a deal, which needs a time, amount and price."""
    return sum(any(map(str.isdigit, cell)) for cell in row) < 3
