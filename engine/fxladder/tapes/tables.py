"""The rows of a CSV file or a workbook as people save them, and its columns by their names."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from functools import lru_cache, partial
from itertools import chain, islice
from unicodedata import normalize

from fxladder.errors import UserError
from fxladder.tapes.cells import WorkbookNumber
from fxladder.tapes.hints import Hints
from fxladder.tapes.source import MAX_LINE_CHARACTERS, Source
from fxladder.text import encoding_of

HEAD_ROWS = 50

Row = tuple[int, list[str]]  # Its number in the file, and its cells, trimmed.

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


def rows(source: Source, hints: Hints) -> Iterator[Row]:
    """Every row that is not empty, without its trailing empty cells; sheet after sheet."""
    if is_workbook(source):
        return chain.from_iterable(sheets(source))
    return _csv_rows(source, _lines(source, hints.encoding))


def head_rows(source: Source) -> list[Row]:
    """The first rows, to tell a format by. Text that is not a table gives few or none."""
    if is_workbook(source):
        return [row for sheet in sheets(source) for row in sheet[:HEAD_ROWS]]
    head: list[Row] = []
    with suppress(UserError):  # The format's reader will meet the fault, and name it.
        head.extend(islice(_csv_rows(source, source.head_text.splitlines()), HEAD_ROWS))
    return head


def sheets(source: Source) -> list[list[Row]]:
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


@lru_cache(maxsize=1024)  # Every row has a side and a status.
def plain(heading: str) -> str:
    """A heading in lower-case letters and digits: `Trade Time (UTC)` is `tradetimeutc`."""
    return re.sub(r"[\W_]", "", normalize("NFKC", heading).lower())


@dataclass(frozen=True)
class Header:
    line: int
    cells: list[str]
    places: dict[str, int]  # Of each field that was found.

    def pick(self, cells: list[str]) -> dict[str, str]:
        """A row's cell for each field that was found."""
        if len(cells) < len(self.cells):
            cells = cells + [""] * len(self.cells)
        return {name: cells[i] for name, i in self.places.items()}

    def column(self, name: str, rows: list[Row]) -> list[str]:
        """A field's cell in each row: empty, if the field was not found."""
        if (i := self.places.get(name)) is None:
            return [""] * len(rows)
        return [cells[i] if i < len(cells) else "" for _, cells in rows]

    def heading(self, name: str) -> str:
        return self.cells[self.places[name]] if name in self.places else ""


def columns(cells: list[str], aliases: Mapping[str, str]) -> dict[str, int]:
    """Where each field is. Its aliases are patterns for `plain` headings, the best first.

    Aliases are separated by spaces. A heading may end in a remark in brackets.
    """
    names = [(plain(cell), plain(re.sub(r"[(\[].*[)\]]$", "", cell))) for cell in cells]
    places: dict[str, int] = {}
    for field, patterns in aliases.items():
        found = (
            i
            for pattern in patterns.split()
            for i, spellings in enumerate(names)
            if i not in places.values() and any(re.fullmatch(pattern, s) for s in spellings)
        )
        if (place := next(found, None)) is not None:
            places[field] = place
    return places


def find_header(
    head: Iterable[Row], aliases: Mapping[str, str], enough: Callable[[dict[str, int]], bool]
) -> Header | None:
    """The first row that names `enough` fields. What is above it is a title."""
    for line, cells in head:
        if enough(places := columns(cells, aliases)):
            return Header(line, cells, places)
    return None
