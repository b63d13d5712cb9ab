"""Any mix of files as one stream of messages."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, islice, pairwise
from operator import attrgetter, length_hint
from pathlib import Path
from typing import Any, Protocol

from fxladder.errors import UserError
from fxladder.messages import Rate
from fxladder.tapes import bi5, blotters, fast_ticks, fix, jsonl, ticks
from fxladder.tapes.hints import Hints, SkippedRows
from fxladder.tapes.source import Source, sources_in

BATCH = 512
CHECK_SHARE = 0.1  # Of the progress bar, for the pass that finds whether a file is in order.

_time = attrgetter("ts_us")


class Format(Protocol):
    def recognises(self, source: Source) -> bool: ...
    def read(self, source: Source, hints: Hints, skips: SkippedRows) -> Iterator[Any]: ...


FORMATS: tuple[Format, ...] = (bi5, jsonl, fix, blotters, ticks)
STREAMED: tuple[Format, ...] = (jsonl, bi5, ticks)


class Tapes:
    """The messages in some files, merged by time. Ties keep the order of files and rows.

    A file that does not start well is a `UserError` at once, and a later fault is one before the
    first message. Every pass gives the same messages, and `skips` counts each row once.
    """

    def __init__(self, paths: Sequence[Path], hints: Hints) -> None:
        self.skips = SkippedRows()
        self._tapes = [tape for path in paths for tape in self._tapes_in(path, hints)]

    def __iter__(self) -> Iterator[Any]:
        return chain.from_iterable(_merged([tape.batches() for tape in self._tapes]))

    @property
    def share_read(self) -> float:
        """How much of the files' bytes has been read, from 0 to 1."""
        size = sum(tape.source.size for tape in self._tapes)
        return sum(tape.source.size * tape.share() for tape in self._tapes) / size if size else 1.0

    def _tapes_in(self, path: Path, hints: Hints) -> list["_Tape"]:
        found = {
            source: next((kind for kind in FORMATS if kind.recognises(source)), None)
            for source in sources_in(path, hints.encoding)
        }
        if not any(found.values()):
            cause = "the file is empty"
            if any(source.head_text.strip() for source in found):
                cause = (
                    "this is not JSON Lines, a FIX log, a known vendor's ticks, or a table whose "
                    "header names the columns of trades or ticks (a time, and bid and ask or mid)"
                )
            raise UserError(f"{path}: {cause}")
        for source in (source for source, kind in found.items() if not kind):
            self.skips.note(source.name, 1, "a whole file of no known format")
        return [_Tape(source, kind, hints, self.skips) for source, kind in found.items() if kind]


class RecordedRates(Tapes):
    """The rates in some files, from a time on."""

    def __init__(self, paths: Sequence[Path], hints: Hints, start_us: int = 0) -> None:
        super().__init__(paths, hints)
        self._start_us = start_us

    def __iter__(self) -> Iterator[Rate]:
        rates = (m for m in super().__iter__() if isinstance(m, Rate) and m.ts_us >= self._start_us)
        if (first := next(rates, None)) is None:
            late = "--from: the files end before that time"
            raise UserError(late if self._start_us else "--rates: the files hold no rates")
        return chain([first], rates)


def _merged(streams: list[Iterator[list[Any]]]) -> Iterator[list[Any]]:
    """What `heapq.merge` gives, but a batch at a time, which is three times as fast."""
    waiting = [(batch, stream) for stream in streams if (batch := next(stream, None))]
    while waiting:
        # Nothing still unread can come before the end of the batch that ends first.
        end_us, first = min((batch[-1].ts_us, i) for i, (batch, _) in enumerate(waiting))
        ready: list[Any] = []
        for i, (batch, _) in enumerate(waiting):
            cut = (bisect_right if i <= first else bisect_left)(batch, end_us, key=_time)
            ready += batch[:cut]
            del batch[:cut]
        yield sorted(ready, key=_time)
        emptied, stream = waiting[first]
        emptied += next(stream, ())
        if not emptied:
            del waiting[first]


class _Tape:
    def __init__(self, source: Source, kind: Format, hints: Hints, skips: SkippedRows) -> None:
        self.source = source
        self.share: Callable[[], float] = lambda: 0.0
        self._kind, self._hints, self._skips = kind, hints, skips
        self._stream: Callable[[], Iterator[Any]] | None = None
        self._held: list[Any] | None = None
        early = SkippedRows()
        if kind in STREAMED:
            self._first = next(kind.read(source, hints, early), None)
        else:
            self._held = sorted(kind.read(source, hints, early), key=_time)
            self._first = next(iter(self._held), None)
            skips.add(early)
        if self._first is None and source.size and (kind in STREAMED or early.name_an_option):
            causes = "; ".join(early.sentences()) or f"{source.name}: it has no rows"
            raise UserError(f"{causes}; so this file gives no message")

    def batches(self) -> Iterator[list[Any]]:
        if self._held is None and self._stream is None:
            self._check_order()
        rest: Iterator[Any] = iter(())
        if self._stream and self._first is not None:
            # The file stays shut until its time comes, so a year of hourly files can be merged.
            yield [self._first]
            self.source.bytes_read = 0
            self.share = lambda: CHECK_SHARE + (1 - CHECK_SHARE) * self.source.share_read
            rest = islice(self._stream(), 1, None)
        elif held := self._held:
            rest = iter(held)
            self.share = lambda: 1 - (1 - CHECK_SHARE) * length_hint(rest) / len(held)
        while batch := list(islice(rest, BATCH)):
            yield batch
        self.share = lambda: 1.0

    def _check_order(self) -> None:
        source, read = self.source, partial(self._kind.read, self.source, self._hints)
        skips = SkippedRows()
        source.bytes_read, self.share = 0, lambda: CHECK_SHARE * source.share_read
        if self._kind is ticks and (fast := fast_ticks.reader(source, self._hints)):
            self._stream = fast
        elif all(a <= b for a, b in pairwise(map(_time, read(skips)))):
            self._skips.add(skips)
            self._stream = lambda: read(SkippedRows())
        else:
            self._held = sorted(read(self._skips), key=_time)
