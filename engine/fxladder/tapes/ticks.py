"""Tick files of pair, UTC time, bid and ask: `EUR/USD,20160104 09:30:00.250,1.08500,1.08504`."""

import csv
import gzip
import heapq
import io
import re
import stat
import zlib
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from functools import lru_cache, partial
from operator import attrgetter
from pathlib import Path

from fxladder.errors import UserError
from fxladder.messages import Rate
from fxladder.text import encoding_of

MAX_LINE_CHARACTERS = 4096
MAX_TITLE_LINES = 10
MIN_PRICE, MAX_PRICE = 1e-9, 1e9  # What a `Rate` may hold.

_LAYOUT = "the only layout read is CSV with the columns pair, time, bid and ask"
_USUAL_ORDER = [0, 1, 2, 3]
_HEADINGS = (
    re.compile(r"(currency|ccy)?pair|symbol|instrument|ticker"),
    re.compile(r"(utc|gmt)?(date|(date)?time(stamp)?|ts)(utc|gmt)?"),
    re.compile(r"bid(price)?"),
    re.compile(r"(ask|offer)(price)?"),
)
_CLEAN_PRICE = r"((?:[1-9]\d{0,8}|0(?=\.0*[1-9]))\.\d{1,9})"  # In range by its shape.
_CLEAN_ROW = re.compile(
    r"([A-Z/]{6,7}),(\d{8} \d\d:\d\d):([0-5]\d\.\d{3})," + f"{_CLEAN_PRICE},{_CLEAN_PRICE}\n",
    re.ASCII,
)
_PAIR = re.compile(r"([A-Z]{3}) ?[/_.-]? ?([A-Z]{3})")
_TIME = re.compile(
    r"(\d{8}|\d{4}[-/.]\d\d?[-/.]\d\d?)[ T_-]+(\d\d?):(\d\d):([0-5]\d)(?:[.,](\d+))?"
    r" ?(AM|PM)? ?(?:Z|UTC|GMT)?([+-]\d\d(?::?[0-5]\d)?)?",
    re.ASCII,
)
_YEAR_LAST = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d\d")
_NUMBER = re.compile(r"\+?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
# A price, or a pair and the start of a time: a line with either is a damaged row, not a title.
_PART_OF_ROW = re.compile(r"(?<![\d.])\d+[.,]\d{2,}(?![\d.])|^\W*\w{3}\W?\w{3}\"?[,;\t]\W*\d")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class TickFiles:
    """The rates in some files, merged by time. Ties keep the order of the files and their rows.

    A file that does not start well is a `UserError` at once; a later fault, when it is reached.
    """

    def __init__(self, paths: Sequence[Path], start_us: int = 0) -> None:
        self._start_us = start_us
        self._files = [_TickFile(path) for path in paths]

    def __iter__(self) -> Iterator[Rate]:
        with ExitStack() as stack:
            streams = [stack.enter_context(closing(file.rates())) for file in self._files]
            merged = heapq.merge(*streams, key=attrgetter("ts_us"))
            first = next((rate for rate in merged if rate.ts_us >= self._start_us), None)
            if first is None:
                raise UserError("--from: the files end before that time")
            yield first
            yield from merged

    @property
    def share_read(self) -> float:
        """How much of the files' bytes has been read, from 0 to 1."""
        size = sum(file.size for file in self._files)
        return min(1.0, sum(file.bytes_read for file in self._files) / size) if size else 1.0


class _TickFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = 0
        with closing(self.rates()) as rates:
            if next(rates, None) is None:
                raise UserError(f"{path}: there are no ticks in this file")
        self.bytes_read = 0

    def rates(self) -> Generator[Rate, None, None]:
        order, width, last_us, titles = _USUAL_ORDER, len(_USUAL_ORDER), -1, 0
        for number, line in self._lines():
            try:
                if order == _USUAL_ORDER and (clean := _CLEAN_ROW.fullmatch(line)):
                    pair, minute, seconds, bid, ask = clean.groups()
                    ts_us = _minute_us(minute) + round(float(seconds) * 1e6)
                    rate = Rate(_pair(pair), float(bid), float(ask), ts_us)
                elif not (cells := _cells(line)):
                    continue
                elif named_order := _header(cells):
                    order, width, titles = named_order, len(cells), MAX_TITLE_LINES
                    continue
                elif last_us < 0 and titles < MAX_TITLE_LINES and _is_title(line, cells):
                    titles += 1
                    continue
                else:
                    rate = _rate(cells, order, width)
                if rate.ts_us < last_us:
                    raise ValueError("the time goes backwards; sort the rows, oldest first")
            except (ValueError, csv.Error) as error:
                raise UserError(f"{self.path}, line {number}: {error}") from None
            last_us = rate.ts_us
            yield rate

    def _lines(self) -> Iterator[tuple[int, str]]:
        number = 0
        try:
            status = self.path.stat()
            if not stat.S_ISREG(status.st_mode):  # A pipe could not be read a second time.
                raise UserError(f"{self.path}: this is a folder, pipe or device, not a file")
            self.size = status.st_size
            with self.path.open("rb") as raw, _text(raw) as text:
                lines = iter(partial(text.readline, MAX_LINE_CHARACTERS + 1), "")
                for number, line in enumerate(lines, 1):
                    if "\0" in line:
                        raise UserError(f"{self.path}, line {number}: this is not text; {_LAYOUT}")
                    if len(line) > MAX_LINE_CHARACTERS and line[-1] != "\n":
                        raise UserError(
                            f"{self.path}, line {number}: "
                            f"a line may have at most {MAX_LINE_CHARACTERS} characters"
                        )
                    if number % 256 == 1:
                        self.bytes_read = raw.tell()
                    yield number, line
            self.bytes_read = self.size
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise UserError(
                f"{self.path}, line {number + 1}: the gzip data is cut short or damaged"
            ) from None
        except OSError as error:
            raise UserError(f"{self.path}: {error.strerror}") from None


def _text(raw: io.BufferedReader) -> io.TextIOWrapper:
    data = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
    # Rows are ASCII, so a legacy code page can only garble a title or make a row fail.
    return io.TextIOWrapper(data, encoding_of(data.peek(4)), errors="replace")


def _cells(line: str) -> list[str]:
    line = line.strip("\ufeff\x1a\n")  # Files joined end to end keep their marks.
    separator = max(";\t|,", key=line.strip().count)  # Commas lose a tie: they may be decimal.
    row = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    cells = [" ".join(cell.split()) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _header(cells: list[str]) -> list[int] | None:
    """Where the pair, time, bid and ask are, if this row names them."""
    if not any("bid" in cell.lower() for cell in cells) or len(cells) < len(_HEADINGS):
        return None
    names = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
    places = [[i for i, name in enumerate(names) if known.fullmatch(name)] for known in _HEADINGS]
    if any(len(found) != 1 for found in places):
        raise ValueError(f"the header is {', '.join(cells)!r:.80}, but {_LAYOUT}")
    return [found[0] for found in places]


def _is_title(line: str, cells: list[str]) -> bool:
    return len(cells) <= 2 and not _PART_OF_ROW.search(line)


def _rate(cells: list[str], order: list[int], width: int) -> Rate:
    if not max(order) < len(cells) <= width:
        raise ValueError(f"expected {width} columns, found {len(cells)}; {_LAYOUT}")
    pair, time, bid, ask = (cells[i] for i in order)
    return Rate(_pair(pair), _price("bid", bid), _price("ask", ask), _time_us(time))


@lru_cache(maxsize=256)
def _pair(text: str) -> str:
    if match := _PAIR.fullmatch(text.upper()):
        return match[1] + match[2]
    raise ValueError(f"{text!r:.40} is not a pair such as EUR/USD; {_LAYOUT}")


def _price(side: str, text: str) -> float:
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"the {side} {text!r:.40} is not a positive number such as 1.085")
    if MIN_PRICE <= (price := float(text.replace(",", "."))) <= MAX_PRICE:
        return price
    raise ValueError(f"the {side} {text!r:.40} is not between {MIN_PRICE:g} and {MAX_PRICE:g}")


def _time_us(text: str) -> int:
    match = _TIME.fullmatch(text.upper())
    if not match:
        fault = "is not a date and time to the second"
        if _YEAR_LAST.match(text):
            fault = "could have its day or its month first"
        raise ValueError(f"{text!r:.40} {fault}; write it year first, as 2016-01-04 09:30:00.250")
    date, hour, minute, second, fraction, half, zone = match.groups("")
    if half and 1 <= int(hour) <= 12:
        hour = str(int(hour) % 12 + 12 * (half == "PM"))
    elif half:
        raise ValueError(f"{text!r:.40} has an hour that cannot be {half}")
    day = "".join(part.zfill(2) for part in re.split(r"[-/.]", date))
    return _minute_us(f"{day} {hour:0>2}:{minute}{zone}") + int(f"{second}{fraction:0<6.6}")


@lru_cache(maxsize=256)
def _minute_us(text: str) -> int:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a real year, month, day and time") from None
    since = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
    if since.days < 0 or moment.year > 2200:
        raise ValueError(f"{text!r} is not between the years 1970 and 2200")
    return since // timedelta(microseconds=1)
