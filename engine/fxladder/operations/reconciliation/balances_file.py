"""A back office's file of balances: a row for each currency, or a column for each."""

import re
from collections.abc import Iterator
from datetime import date
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from fxladder.book.ledger.chains import Amounts
from fxladder.desk import Desk
from fxladder.desk.value_dates import METALS
from fxladder.errors import UserError
from fxladder.messages.inbound import MAX_WHOLE_DIGITS
from fxladder.messages.money import CURRENCIES, EXACT, ZERO
from fxladder.tapes import Hints, cells
from fxladder.tapes.cells import AmbiguousInput
from fxladder.tapes.containers.rows import HEAD_ROWS, sheets
from fxladder.tapes.containers.source import Row, Source, sources_in
from fxladder.tapes.deals.layouts import SCALE
from fxladder.tapes.tables.columns import CCY, Columns, Field, labels, map_columns, plain

MAX_ROWS = 100_000

_BALANCE = "(balance|bal|position|amount|amt)s?"
FIELDS = {
    "currency": Field(f"(iso)?{CCY}(code|iso)? code|asset|symbol"),
    "balance": Field(
        f"(closing|ending|end|eod|endofday)(ledger|cash)?{_BALANCE}? "
        f"(net|ledger|cash|book|current|total)?(open)?{_BALANCE} net|quantity|qty|units"
    ),
    "date": Field("(asof|asat|balance|business|statement|report|trade)?(date|day)|asof|asat"),
    # What tells apart two rows of one currency, which are then added up.
    "part": Field("(account|nostro|bank|counterparty)(name|id|no|number)?|(value|settlement)date"),
}
_SIGNS = {"dr", "cr", "d", "c", "debit", "credit", "long", "short"}
_NO_TABLE = "found no balances; head one column Currency and another Balance"


class _Entry(NamedTuple):
    line: int
    currency: str
    balance: str
    day: str = ""
    part: tuple[str, ...] = ()


def read_balances(path: Path, desk: Desk, hints: Hints, day: date) -> Amounts:
    """Each currency's balance. Of a file with dates, only the rows of `day` count."""
    known = {*CURRENCIES, *METALS, *desk.codes}
    tables = [
        (source, entries)
        for source in sources_in(path, hints.encoding)
        for sheet in sheets(source)
        if (entries := list(_entries(source, _bounded(source, sheet), known)))
    ]
    if len(tables) != 1:
        cause = f"it has {len(tables)} tables of balances; keep one" if tables else _NO_TABLE
        raise UserError(f"{path}: {cause}")
    [(source, entries)] = tables
    if source.cut_line:
        raise UserError(f"{source.name}, line {source.cut_line}: the last line is cut short")
    mark = cells.decimal_mark((entry.balance for entry in entries), hints, source.reading)
    order = cells.date_order((entry.day for entry in entries if entry.day), hints)
    balances: Amounts = {}
    lines: dict[tuple[str, ...], int] = {}
    for line, code, text, written_day, part in entries:
        try:
            if code not in known:
                raise ValueError(f"{code!r:.40} is not a currency")
            if written_day and cells.iso_day(written_day, order) != day.isoformat():
                continue
            if (first := lines.setdefault((code, *part), line)) != line:
                raise ValueError(
                    f"{code} is on line {first} too; keep one, or add an Account column"
                )
            if (amount := cells.number(text, mark)).adjusted() >= MAX_WHOLE_DIGITS:
                raise ValueError(f"{text!r:.40} is too large for a balance")
            balances[code] = EXACT.add(balances.get(code, ZERO), amount)
        except (ValueError, AmbiguousInput) as error:
            raise UserError(f"{source.name}, line {line}: {error}") from None
    if not balances:
        raise UserError(f"{source.name}: no balance is of {day}, the last day of the period")
    return balances


def _bounded(source: Source, sheet: Iterator[Row]) -> list[Row]:
    if len(rows := list(islice(sheet, MAX_ROWS + 1))) > MAX_ROWS:
        raise UserError(f"{source.name}: a file of balances may have at most {MAX_ROWS:,} rows")
    return rows


def _entries(source: Source, rows: list[Row], known: set[str]) -> Iterator[_Entry]:
    for number, header in enumerate(rows[:HEAD_ROWS]):
        below = [row for row in rows[number + 1 :] if row[1] != header[1] and not _is_note(row[1])]
        columns = map_columns(header, below, FIELDS, {})
        assert columns
        codes = [column for column in columns.all if column.heading.upper() in known]
        is_long = "currency" in columns and "balance" in columns
        if is_long or len(codes) > 1:
            _check(source, columns, below)
            for line, row in below:
                cell = {name: columns[name].of_row(row) for name in columns.found}
                part = tuple(column.of_row(row) for column in columns.found.get("part", ()))
                pairs = [(column.heading, column.of_row(row)) for column in codes]
                for code, text in [(cell["currency"], cell["balance"])] if is_long else pairs:
                    yield _Entry(line, code.upper(), text, cell.get("date", ""), part)
            return
        if codes and len(header[1]) == 2 and cells.number_in(header[1][1]) is not None:
            for line, row in (header, *below):  # There is no header.
                if len(row) != 2:
                    raise UserError(
                        f"{source.name}, line {line}: expected a currency and a balance"
                    )
                yield _Entry(line, row[0].upper(), row[1])
            return


def _is_note(row: list[str]) -> bool:
    """Whether a row is a total, or a line of text."""
    first, *rest = filter(None, row)
    is_total = re.match(r"(grand |sub-?)?total|sum\b", first, re.IGNORECASE)
    return bool(is_total) or (
        not rest and not re.match(r"[A-Za-z]{3}($|\W+\d)", first) and cells.number_in(first) is None
    )


def _check(source: Source, columns: Columns, rows: list[Row]) -> None:
    """Refuse a table whose balances could be misread."""
    place = f"{source.name}, line {columns.line}"
    if len(rivals := list(columns.found.get("balance", ()))) > 1:
        raise UserError(f"{place}: {labels(rivals)} could each be the balance; keep one")
    if re.search(rf"\b{SCALE}\b", columns.heading("balance").lower()):
        raise UserError(f"{place}: give the balances in units, not as in {labels(rivals)}")
    for column in columns.unknown:
        if column.values and _SIGNS.issuperset(map(plain, column.values)):
            raise UserError(f"{place}: give each balance its sign, in place of {column.label}")
    for line, row in rows:
        if len(row) > len(columns.all):
            raise UserError(
                f"{source.name}, line {line}: the row has more cells than the header; "
                "quote those that hold the separator"
            )
