"""The columns of a table that can mark a row as not done, not tradable, or not spot.

A row counts only if its word in each of them is known to be good.
"""

import re
from collections import Counter
from collections.abc import Callable
from functools import partial

from fxladder.tapes import cells
from fxladder.tapes.deals.rules import is_forward, stamp
from fxladder.tapes.hints import Hints
from fxladder.tapes.reading import Reading
from fxladder.tapes.skips import NOT_SPOT, NoDeal, Skip
from fxladder.tapes.tables import words
from fxladder.tapes.tables.columns import Column, Columns, Field, plain
from fxladder.tapes.tables.time_columns import holds_dates
from fxladder.tapes.tables.words import Status

MOST_WORDS_OFFERED = 4

_OF = "(trade|deal|exec(ution)?|fill|transaction|ord(er)?|booking|quote|price|rate|market|trading)"
_TRADABLE = "(trade?able|dealable|executable)"
# These headings have other meanings too, so their values must show that they are conditions.
_is_vague = re.compile(
    ".*(state|condition|result|outcome|term|period|firm|valid|active|test)"
    "|(is)?(done|filled|executed|accepted|success)|(trade|deal|settle|settlement)?type"
    "|product(name)?|settlement|settles|valuta|expiry|value"
).fullmatch


def _condition(headings: str, is_telling: Callable[[str], object]) -> Field:
    return Field(headings, lambda c: not _is_vague(c.name) or any(map(is_telling, c.values)))


def _flag(headings: str) -> Field:
    return _condition(f"({headings})(flag)?", lambda text: words.yes_or_no(text) is not None)


def _is_status(text: str) -> bool:
    return words.is_fill(text) or words.status_named(text) not in (None, "done")


def _is_product(text: str) -> bool:
    return "spot" in text.lower() or plain(text) == "sp" or words.product_is_spot(text) is False


# Every column that matches is heeded, however many there are of one kind.
FIELDS = {
    "value_date": Field(
        "(near|far)?(value|val|valuta|settle|settlement|settl|futsett|far|maturity|payment"
        "|delivery|expiry|expiration)(date|day|dt)(target)?"
        "|maturity|settlement|settles|valuta|expiry|value",
        lambda column: not _is_vague(column.name) or holds_dates(column),
        order=lambda column: column.name.startswith("expir"),
    ),
    "fixing_date": Field("(ndf)?fix(ing)?(date|day|dt)"),
    "status": _condition(
        f"{_OF}?(status|state|condition|result|outcome)(code)?|exectype", _is_status
    ),
    "tradable": _flag(f"(is|c|bid|ask)?({_TRADABLE}|firm|valid|active)"),
    "indicative": _flag(
        f"(is)?(indicative|stale|halted|suspended|rejected|declined|test|non{_TRADABLE})"
    ),
    "cancelled": _flag("(is)?(cancel(l?ed)?|void(ed)?|deleted|bust(ed)?|reversed)"),
    "cancel_time": Field("(rej(ect|ection)?|cancel(l?ed)?)(reason|code|text|time|date|at)"),
    "tenor": _condition(
        f"({_OF}|settle|settlement|value)?(tenor|term|period)(code)?|settl(e|ement)?type",
        _is_product,
    ),
    "forward_points": Field("(bid|ask|last)?(fwd|forward|swap)(points?|pts|pips)"),
    "product": _condition(
        "(trade|deal|product|instrument|security|sec|asset|contract)(type|class|category|kind)"
        "|product(name)?|type",
        _is_product,
    ),
}
DONE = _flag("(is)?(done|filled|executed|accepted|success)")  # Only of deals.
_FLAGS: dict[str, tuple[Status, Status]] = {  # The status for a yes, and for a no.
    "tradable": ("done", "not dealt"),
    "done": ("done", "not dealt"),
    "indicative": ("not dealt", "done"),
    "cancelled": ("cancelled", "done"),
}
_OF_STATUS = ("status", "cancel_time", *_FLAGS)


def word_flags(columns: Columns, name: str, column: Column) -> list[str]:
    """A flag for each of a column's commonest words, which says that the word means done."""
    common = [word for word, _ in Counter(column.cells).most_common()]
    known = [word for word in common if words.status_named(word) == "done" and plain(word)]
    others = [
        w for w in common if w not in known and not (re.search("[,+=]", w) or words.is_bad(w))
    ]
    choices = [[*known, word] for word in others[:MOST_WORDS_OFFERED]]
    if known:
        choices.insert(0, known)
    return [columns.flag(**{name: f"{column.place + 1}:{'+'.join(each)}"}) for each in choices]


