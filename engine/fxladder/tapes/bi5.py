"""Dukascopy's hour files: LZMA around fixed records, with the pair and the hour in the path."""

import lzma
import re
import struct
from collections.abc import Iterator

from fxladder.errors import UserError
from fxladder.messages import Rate
from fxladder.tapes import cells
from fxladder.tapes.hints import Hints, SkippedRows
from fxladder.tapes.source import Source
from fxladder.tapes.symbols import pair_of_file

HOUR_MS = 3_600_000

_RECORD = struct.Struct(">III8x")  # Milliseconds into the hour, ask and bid in points, volumes.
_HOUR = re.compile(r"/(\d{4})/(\d\d)/(\d\d)/(\d\d)h_ticks\.bi5")  # Months count from 0.
_MAJOR = "(EUR|GBP|AUD|NZD|USD|CAD|CHF)"
_POINTS = {f"{_MAJOR}JPY": 1e3, f"{_MAJOR}({_MAJOR}|SEK|NOK)": 1e5}  # In one unit of price.


def recognises(source: Source) -> bool:
    """Whether the file is a Dukascopy hour, which is empty if it has no ticks."""
    return source.head.startswith(b"]\0\0") or (not source.head and source.name.endswith(".bi5"))


def read(source: Source, hints: Hints, skips: SkippedRows) -> Iterator[Rate]:
    if not source.head:
        return
    try:
        year, month, day, hour = _HOUR.findall(source.lower_path)[-1]
        start_us = cells.time_us(f"{year}-{int(month) + 1}-{day} {hour}:00Z", None, None)
    except (IndexError, ValueError):
        raise UserError(
            f"{source.name}: only its path dates a .bi5 file; keep it where Dukascopy does, "
            "as in EURUSD/2019/00/31/14h_ticks.bi5 for 31 January"
        ) from None
    pair = pair_of_file(source, hints)
    points = next((n for pairs, n in _POINTS.items() if re.fullmatch(pairs, pair)), None)
    if points is None:
        raise UserError(f"{source.name}: the size of a point of {pair} is not known; export CSV")
    try:
        with source.open() as file:
            records = _RECORD.iter_unpack(lzma.decompress(file.read(), lzma.FORMAT_ALONE))
    except (lzma.LZMAError, struct.error):
        raise UserError(f"{source.name}: the file is cut short or damaged") from None
    for number, (ms, ask, bid) in enumerate(records, start=1):
        if bid and ask and ms < HOUR_MS:
            yield Rate(pair, bid / points, ask / points, start_us + ms * 1000)
        else:
            skips.note(source.name, number, "a price of zero, or a time outside the hour")
