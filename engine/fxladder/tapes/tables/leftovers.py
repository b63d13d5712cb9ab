"""The columns that no field wants. Each is shown to be harmless, or is watched on every row."""

import re
from collections.abc import Callable, Collection
from itertools import pairwise

from fxladder.tapes import cells
from fxladder.tapes.cells import AmbiguousInput
from fxladder.tapes.reading import Reading
from fxladder.tapes.skips import Skip
from fxladder.tapes.symbols import CODES, pair_within
from fxladder.tapes.tables import words
from fxladder.tapes.tables.columns import IGNORE, Column, Columns, labels, plain
from fxladder.tapes.tables.conditions import word_flags
from fxladder.tapes.tables.pairs import LEGS, are_same_pairs, holds_currencies, holds_pairs
from fxladder.tapes.tables.time_columns import INDEX, holds_dates, holds_times, holds_zones

FEW_VALUES = 12  # A column of words with more in its sample holds names or remarks.
LEAST_COUNT = 4  # Fewer numbers in a run may be codes.
MOST_CODE_DIGITS = 3
REPEATABLE = "pair", "side", "amount", "price", "bid", "ask", "mid"

_PARTS = (
    "client|customer|cust|counterpart|cpty|account|acct|trader|dealer|sales|user|login|desk|book(?!ed)"
    "|portfolio|strategy|algo|venue|source|exchange|broker|provider|bank|feed|channel|platform"
    "|region|country|entity|name|label|magic|[ck]omment|coment|note|remark|memo|descr|text"
    "|message|details|fee|[ck]ommis|comisi|provision|gebühr|frais|tax|charge|rebate|profit|pnl"
    "|balance|equity|margin|markup|spread|slippage|financing|interest|latency|seq|limit|stop"
    "|benchmark|vwap|konto|compte|cuenta|kunde|händler|timeinforce|openclose|liquidity|latency[mun]s"
)
_WHOLE = (
    r".*(?<![bm])(?<!val|vo.)(?<!pa)(id|ref|reference|nr|num|number|nummer|ticket)"
    "|(.*(order|deal|trade|ticket|ref|exec|tion|invoice|serial|line|row))?no"
    "|order|position|firm|lp|tags?|comm|pl|sl|tp|tif|ordertype|entry|domain"
    "|server|lei|uti|by|fund|location|origin|bemerkung|rollover|costbasis|(un)?reali[sz]edpl"
)
# These take their meaning from the word before, as in `Fee Amount`.
_is_neutral = re.compile(
    "code|ccy|currency|amount|amt|value|price|px|rate|time|timestamp|pct|bps?|pips|loss|paid|group"
    "|alias|team|person|e?mail|address|system|key|index|level"
).fullmatch
_WORD = re.compile(r"[A-Z]+(?![^\W\d_A-Z])|[^\W\d_][^\W\d_A-Z]*")
_is_other_time = re.compile(
    "(received?|recv|updated?|created|modified|booked|sent|sending|placing|placed|capture|local"
    "|server)(at|on|time|timestamp|ts)?|tsrecv"
).fullmatch
# These make any heading doubtful, as in `Status ID` or `Client Qty`.
is_doubtful = re.compile(
    "stat|estad|cond|cancel|reject|void|tenor|product|type(id|no|name)|fix|settle|points|offset|dealt"
    "|zone|tz|fwd|forward|flag|quality|indic|milli|matur|valuta|spot|filled|ref(rate|p[rx])"
    "|(booking|booked|client|venue)(amount|qty|quantity|price|rate)"
).search
_is_swap = re.compile(r"(?i:swaps?(\W*amount)?)( \([A-Z]{3}\))?").fullmatch
_is_zero = re.compile(r"[-+]?0*[.,]?0*").fullmatch
_is_code = re.compile(r"(?=.*\d)(?=.*[^\W\d])[\w./#:-]+").fullmatch


def _is_harmless_heading(heading: str) -> bool:
    """Whether a heading's main word is harmless: so is `Our Broker`, but not `Broker Response`."""
    parts = [word.lower() for word in _WORD.findall(heading[:100])] or [""]
    while len(parts) > 1 and (_is_neutral(parts[-1]) or parts[-1].upper() in CODES):
        parts.pop()
    is_known = re.search(f"{_PARTS}|^({_WHOLE})$", parts[-1])
    is_known = is_known or re.search(f"({_PARTS})$|^({_WHOLE})$", "".join(parts))
    return heading == "#" or bool(is_known and not is_doubtful(plain(heading)))