def _day_in(text: str, order: str | None) -> str | None:
    try:
        return cells.iso_day(text, order) if text else None
    except ValueError:  # It may be a tenor.
        return None


class Conditions:
    """A table's condition columns. Each method takes a row that is as wide as the header."""

    def __init__(self, columns: Columns, hints: Hints, reading: Reading) -> None:
        self._columns, self._calendar = columns, hints.calendar
        named = [
            (name, column)
            for name in (*FIELDS, "done")
            for column in columns.found.get(name, ()) + columns.lesser.get(name, ())
        ]
        for name, column in named:
            columns.tell(reading, name, column=column)
        self._judges = [(n, c, self._judge_of(n, c)) for n, c in named if n in _OF_STATUS]
        self._of_spot = [(name, column) for name, column in named if name not in _OF_STATUS]
        self.places = [column.place for _, column in named]
        self._dates = [c.place for n, c in named if n == "value_date" and "expir" not in c.name]
        self._far_dates = [c.place for _, c in named if c.name.startswith("far")]
        # A forward is known only by its all-in price.
        is_all_in = "price" in columns.given or not plain(columns.heading("price")).startswith("sp")
        self._keeps_forwards = hints.keeps_forwards and is_all_in

    def status(self, row: list[str]) -> Status:
        """The worst status that any column gives a row. Raises `Skip` for an unknown word."""
        worst: Status = "done"
        for name, column, judge in self._judges:
            if (status := judge(row[column.place])) is None:
                raise self._in_doubt(name, column)
            worst = worst if status == "done" else max(worst, status, key=words.WORSENING.index)
        return worst

    def value_date(self, row: list[str], pair: str, ts_us: int, order: str | None) -> str | None:
        """A deal's value date, if it has one. Any that is not kept raises as in `check_spot`."""
        days = [day for place in self._dates if (day := _day_in(row[place], order))]
        if any(_day_in(row[place], order) for place in self._far_dates):  # Both legs of a swap.
            raise NoDeal(NOT_SPOT)
        is_kept = self._keeps_forwards and len(set(days)) == 1
        self.check_spot(row, pair, ts_us, order, is_kept=is_kept)
        return days[0] if days else None

    def check_spot(
        self, row: list[str], pair: str, ts_us: int, order: str | None, *, is_kept: bool = False
    ) -> None:
        """Raise `NoDeal` if a column says that a row is not spot, or `Skip` if that is unclear.

        If the row `is_kept`, it may also be a forward or one leg of a swap.
        """
        for name, column in self._of_spot:
            text = row[column.place]
            if is_kept and (
                name == "forward_points"
                or words.is_deliverable(text)
                or (column.place in self._dates and _day_in(text, order))
            ):
                continue
            if text and not (is_spot := self._is_spot(name, text, pair, ts_us, order)):
                # An order that is good until a date has an expiry too.
                is_clear = is_spot is False and "expir" not in column.name
                raise NoDeal(NOT_SPOT) if is_clear else self._in_doubt(name, column)

    def _judge_of(self, name: str, column: Column) -> Callable[[str], Status | None]:
        _, colon, listed = self._columns.given.get(name, "").partition(":")
        if colon and column in self._columns.found[name]:
            good = set(listed.casefold().split("+"))
            return lambda text: "done" if text.casefold() in good else "not dealt"
        if name == "cancel_time":
            return lambda text: "done" if words.is_nothing(text) else "not dealt"
        if name in _FLAGS:
            return partial(words.flag_status, _FLAGS[name])
        # Among orders, one that is new or open has not dealt yet.
        is_of_orders = re.match("ord|exec", column.name) or any(map(words.is_fill, column.values))
        return words.order_status if is_of_orders else words.status_named

    def _is_spot(
        self, name: str, text: str, pair: str, ts_us: int, date_order: str | None
    ) -> bool | None:
        if name == "product":
            return words.product_is_spot(text)
        if name in ("forward_points", "fixing_date"):
            return not re.search("[1-9]", text)
        if name == "value_date" and (day := _day_in(text, date_order)):
            return not is_forward(self._calendar, pair, stamp(ts_us), day)
        if name == "value_date" and words.hides_date(text):
            return None
        return words.tenor_is_spot(text, pair)

    def _in_doubt(self, name: str, column: Column) -> Skip:
        flags = word_flags(self._columns, name, column) if name in _OF_STATUS else []
        remedy = f"to ignore that column, give {self._columns.flag(ignore=column)}"
        if flags:
            remedy = f"name the word that does, as in {' or '.join(flags)} ; or {remedy}"
        return Skip(
            f"a {'status' if flags else name.replace('_', ' ')} in {column.label} that is not "
            f"known to mean done and spot; {remedy}"
        )
