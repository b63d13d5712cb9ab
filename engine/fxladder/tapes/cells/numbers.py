"""Numbers as people spell them."""

import re
from collections.abc import Iterable
from decimal import Decimal
from itertools import islice
from unicodedata import normalize

from fxladder.tapes.cells.ambiguity import AmbiguousInput
from fxladder.tapes.hints import Hints
from fxladder.tapes.reading import Reading, beside


class WorkbookNumber(str):
    """A number from a workbook: its point is a decimal point, whatever the locale."""


_POWERS = {"": 0, "k": 3, "m": 6, "mm": 6, "mn": 6, "mio": 6, "mln": 6, "million": 6, "bn": 9}
_NUMBER = re.compile(r"([+-]?)([\d.,' ]*\d[.,]?)(?:e([+-]?\d\d?))? ?([a-z]*)", re.ASCII)
_SHAPES = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?:[{group}' ]\d{{2,3}})*[{group}' ]\d{{3}})(?:[{mark}](\d*))?"
    )
    for mark, group in (".,", ",.")
}
_SIGNS = str.maketrans("−’(", "-'-", "$€£¥)")
_ONES = str.maketrans("23456789", "11111111")
# Digits with at most one point, which cannot be a thousands separator.
_is_plain = re.compile(r"[0-9]{4,}(?:\.[0-9]+)?|[0-9]+(?:\.(?:[0-9]{1,2}|[0-9]{4,}))?").fullmatch


def _readings(text: str) -> dict[str, Decimal]:
    """A text's value under each decimal mark with which it is a valid number."""
    if isinstance(text, WorkbookNumber):
        return dict.fromkeys(_SHAPES, Decimal(text))
    match = _NUMBER.fullmatch(normalize("NFKC", text).lower().translate(_SIGNS).strip())
    if not match or match[4] not in _POWERS:
        return {}
    sign, digits, exponent, unit = match.groups("0")
    readings = {}
    for mark, shape in _SHAPES.items():
        if parts := shape.fullmatch(digits.strip()):
            whole = re.sub(r"\D", "", parts[1])
            value = Decimal(f"{sign}0{whole}.{parts[2] or ''}e{int(exponent) + _POWERS[unit]}")
            readings[mark] = Decimal(f"{value:f}")
    return readings


def decimal_mark(texts: Iterable[str], hints: Hints, reading: Reading) -> str | None:
    """The mark that a file's own numbers show, or else the one given."""
    # Only a number's shape matters, and a million numbers have few shapes.
    shapes, typed = set[str](), (text for text in texts if not isinstance(text, WorkbookNumber))
    while some := list(islice(typed, 4096)):
        shapes.update("\n".join(some).translate(_ONES).split("\n"))
    marks = {next(iter(found)) for text in shapes if len(found := _readings(text)) == 1}
    shown, given = marks.pop() if len(marks) == 1 else None, hints.decimal_mark
    if shown and (given or shown == ","):
        flag = beside("--decimal-mark", given, shown)
        reading.note("decimal mark", f"{shown!r} from the numbers themselves{flag}")
    elif given:
        reading.note("decimal mark", f"{given!r} from --decimal-mark")
    return shown or given


def number(text: str, mark: str | None) -> Decimal:
    """Read `1,000,000`, `1.5m`, `1 234,5` or `(250)`. `mark` settles the likes of `1,000`."""
    if _is_plain(text):
        return Decimal(text)
    readings = _readings(text)
    values = set(readings.values())
    if not values:
        raise ValueError(f"{text!r:.40} is not a number")
    if len(values) == 1:
        return values.pop()
    if mark is None:
        raise AmbiguousInput(
            f"{text!r} could be {readings['.']} or {readings[',']}; "
            "say which with --decimal-mark . or --decimal-mark ,"
        )
    return readings[mark]


def number_in(text: str, mark: str | None = None) -> float | None:
    """A cell's number, or None. It may guess the decimal mark, so is only for judging columns."""
    try:
        return float(number(text, mark or ("." if "." in text else ",")))
    except ValueError:
        return None


def price(text: str, mark: str | None) -> Decimal:
    """Read a price as `number` does, but `109.125` is yen unless the file has decimal commas."""
    return number(text, mark or ("." if "." in text else None))
