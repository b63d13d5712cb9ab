"""Pairs, numbers and times as people spell them.

A cell that is wrong raises `ValueError`; one that could mean two things raises `AmbiguousInput`.
"""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from functools import lru_cache
from unicodedata import normalize

from fxladder.errors import UserError
from fxladder.tapes.hints import Hints
from fxladder.tapes.reading import Reading
from fxladder.text import offset


class AmbiguousInput(Exception):
    """The file can be read in two ways. The text names the option that settles it."""

    def at(self, file: str, line: int) -> UserError:
        return UserError(f"{file}, line {line}: {self}")


class WorkbookNumber(str):
    """A number from a workbook: its point is a decimal point, whatever the locale."""


_PAIR = re.compile(r"([A-Z]{3}) ?[/\\_.:-]? ?([A-Z]{3})(?:=X?| CURNCY)?")


@lru_cache(maxsize=1024)
def pair(text: str) -> str:
    """A pair's name as `EURUSD`, from the likes of `EUR/USD`, `eur_usd` and `EURUSD=X`."""
    if (match := _PAIR.fullmatch(normalize("NFKC", text).upper())) and match[1] != match[2]:
        return match[1] + match[2]
    raise ValueError(f"{text!r:.40} is not a pair such as EUR/USD")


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
# Digits with at most a point, which cannot be one between thousands.
_is_plain = re.compile(r"[0-9]+(?:\.(?:[0-9]{1,2}|[0-9]{4,}))?").fullmatch


def _readings(text: str) -> dict[str, Decimal]:
    """The number, by each decimal mark with which it makes sense."""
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
    # Only a number's shape tells, and a million numbers have few shapes.
    typed = "\n".join([text for text in texts if not isinstance(text, WorkbookNumber)])
    shapes = set(typed.translate(_ONES).split("\n"))
    marks = {next(iter(found)) for text in shapes if len(found := _readings(text)) == 1}
    shown, given = marks.pop() if len(marks) == 1 else None, hints.decimal_mark
    if shown and (given or shown == ","):
        flag = f", {'as' if shown == given else 'not'} --decimal-mark" if given else ""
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


def price(text: str, mark: str | None) -> Decimal:
    """Read a price as `number` does, but `109.125` is yen unless the file has decimal commas."""
    return number(text, mark or ("." if "." in text else None))


_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"
_DATE = re.compile(
    r"(?:(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? )?(?:"
    r"(?P<y1>\d{4})(?P<m1>\d\d)(?P<d1>\d\d)"
    r"|(?P<y2>\d{4})[-/.](?P<m2>\d\d?|[A-Z]{3})[-/.](?P<d2>\d\d?)"
    r"|(?P<d3>\d\d?)(?:ST|ND|RD|TH|\.)?[-/ ]?(?P<m3>[A-Z]{3,9})[-/ ,.]*(?P<y3>\d{4}|\d\d)"
    r"|(?P<m4>[A-Z]{3,9})\.? (?P<d4>\d\d?)(?:ST|ND|RD|TH)?,? (?P<y4>\d{4})"
    r"|(?P<d5>\d\d?)[-/.](?P<m5>\d\d?)[-/.](?P<y5>\d{4}|\d\d))",
    re.ASCII,
)
_CLOCK = re.compile(
    r"(?:[ T_,-]*(?:(\d\d?):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)?|(\d\d)(\d\d)(\d\d)\.?(\d*)))"
    r" ?([AP]M)? ?(Z|UTC|GMT)? ?(?:([+-])(\d\d?):?([0-5]\d)?)?",
    re.ASCII,
)
_COUNT = re.compile(r"(\d{5}|\d{9,10}|\d{12,13}|\d{15,16}|\d{18,19})(?:[.,](\d+))?", re.ASCII)
_SECONDS = re.compile(r"([^:]+:\d\d):([0-5]\d)(?:\.(\d+))?((?:[ Z+-].*)?)", re.ASCII)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EXCEL_DAYS_TO_1970 = 25_569
_MICROSECOND = timedelta(microseconds=1)


def date_order(texts: Iterable[str], hints: Hints) -> str | None:
    """The order that a file's own dates show, or else the one given."""
    orders = set()
    for text in {text.partition(":")[0] for text in texts}:  # Many rows share a date and an hour.
        if (match := _DATE.match(text.upper())) and match["y5"]:
            first, second = int(match["d5"]), int(match["m5"])
            if min(first, second) <= 12 < max(first, second):
                orders.add("dmy" if first > 12 else "mdy")
    return orders.pop() if len(orders) == 1 else hints.date_order


def zone_named(heading: str) -> tzinfo | None:
    """The zone in a heading such as `Time (UTC)` or `Time GMT+2`."""
    text = heading.upper().replace("−", "-").replace("–", "-")
    match = re.search(r"(?:UTC|GMT) ?(?:([+-]) ?([01]?\d):?([0-5]\d)?)?", text)
    return offset(*match.groups("")) if match and "BST" not in text else None


