"""Which column of a table is which field: by `--columns`, and else by its heading."""

import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple
from unicodedata import normalize

from fxladder.tapes.cells import AmbiguousInput
from fxladder.tapes.containers.source import Row
from fxladder.tapes.reading import Reading

MOST_COLUMNS_SHOWN = 12
MOST_ROWS_JUDGED = 200
CCY = "(ccy|currency|cur)"  # A pattern for use within a `plain` heading.
IGNORE = "ignore"  # In --columns, it names the columns that cannot change a row's meaning.

_DATA = re.compile(
    r"[-+(]?[\d.,' ]*\d[.,)]?(?:e[-+]?\d+)?|\d.*\d:\d\d.*|\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}.*", re.I
)


@lru_cache(maxsize=1024)  # Every row has a side and a status.
def plain(heading: str) -> str:
    """A heading in lower-case letters and digits: `Trade Time (UTC)` is `tradetimeutc`."""
    return re.sub(r"[\W_]", "", normalize("NFKC", heading).lower())


def is_heading(cells: list[str]) -> bool:
    """Whether a row names columns, understood or not. pandas numbers them if it has no names."""
    names = [cell for cell in cells if cell]
    if len(names) > 1 and names == [str(number) for number in range(len(names))]:
        return True
    return len(set(names)) > 1 and not any(_DATA.fullmatch(name[:100]) for name in names)


def sample(rows: Sequence[Row]) -> Sequence[Row]:
    """Rows from throughout a table, since its first rows may all be alike."""
    return rows[:: len(rows) // MOST_ROWS_JUDGED + 1]


@dataclass(frozen=True)
class Column:
    """A column, with its cells in a sample of the rows."""

    place: int
    heading: str
    cells: tuple[str, ...]

    @property
    def name(self) -> str:
        return plain(self.heading)

    @cached_property
    def values(self) -> list[str]:
        """The column's distinct cells that are not empty."""
        return [cell for cell in dict.fromkeys(self.cells) if cell]

    @property
    def label(self) -> str:
        """The column as the user knows it: `column 3 (Bid)`."""
        number = f"column {self.place + 1}"
        return f"{number} ({self.heading:.40})" if self.heading else number

    def of_row(self, row: list[str]) -> str:
        return row[self.place] if self.place < len(row) else ""


class Field(NamedTuple):
    """How to find one field's column.

    `headings` has patterns for `plain` headings, the best first, with spaces between them. A column
    counts only if it `fits`. Among equal headings the least by `order` is read. Failing any, a
    column under any heading that `is_shown_by` its cells will do.
    """

    headings: str
    fits: Callable[[Column], object] = lambda _: True
    order: Callable[[Column], Any] = lambda _: 0
    is_shown_by: Callable[[Column], object] = lambda _: False


Fields = Mapping[str, Field]  # A column goes to the first field that wants it.


@dataclass(frozen=True)
class Columns:
    """A table's map of columns. Later checks may refuse the table, but never change the map.

    `found` has each field's columns with the best heading, of which the first is read. `lesser` has
    those with a worse one, such as a `Quantity` beside a `Filled Quantity`.
    """

    line: int  # Of the header, or 0 if there is none.
    all: tuple[Column, ...]
    found: Mapping[str, tuple[Column, ...]]
    lesser: Mapping[str, tuple[Column, ...]]
    dismissed: tuple[Column, ...]
    given: Mapping[str, str]  # By --columns.
    implied: Mapping[str, str]  # By a headerless layout. A suggested flag repeats these.

    def __contains__(self, name: str) -> bool:
        return name in self.found

    def __getitem__(self, name: str) -> Column:
        return self.found[name][0]

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: self[name].place for name in self.found}

    @cached_property
    def headings(self) -> list[str]:
        return [column.heading for column in self.all]

    @property
    def unknown(self) -> list[Column]:
        """The columns that no field wants, and that the user has not dismissed."""
        groups = (*self.found.values(), *self.lesser.values(), self.dismissed)
        known = {column.place for group in groups for column in group}
        return [column for column in self.all if column.place not in known]

    def heading(self, name: str) -> str:
        return self[name].heading if name in self else ""

    def others(self, name: str) -> tuple[Column, ...]:
        """The columns that could be this field, besides the one that is read."""
        return self.found.get(name, ())[1:] + self.lesser.get(name, ())

    @cached_property
    def at(self) -> Mapping[str, int]:
        """Each field's place in a `padded` row. A field with no column has the last, blank cell."""
        return defaultdict(lambda: -1, self.places)

    def padded(self, row: list[str]) -> list[str]:
        """A row with a cell for each column, and then a blank one."""
        lacking = len(self.all) - len(row)
        return row + [""] * (lacking + 1) if lacking > 0 else [*row, ""]

    def check_twins(self, names: Iterable[str]) -> None:
        """Refuse columns with equally good headings that differ."""
        for name in names:
            if len({column.cells for column in self.found.get(name, ())}) > 1:
                raise self.either(name, *self.found[name])

    def tell(
        self, reading: Reading, name: str, subject: str = "", column: Column | None = None
    ) -> None:
        """Note in the reading which column a field is read from."""
        given = " by --columns" if name in self.given else ""
        reading.note(
            subject or name.replace("_", " "), f"from {(column or self[name]).label}{given}"
        )

    def flag(self, **fields: Column | str) -> str:
        """The `--columns` flag with these fields added."""
        more = {k: v if isinstance(v, str) else str(v.place + 1) for k, v in fields.items()}
        taken = [each for each in fields.values() if isinstance(each, Column)]
        so_far = {**self.implied, **self.given}
        kept = {k: v for k, v in so_far.items() if k not in self or self[k] not in taken}
        if IGNORE in more and kept.get(IGNORE):
            more[IGNORE] = f"{kept[IGNORE]}+{more[IGNORE]}"
        pairs = (f"{name}={value}" for name, value in (kept | more).items())
        return f"--columns {shlex.quote(','.join(pairs))}"

    def either(self, name: str, *rivals: Column) -> AmbiguousInput:
        """The refusal of a table in which several columns could be one field."""
        return AmbiguousInput(
            f"{' and '.join(each.label for each in rivals)} could each be the "
            f"{name.replace('_', ' ')}; "
            f"say which with {' or '.join(self.flag(**{name: each}) for each in rivals)}"
        )

    def lacks(self, what: str, **guesses: Column | str) -> str:
        """The words for a table that lacks a field, with the flag to try."""
        found = ", ".join(f"{name} in {self[name].label}" for name in self.found)
        rest = [column for column in self.all if column.place not in self.places.values()]
        return (
            f"found {found or 'no field'}, but {what}"
            + (f"; that leaves {labels(rest)}" if rest and self.line else "")
            + f"; say which is which, as in {self.flag(**guesses)}"
        )


