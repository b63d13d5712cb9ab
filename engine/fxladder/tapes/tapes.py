"""Any mix of files as one stream of messages."""

import heapq
from collections.abc import Iterator, Sequence
from operator import attrgetter
from pathlib import Path
from typing import Any

from fxladder.tapes import jsonl
from fxladder.tapes.hints import Hints, Skips
from fxladder.tapes.source import Source, sources_in
from fxladder.tapes.ticks import TickFiles

_time = attrgetter("ts_us")


class Tapes:
    """The messages in some files, merged by time. Ties keep the order of files and rows."""

    def __init__(self, paths: Sequence[Path], hints: Hints) -> None:
        self.skips = Skips()
        self.share_read = 0.0
        self._hints = hints
        self._sources = [source for path in paths for source in sources_in(path, hints.encoding)]

    def __iter__(self) -> Iterator[Any]:
        return iter(heapq.merge(*map(self._read, self._sources), key=_time))

    def _read(self, source: Source) -> Iterator[Any]:
        if jsonl.recognises(source):
            return iter(sorted(jsonl.read(source, self._hints, self.skips), key=_time))
        return iter(TickFiles([source.path]))
