"""The fast way through a tick file that is exactly as its vendor wrote it: a block at a time.

It gives what `ticks.read` would. One odd row sends the whole file that slower way.
"""

import re
from collections.abc import Callable, Iterator
from itertools import chain, repeat
from typing import Any

from fxladder.messages import Rate
from fxladder.tapes import cells, layouts, ticks
from fxladder.tapes.hints import Hints
from fxladder.tapes.source import Source

BLOCK_BYTES = 32_768
MAX_ROW_BYTES = 100

_PRICES = r",(?:[1-9]\d{0,8}+|0(?=\.0*+[1-9]))\.\d{1,9}+" * 2  # In range by their shape.
_TRUEFX = re.compile(
    rf"(?:[A-Z/]{{6,7}}+,\d{{8}} \d\d:\d\d:[0-5]\d\.\d{{3}}{_PRICES}\r?\n)*+".encode()
)
_LEAN = re.compile(rf"(?:\d{{1,8}}+{_PRICES}\r?\n)*+".encode())


def reader(source: Source, hints: Hints) -> Callable[[], Iterator[Rate]] | None:
    """Checks the whole file, and if it is clean and in time order, gives the way to read it."""
    table = ticks.table_of(source, hints)
    if not table or table.layout not in (layouts.TRUEFX, layouts.LEAN):
        return None
    table.settle()
    truefx, width = table.layout is layouts.TRUEFX, table.layout.width
    pairs: dict[str, str] = {}

    def split(block: bytes) -> list[str]:
        return block.decode().rstrip().replace("\n", ",").split(",")

    def rates(flat: list[str]) -> Iterator[Rate]:
        bids, asks = map(float, flat[width - 2 :: width]), map(float, flat[width - 1 :: width])
        if not truefx:
            times = map(table.since_midnight_us, map(int, flat[::width]))
            return map(Rate, repeat(table.pair), bids, asks, times)
        minute_us = table.minute_us
        stamps = [minute_us(t[:14]) + round(float(t[15:]) * 1e6) for t in flat[1::width]]
        return map(Rate, map(pairs.__getitem__, flat[::width]), bids, asks, stamps)

    size = 0
    last: list[Any] = []
    for block in _blocks(source):
        if not (_TRUEFX if truefx else _LEAN).fullmatch(block):
            return None
        flat = split(block)
        keys = last + (flat[1::width] if truefx else list(map(int, flat[::width])))
        if keys != sorted(keys):
            return None
        try:
            for key in {key[:14] for key in keys} if truefx else {key // 60_000 for key in keys}:
                table.minute_us(key)
            if truefx:
                pairs |= {text: cells.pair(text) for text in set(flat[::width])}
        except (ValueError, cells.Unsettled):
            return None
        size, last = size + len(block), keys[-1:]
    return lambda: chain.from_iterable(map(rates, map(split, _blocks(source, size))))


def _blocks(source: Source, most_bytes: int = 2**62) -> Iterator[bytes]:
    """Whole lines. `most_bytes` leaves out what was added to the file after it was checked."""
    with source.open() as file:
        while most_bytes > 0 and (block := file.read(BLOCK_BYTES)):
            block = (block + file.readline(MAX_ROW_BYTES))[:most_bytes]
            if len(block) < BLOCK_BYTES and not block.endswith(b"\n"):
                block += b"\n"
            most_bytes -= len(block)
            yield block