def labels(columns: list[Column]) -> str:
    shown = ", ".join(column.label for column in columns[:MOST_COLUMNS_SHOWN])
    return f"{shown}, ..." if len(columns) > MOST_COLUMNS_SHOWN else shown


def map_columns(
    header: Row, rows: Sequence[Row], fields: Fields, given: Mapping[str, str]
) -> Columns | None:
    """A table's map, or None if `given` names a column that it lacks, or another kind's field."""
    line, headings = header
    if given.keys() - {IGNORE, *fields}:
        return None
    if is_by_number(given):  # The last columns may have no headings.
        width = max((len(row) for _, row in rows), default=0)
        headings = headings + [""] * (width - len(headings))
    cells = [row + [""] * (len(headings) - len(row)) for _, row in sample(rows)]
    every = tuple(
        Column(n, text, tuple(row[n] for row in cells)) for n, text in enumerate(headings)
    )
    names = {name: text.partition(":")[0] for name, text in given.items() if text}
    ignored = (
        [_given(text, every) for text in names.pop(IGNORE).split("+")] if IGNORE in names else []
    )
    found = {name: _given(text, every) for name, text in names.items()}
    if not all((*found.values(), *ignored)):
        return None
    dismissed = [column for group in ignored for column in group]
    free = {column.place: column for column in every}
    _take(free, dismissed, *found.values())
    wanted: dict[str, list[Column]] = {}
    for name, field in fields.items():
        groups = _ranked(field, free.values())
        if groups and name not in given:
            _take(free, best := groups.pop(0))
            found[name] = tuple(sorted(best, key=field.order))
        wanted[name] = [column for group in groups for column in group]
    for name, field in fields.items():
        is_sought = name not in found and name not in given
        if is_sought and (shown := tuple(filter(field.is_shown_by, free.values()))):
            _take(free, found.setdefault(name, shown))
    left = {name: tuple(c for c in wanted[name] if c.place in free) for name in fields}
    lesser = {name: columns for name, columns in left.items() if name in found}
    dismissed += [column for name in given.keys() - found.keys() for column in left.get(name, ())]
    return Columns(line, every, found, lesser, tuple(dismissed), given, {})


def is_by_number(given: Mapping[str, str]) -> bool:
    """Whether `--columns` gives fields, and all by number, so that a table needs no header."""
    places = [text.partition(":")[0] for name, text in given.items() if text and name != IGNORE]
    return bool(places) and all(map(str.isdecimal, places))


def _take(free: dict[int, Column], *groups: Iterable[Column]) -> None:
    for column in (column for group in groups for column in group):
        free.pop(column.place, None)


def _given(text: str, columns: tuple[Column, ...]) -> tuple[Column, ...]:
    """The columns that a user has named, by heading or by number from 1."""
    if text.isdecimal():
        return columns[int(text) - 1 : int(text)] if int(text) else ()
    exact = tuple(column for column in columns if column.heading == text)
    return exact or tuple(column for column in columns if column.name == plain(text) != "")


def _ranked(field: Field, columns: Iterable[Column]) -> list[list[Column]]:
    """The columns that could be a field, in groups of equally good headings, the best first."""
    groups: dict[int, list[Column]] = {}
    for column in columns:
        if (rank := _rank(field.headings, column.heading)) is not None and field.fits(column):
            groups.setdefault(rank, []).append(column)
    return [groups[rank] for rank in sorted(groups)]


@lru_cache(maxsize=8192)  # Many files share a header.
def _rank(patterns: str, heading: str) -> int | None:
    names = plain(heading), plain(re.sub(r"[(\[].*[)\]]$", "", heading[:100]))  # Less any remark.
    fits = (any(re.fullmatch(pattern, name) for name in names) for pattern in patterns.split())
    return next((rank for rank, is_fit in enumerate(fits) if is_fit), None)