class Leftovers:
    """Checks that no unknown column changes a row's meaning.

    `is_explained` is true of a column that this kind of table can do without, by its heading or by
    arithmetic. `fields_for` gives the fields that a column of numbers may be. `repeated_by` gives
    the field whose numbers a column repeats.
    """

    def __init__(
        self,
        columns: Columns,
        is_explained: Callable[[Column], object],
        fields_for: Callable[[Column], list[str]] = lambda _: [],
        repeated_by: Callable[[Column], str | None] = lambda _: None,
    ) -> None:
        self._columns, self._fields_for = columns, fields_for
        self._watched: list[Column] = []
        self._of_words: list[Column] = []  # Harmless, unless one is a word such as `Rejected`.
        # The sample may miss the one row in which a column stops repeating another.
        read = [name for name in REPEATABLE if name in columns]
        self._repeats = [
            (name, twin)
            for name in read
            for twin in columns.found[name][1:]
            if twin.cells == columns[name].cells
        ]
        for column in columns.unknown:
            if not ((is_harmless := self._is_harmless(column)) or is_explained(column)):
                self._watched.append(column)
            elif not any(value[0].isdigit() for value in column.values):
                self._of_words.append(column)
            elif not is_harmless and (name := repeated_by(column)):
                self._repeats.append((name, column))
        repeats = [each for name, twin in self._repeats for each in (columns[name], twin)]
        self.places = [column.place for column in self._watched + self._of_words + repeats]
        self._has_deals = not {"amount", "base", "bought_amount"}.isdisjoint(columns.found)
        self._of_symbols = {c.place for c in self._of_words if all(map(pair_within, c.values[:9]))}
        # Beside `Done`, an empty cell may mean not done.
        self._needing_words = {c.place for c in self._watched if any(map(_says_done, c.values))}
        self._lacks_pairs = {"pair", "base_currency", "bought_currency"}.isdisjoint(columns.found)

    def check(self, row: list[str], pair: str) -> None:
        """Raise `Skip` if a row has a bad word, or `AmbiguousInput` for what is not understood."""
        columns = self._columns
        for column in self._of_words:
            if words.is_plainly_bad(text := row[column.place]):
                raise self._bad_word(column)
            is_symbol = column.place in self._of_symbols and pair_within(text)
            if is_symbol and any(map(words.is_bad, text.split())):
                raise self._bad_word(column)
            if self._lacks_pairs and pair_within(text) not in (None, pair):
                raise AmbiguousInput(
                    f"{column.label} has {text!r:.40}, so not every row seems to be of {pair}; "
                    f"give {columns.flag(pair=column)} or else {columns.flag(ignore=column)}"
                )
        for name, twin in self._repeats:
            one, other = row[columns.places[name]], row[twin.place]
            if one != other and (_size(one) or one) != (_size(other) or other):
                rivals = (name, "spot_rate") if name == "price" else (name,)
                flags = " or ".join(columns.flag(**{rival: twin}) for rival in rivals)
                raise AmbiguousInput(
                    f"{twin.label} is the {name} in other rows, but not in this one; give "
                    f"{flags} or else {columns.flag(ignore=twin)}"
                )
        if not self._watched:
            return
        if not (doubtful := [c for c in self._watched if not self._is_good(c, row[c.place])]):
            return
        for column in doubtful:
            if words.is_bad(row[column.place]):
                raise self._bad_word(column)
        raise self._refusal(doubtful, row[doubtful[0].place])

    def _is_good(self, column: Column, cell: str) -> bool:
        if not cell:
            return column.place not in self._needing_words
        is_undealt = self._has_deals and cell.lower() in ("order", "quote")
        return bool(_is_zero(cell)) or (words.is_good(cell) and not is_undealt)

    def _is_harmless(self, column: Column) -> bool:
        if holds_zones(column) and cells.number_in(column.values[0]) is None:
            return False
        if _is_harmless_heading(column.heading):
            return True
        if _is_swap(column.heading):
            return _is_swap_harmless(self._columns)
        if _is_other_time(column.name) and (holds_times(column) or holds_dates(column)):
            return True
        if holds_pairs(column):
            return "pair" in self._columns and are_same_pairs(column, self._columns["pair"])
        values = column.values
        if all(value.isdecimal() for value in values):
            steps = {int(b) - int(a) for a, b in pairwise(values)}
            is_index = self._columns.line and not column.place and re.fullmatch(INDEX, column.name)
            is_count = steps == {1} and len(values) == len(column.cells) >= LEAST_COUNT
            return bool(is_index or is_count)
        if holds_dates(column) or holds_times(column) or any(map(cells.number_in, values)):
            return False
        are_ids = len(values) == len(column.cells) > 1 and all(map(_is_code, values))
        are_ids &= len(values) >= LEAST_COUNT or len(values[0]) > MOST_CODE_DIGITS
        return (are_ids or len(values) > FEW_VALUES) and not any(map(words.is_bad, values))

    def _bad_word(self, column: Column) -> Skip:
        return Skip(
            f"{column.label} seems to say that it is not done or not spot; "
            f"to ignore that column, give {self._columns.flag(ignore=column)}"
            + "".join(f" ; to make it a condition, {flag}" for flag in self._word_flags(column)[:1])
        )

    def _word_flags(self, column: Column) -> list[str]:
        """The flags that read a column as a condition, under a field that is not yet in use."""
        name = "tradable" if "status" in self._columns else "status"
        return word_flags(
            self._columns, "indicative" if name in self._columns.given else name, column
        )

    def _refusal(self, doubtful: list[Column], value: str) -> AmbiguousInput:
        """The refusal for the first of these columns, with each flag that might be right for it."""
        first, flag = doubtful[0], self._columns.flag
        column = Column(first.place, first.heading, (*first.cells, value))
        flags = [flag(**{name: column}) for name in self._fields_of(column)]
        if not flags or (_is_whole(column) and max(map(len, column.values)) <= MOST_CODE_DIGITS):
            flags += self._word_flags(column)
        text = (
            f"{column.label} is not understood, and its {value!r:.40} could change what a row "
            f"means. Say what it is, with {' or '.join(flags or [flag(status='N')])}"
        )
        if any(":" in each for each in flags):
            text += " (after a colon come the words that mean done or tradable, joined by +)"
        text += f"; or if it changes nothing, give {flag(ignore=column)}"
        if others := doubtful[1:]:
            every = flag(ignore="+".join(str(each.place + 1) for each in doubtful))
            text += f" ; the same goes for {labels(others)}, and {every} ignores them all"
        return AmbiguousInput(text)

    def _fields_of(self, column: Column) -> list[str]:
        """The fields that a column's cells could be of, the likeliest first."""
        if column.values and all(map(pair_within, column.values)):
            return ["pair"]
        if holds_currencies(column):
            return ["currency", *LEGS] if self._has_deals else [*LEGS]
        if holds_zones(column):
            return ["zone", "forward_points"]
        fields = ["value_date", "fixing_date", "date"] if holds_dates(column) else []
        if holds_times(column):
            fields += ["time", "cancel_time"]
        if fields or all(cells.number_in(value) is None for value in column.values):
            return fields
        return [*self._fields_for(column), *_parts_of_a_time(column), "forward_points"]


