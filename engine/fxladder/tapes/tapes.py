"""Any mix of files as one stream of messages."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from fxladder.errors import UserError
from fxladder.messages import Rate
from fxladder.tapes import runs
from fxladder.tapes.containers.source import Source, sources_in
from fxladder.tapes.deals.linking import link
from fxladder.tapes.formats import TABLES, check_fields, format_of, refusal, why_unknown
from fxladder.tapes.hints import Hints
from fxladder.tapes.runs import Batch, Ticks
from fxladder.tapes.skips import SkippedRows
from fxladder.tapes.sorting import Sorter, time_of
from fxladder.tapes.tape import Tape
from fxladder.tapes.ticks import table as ticks
from fxladder.text import printable

ARROW_BYTES = 100_000  # Files with less in all are read by rows before Arrow could be imported.

Tell = Callable[[str], None]


class Tapes:
    """The messages in some files, merged by time. Ties keep the order of files and rows.

    A file that does not start well is a `UserError` at once, and a later fault is one before the
    first message. Every pass gives the same messages, and `skips` counts each row once. `tell`
    gets each of the `readings` just before the first message, when no file can be refused any more.
    """

    def __init__(
        self, paths: Sequence[Path | Source], hints: Hints, tell: Tell | None = None
    ) -> None:
        self.skips = SkippedRows()
        self._tell = tell
        self._hints = hints
        self._is_checked = False
        self._sorter = Sorter()
        check_fields(hints)
        self._tapes = [tape for path in paths for tape in self._tapes_in(path, hints)]
        link([item for tape in self._tapes for item in tape.unlinked], hints)
        for tape in self._tapes:
            tape.take_linked()
        tabular = [tape for tape in self._tapes if tape.kind in TABLES]
        if hints.columns and tabular and not any(tape.hints.columns for tape in tabular):
            raise refusal(tabular[0].source, hints)
        if self._tapes and all(tape.is_empty for tape in self._tapes):
            raise UserError(f"{self._tapes[0].source.name}: the file is empty")

    def __iter__(self) -> Iterator[Any]:
        if len(self._tapes) > 1 and all(tape.kind is ticks for tape in self._tapes):
            return chain.from_iterable(self.runs())  # Faster than a heap, which takes each rate.
        return iter(heapq.merge(*map(chain.from_iterable, self._files()), key=time_of))

    def runs(self) -> Iterator[Any]:
        """The same messages, with consecutive rates as `Ticks`. No run is empty."""
        return runs.merged(self._files())

    @property
    def readings(self) -> list[str]:
        """A line on how each file is read."""
        sources = (tape.source for tape in self._tapes)
        return [printable(f"{s.name}: {s.reading.sentence(self._hints)}") for s in sources]

    @property
    def share_read(self) -> float:
        """How much of the files' bytes has been read, from 0 to 1."""
        size = sum(tape.source.size for tape in self._tapes)
        return sum(tape.source.size * tape.share() for tape in self._tapes) / size if size else 1.0

    def _files(self) -> list[Iterator[Batch]]:
        return [self._batches(tape) for tape in self._tapes]

    def _batches(self, tape: Tape) -> Iterator[Batch]:
        if not self._is_checked:
            self._check()
        yield from tape.batches()

    def _check(self) -> None:
        """Read every file through, so that any refusal comes before the first message."""
        by_blocks = sum(tape.source.size for tape in self._tapes) >= ARROW_BYTES
        for tape in self._tapes:
            tape.check(by_blocks=by_blocks)
        self._is_checked = True
        if self._tell:
            for reading in self.readings:
                self._tell(reading)

    def _tapes_in(self, path: Path | Source, hints: Hints) -> list[Tape]:
        found, tapes = {}, []
        for source in [path] if isinstance(path, Source) else sources_in(path, hints.encoding):
            found[source] = how = format_of(source, hints)
            if how:  # Now, while its head or workbook is still cached.
                tapes.append(Tape(source, *how, self.skips, self._sorter))
        if not any(found.values()):
            fullest = max(found, key=lambda source: source.size, default=None)
            raise refusal(fullest, hints) if fullest else UserError(f"{path}: the file is empty")
        for source in (source for source, how in found.items() if not how):
            self.skips.note(source.name, 1, f"the whole file, as {why_unknown(source, hints)}")
        return tapes


class RecordedRates(Tapes):
    """The rates in some files, from a time on."""

    def __init__(
        self, paths: Sequence[Path], hints: Hints, start_us: int = 0, tell: Tell | None = None
    ) -> None:
        super().__init__(paths, hints, tell)
        self._start_us = start_us

    def __iter__(self) -> Iterator[Rate]:
        return chain.from_iterable(self.runs())

    def runs(self) -> Iterator[Ticks]:
        has_any = False
        for run in super().runs():
            if isinstance(run, Ticks) and run.ts_us[-1] >= self._start_us:
                has_any = True
                yield run[run.ts_us >= self._start_us]
        if not has_any:
            late = "--from: the files end before that time"
            raise UserError(late if self._start_us else "--rates: the files hold no rates")