def day(text: str, order: str | None) -> tuple[datetime, str]:
    """The midnight of the date that starts the text, marked as UTC, and the rest of the text."""
    if (count := _COUNT.fullmatch(text)) and len(count[1]) == 5:
        days = float(text.replace(",", ".")) - _EXCEL_DAYS_TO_1970
        moment = _EPOCH + timedelta(milliseconds=round(days * 86_400_000))  # All that Excel keeps.
        midnight = moment.replace(hour=0, minute=0, second=0, microsecond=0)
        return midnight, f" {moment:%H:%M:%S.%f}" if count[2] else ""
    if not (match := _DATE.match(text.upper())):
        raise ValueError(f"{text!r:.40} is not a date such as 2016-01-04")
    parts = {name[0]: part for name, part in match.groupdict().items() if part}
    year, date = int(parts["y"]), int(parts["d"])
    month = int(parts["m"]) if parts["m"].isdigit() else _MONTHS.find(parts["m"][:3]) // 4 + 1
    if match["y5"] and date != month:
        if order is None and max(date, month) <= 12:
            raise AmbiguousInput(
                f"{match[0]!r} could have its day or its month first; "
                "say which with --date-order dmy or --date-order mdy"
            )
        if month > 12 or (order == "mdy" and date <= 12):
            date, month = month, date
    if len(parts["y"]) == 2:
        year += 2000 if year < 70 else 1900
    if not 1970 <= year <= 2200:
        raise ValueError(f"{text!r:.40} is not between the years 1970 and 2200")
    return datetime(year, month, date, tzinfo=UTC), text[match.end() :].upper()


def time_us(text: str, zone: tzinfo | None, order: str | None, after_us: int | None = None) -> int:
    """A date and time, or seconds to nanoseconds since 1970. `zone` is for text that has none.

    In a file in time order, `after_us` of the row before settles the hour that autumn repeats.
    """
    if after_us is None and (parts := _SECONDS.fullmatch(text)):
        minute, second, fraction, tail = parts.groups("")
        if (minute_us := _minute_us(f"{minute}:00{tail}", zone, order)) is not None:
            return minute_us + int((second + fraction + "000000")[:8])
    return _time_us(text, zone, order, after_us)


@lru_cache(maxsize=4096)
def _minute_us(text: str, zone: tzinfo | None, order: str | None) -> int | None:
    """The time of a minute that many rows share; None leaves the fault to the whole text."""
    try:
        return _time_us(text, zone, order, None)
    except (ValueError, AmbiguousInput):
        return None


def _time_us(text: str, zone: tzinfo | None, order: str | None, after_us: int | None) -> int:
    if re.fullmatch(r"20\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d[0-5]\d", text):
        text += "00"  # A date to the minute, not the milliseconds of a day in 1976.
    if (count := _COUNT.fullmatch(text)) and len(count[1]) > 5:
        places = (len(count[1]) - 9) // 3 * 3
        micros = int(Decimal(text.replace(",", ".")).scaleb(6 - places))
        if micros > 2**52:
            raise ValueError(f"{text!r} is too far in the future")
        return micros
    midnight, rest = day(text, order)
    if not (clock := _CLOCK.fullmatch(rest)):
        raise ValueError(f"{text!r:.40} has no time of day such as 09:30:00 or 09:30:00+01:00")
    found = clock.groups("")
    hour, minute, second, fraction = found[:4] if found[0] else found[4:8]
    half, utc, sign = found[8:11]
    if half and not 1 <= int(hour) <= 12:
        raise ValueError(f"{text!r:.40} has an hour that cannot be {half}")
    if utc or sign:
        zone = offset(*found[10:])
    if zone is None:
        raise AmbiguousInput(
            f"{text!r} has no time zone; give it with --timezone, as in --timezone UTC"
        )
    moment = midnight.replace(
        hour=int(hour) % 12 + 12 * (half == "PM") if half else int(hour),
        minute=int(minute),
        second=int(second or 0),
        microsecond=int(f"{fraction:0<6.6}"),
        tzinfo=zone,
    )
    early, late = ((moment.replace(fold=fold) - _EPOCH) // _MICROSECOND for fold in (0, 1))
    if early < 0:
        raise ValueError(f"{text!r:.40} is before 1970")
    if early == late:
        return early
    if early < late and after_us is not None:
        return early if early >= after_us else late
    raise AmbiguousInput(
        f"{text!r} {'comes twice' if early < late else 'does not exist'} in {zone}, as the clocks "
        "change; write its offset after it, or give a fixed one with --timezone"
    )


def wall_time(ts_us: int) -> str:
    """What a clock in UTC shows, without its zone."""
    return f"{_EPOCH + timedelta(microseconds=ts_us):%Y-%m-%d %H:%M:%S.%f}"


def joined(date: str, time: str, order: str | None) -> str:
    """A date and a time of day from two cells, as one text for `time_us`."""
    if not date or (_DATE.match(time.upper()) and ":" in time[8:]):
        return time
    if not time:
        return date
    if re.fullmatch(r"0[.,]\d+", time):  # Excel's share of a day.
        time = day(f"{_EXCEL_DAYS_TO_1970}{time[1:]}", order)[1]
    elif _COUNT.fullmatch(time) and len(time.split(".")[0]) > 9:
        return time
    return f"{iso_day(date, order)} {time.strip()}"


@lru_cache(maxsize=1024)
def iso_day(text: str, order: str | None) -> str:
    return f"{day(text, order)[0]:%Y-%m-%d}"
