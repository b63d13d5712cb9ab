"""The pair of a table's rows. A column comes before the file's name and before `--pair`."""

from collections.abc import Iterable
from itertools import combinations

from fxladder.tapes import plausibility
from fxladder.tapes.cells import AmbiguousInput
from fxladder.tapes.containers.source import Row, Source
from fxladder.tapes.hints import Hints
from fxladder.tapes.symbols import CODES, Symbols, leading_pair, pair_of_file
from fxladder.tapes.tables.columns import CCY, Column, Columns, Field

LEGS = "base_currency", "term_currency"


def holds_pairs(column: Column) -> bool:
    return bool(column.values) and plausibility.mostly(map(leading_pair, column.values))


def holds_currencies(column: Column) -> bool:
    return bool(column.values) and plausibility.mostly(v.upper() in CODES for v in column.values)


FIELDS = {
    "pair": Field(
        f"({CCY}|fx)?pair|sym(bol)?|instrument|ticker|cross|ric",
        order=lambda column: not any(map(leading_pair, column.values)),
        is_shown_by=holds_pairs,
    ),
    "base_currency": Field(f"base{CCY}?|{CCY}1|first{CCY}", holds_currencies),
    "term_currency": Field(f"(terms?|quoted?){CCY}?|{CCY}2|second{CCY}", holds_currencies),
}


class Pairs:
    """Finds each row's pair. Raises `AmbiguousInput` if two columns name different ones."""

    def __init__(self, columns: Columns, rows: Iterable[Row], source: Source, hints: Hints) -> None:
        self._columns = columns
        names = ["pair"] if "pair" in columns else [name for name in LEGS if name in columns]
        self.places = [columns.places[name] for name in names]
        for name in names:
            columns.tell(source.reading, name)
        for one, other in combinations(columns.found.get("pair", ()), 2):
            if not are_same_pairs(one, other):
                raise columns.either("pair", one, other)
        has_own = names in (["pair"], list(LEGS))
        self._of_file = "" if has_own else pair_of_file(source, hints)
        self._only_leg = None if has_own else next(iter(names), None)
        seen = set[str]()
        for _, row in rows:
            seen.add(self._symbol(columns.padded(row)))
            if len(seen) > 1:  # It matters only whether there is just one.
                break
        label = " and ".join(columns[name].label for name in names)
        self._symbols = Symbols(hints, source.reading, seen, f" in {label}")

    def of_row(self, row: list[str]) -> str:
        """The pair of a row that is as wide as its header. Raises `Skip` or `AmbiguousInput`."""
        if not self._of_file:
            return self._symbols.pair(self._symbol(row))
        if leg := self._only_leg:
            code, column = self._symbol(row).upper(), self._columns[leg]
            if code in CODES and code != self._of_file[3 * LEGS.index(leg) :][:3]:
                other = LEGS[1 - LEGS.index(leg)]
                raise AmbiguousInput(
                    f"{column.label} has {code}, so not every row is of {self._of_file}; name the "
                    f"other currency's column, as in {self._columns.flag(**{other: 'N'})}, or if "
                    f"they all are, give {self._columns.flag(ignore=column)}"
                )
        return self._of_file

    def _symbol(self, row: list[str]) -> str:
        return "".join([row[place] for place in self.places])


def are_same_pairs(one: Column, other: Column) -> bool:
    """Whether two columns never name different pairs."""
    both = zip(map(leading_pair, one.cells), map(leading_pair, other.cells), strict=True)
    return all(a == b for a, b in both if a and b)