def _is_swap_harmless(columns: Columns) -> bool:
    """Whether a `Swap` is overnight interest beside a profit, or another column shows forwards."""
    shows_forwards = any(name in columns for name in ("tenor", "value_date", "forward_points"))
    return shows_forwards or any(re.search("profit|pnl|pl$", each.name) for each in columns.all)


def _parts_of_a_time(column: Column) -> list[str]:
    """The fields of a time that a column of numbers could be."""
    digits = max(map(len, column.values))
    if not _is_whole(column) or digits > 9:
        return ["fraction"] if all(_size(value) < 1 for value in column.values) else []
    unit = "millis" if digits <= 3 else "micros" if digits <= 6 else "nanos"
    return [unit, "zone"] if digits <= 2 else [unit]


def _says_done(cell: str) -> bool:
    return bool(plain(cell)) and words.status_named(cell) == "done"


def _size(cell: str) -> float:
    return abs(cells.number_in(cell) or 0)


def _is_whole(column: Column) -> bool:
    return all(value.isdecimal() for value in column.values)


def tell_left_out(columns: Columns, read: Collection[int], reading: Reading) -> None:
    for name in (name for name, text in columns.given.items() if not text and name != IGNORE):
        reading.note(name.replace("_", " "), "from no column, by --columns")
    if left_out := [column for column in columns.all if column.place not in read]:
        given = ", some by --columns" if IGNORE in columns.given else ""
        reading.note("left out", labels(left_out) + given)
