"""The rows of a table as people save it: as CSV, a workbook or Parquet."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice, repeat

from fxladder.errors import UserError
from fxladder.tapes.containers import last_line, parquet, workbook
from fxladder.tapes.containers.source import MAX_BLANK_LINES, Row, Source

HEAD_ROWS = 50
MAX_COLUMNS = 1000

_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)


class TooWide(UserError):
    def __init__(self, source: Source, line: int) -> None:
        self.cause = f"line {line} has over {MAX_COLUMNS:,} cells; delete those that are not needed"
        super().__init__(f"{source.name}: {self.cause}")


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
    if workbook.is_one(source):
        yield from (_trimmed(source, sheet) for sheet in workbook.sheets(source))
    elif parquet.is_one(source):
        yield _narrow(source, parquet.rows(source))
    else:
        yield _csv_rows(source, _uncut(source))


def head_rows(source: Source) -> list[Row]:
    """Each sheet's first rows, for detecting the format. Other text gives few rows or none."""
    if workbook.is_one(source) or parquet.is_one(source):
        return [row for sheet in sheets(source) for row in islice(sheet, HEAD_ROWS)]
    head: list[Row] = []
    try:
        head.extend(islice(_csv_rows(source, source.head_text.splitlines()), HEAD_ROWS))
    except TooWide:
        raise
    except UserError:
        pass  # The format's reader will meet the fault, and name it.
    return head


def tidied(row: list[str]) -> list[str]:
    """A row of CSV with its spaces trimmed, and without its trailing empty cells."""
    # Most rows have no space to trim, and one look at the whole row shows it.
    if "  " in (whole := f" {' '.join(filter(None, row))} ") or not whole.isprintable():
        row = [" ".join(cell.split()) for cell in row]
    return row if row and row[-1] else _without_tail(row)


def _uncut(source: Source) -> Iterator[str]:
    """The lines, less a last one that is cut short, whose number goes to `source.cut_line`."""
    above = deque[str](maxlen=last_line.LINES_COMPARED)
    for number, line in enumerate(source.whole_lines(), start=1):
        if line[-1] != "\n" and last_line.is_cut(line, above, separator(source)):
            source.cut_line = number
        else:
            above.append(line)
            yield line


def _trimmed(source: Source, rows: Iterator[Row]) -> Iterator[Row]:
    return _narrow(source, (row for row in rows if _without_tail(row[1])))


def _narrow(source: Source, rows: Iterator[Row]) -> Iterator[Row]:
    for row in rows:
        if len(row[1]) > MAX_COLUMNS:
            raise TooWide(source, row[0])
        yield row


def _without_tail(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _csv_rows(source: Source, lines: Iterable[str]) -> Iterator[Row]:
    mark = separator(source)
    # Concatenated files keep their byte-order and end-of-file marks.
    bare = map(str.strip, lines, repeat("\ufeff\x1a"))
    reader = csv.reader(bare, delimiter=mark, skipinitialspace=True)
    number, last = 1, 0
    try:
        for row in reader:
            # A note may span lines, but a stray quote must not swallow the rows below it.
            if reader.line_num > number and any(
                "\n" in cell and cell.count(mark) >= max(2, len(row) - 1) for cell in row
            ):
                raise csv.Error("a quotation mark is not closed")
            cells = tidied(row)
            if not cells:
                if number - last > MAX_BLANK_LINES:
                    raise source.too_blank(last)
            elif len(cells) > MAX_COLUMNS:
                raise TooWide(source, number)
            elif not (number == 1 and cells[0].lower().startswith("sep=")):
                yield (last := number), cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise UserError(f"{source.name}, line {number}: {error}") from None
