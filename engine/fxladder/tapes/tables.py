"""The rows of a table as people save it: as CSV, a workbook or Parquet."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime
from functools import partial
from itertools import islice

from fxladder.errors import UserError
from fxladder.tapes import parquet
from fxladder.tapes.cells import WorkbookNumber
from fxladder.tapes.source import MAX_LINE_CHARACTERS, Row, Source
from fxladder.text import encoding_of

HEAD_ROWS = 50

_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)


def is_workbook(source: Source) -> bool:
    return source.head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def separator(source: Source) -> str:
    lines = [line for line in source.head_text.splitlines() if line.strip()][:HEAD_ROWS]
    if lines and (stated := _SEPARATOR_LINE.fullmatch(lines[0])):
        return stated[1]
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines]
    # Commas lose a tie: they may be in the numbers.
    return max(";\t|,", key=lambda mark: sum(mark in line.strip() for line in bare))


def sheets(source: Source) -> Iterator[Iterator[Row]]:
    """The rows of each sheet that are not empty, without their trailing empty cells.

    Text and Parquet have one sheet.
    """
    if is_workbook(source):
        yield from map(iter, _workbook_sheets(source))
    elif parquet.is_one(source):
        yield parquet.rows(source)
    else:
        yield _csv_rows(source, _lines(source, source.encoding))


def head_rows(source: Source) -> list[Row]:
    """Each sheet's first rows, to tell a format by. Text that is not a table gives few or none."""
    if is_workbook(source) or parquet.is_one(source):
        return [row for sheet in sheets(source) for row in islice(sheet, HEAD_ROWS)]
    head: list[Row] = []
    with suppress(UserError):  # The format's reader will meet the fault, and name it.
        head.extend(islice(_csv_rows(source, source.head_text.splitlines()), HEAD_ROWS))
    return head


def _workbook_sheets(source: Source) -> list[list[Row]]:
    try:
        from python_calamine import CalamineError, CalamineWorkbook
    except ImportError:
        raise UserError(f"{source.name}: reading a workbook needs `pip install '.[all]'`") from None
    with source.open() as file:
        data = io.BytesIO(file.read())
    try:
        book = CalamineWorkbook.from_filelike(data)
        grids = [
            book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
        ]
    except CalamineError as error:
        raise UserError(f"{source.name}: this workbook cannot be read: {error}") from None
    return [list(_sheet_rows(grid)) for grid in grids]


def _sheet_rows(grid: Sequence[Sequence[object]]) -> Iterator[Row]:
    timed = {i for values in grid for i, value in enumerate(values) if isinstance(value, datetime)}
    for number, values in enumerate(grid, start=1):
        # A time at midnight comes as a bare date.
        cells = [
            f"{value} 00:00:00" if i in timed and type(value) is date else _text(value)
            for i, value in enumerate(values)
        ]
        if _without_tail(cells):
            yield number, cells


def _text(value: object) -> str:
    if isinstance(value, float):
        # Beyond 15 digits a fraction shows only the noise of a formula.
        return WorkbookNumber(int(value) if value.is_integer() else f"{value:.15g}")
    if isinstance(value, datetime):
        return value.isoformat(" ")
    return " ".join(str(value).split())


def _without_tail(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _lines(source: Source, encoding: str | None) -> Iterator[str]:
    """The file's lines, not stripped as by `Source.lines`: a leading tab is an empty cell."""
    with source.open() as file:
        text = io.TextIOWrapper(file, encoding or encoding_of(source.head), errors="replace")
        lines = iter(partial(text.readline, MAX_LINE_CHARACTERS + 1), "")
        for number, line in enumerate(lines, start=1):
            if len(line) > MAX_LINE_CHARACTERS:
                raise UserError(f"{source.name}, line {number}: the line is too long")
            if "\ufffd" in line:
                raise UserError(
                    f"{source.name}, line {number}: the text is not {encoding or 'Unicode'}; "
                    "give its code page with --encoding, as in --encoding cp1252"
                )
            yield line


def _csv_rows(source: Source, lines: Iterable[str]) -> Iterator[Row]:
    mark = separator(source)
    # Files joined end to end keep their marks.
    bare = (line.strip("\ufeff\x1a") for line in lines)
    reader = csv.reader(bare, delimiter=mark, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            # A note may span lines, but a stray quote must not swallow the rows below it.
            if reader.line_num > number and any(
                "\n" in cell and cell.count(mark) >= max(2, len(row) - 1) for cell in row
            ):
                raise csv.Error("a quotation mark is not closed")
            # Most rows have no space to trim, and one look at the whole row shows it.
            if "  " in (whole := f" {' '.join(filter(None, row))} ") or not whole.isprintable():
                row = [" ".join(cell.split()) for cell in row]
            cells = _without_tail(row)
            if cells and not (number == 1 and cells[0].lower().startswith("sep=")):
                yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise UserError(f"{source.name}, line {number}: {error}") from None
