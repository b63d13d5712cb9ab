"""One file's messages, in time order."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from fxladder.errors import UserError
from fxladder.tapes.containers import parquet
from fxladder.tapes.containers.source import Source
from fxladder.tapes.deals.linking import Entry, Group, messages_of, ungrouped
from fxladder.tapes.formats import STREAMED, Format
from fxladder.tapes.hints import Hints
from fxladder.tapes.runs import Batch, Ticks
from fxladder.tapes.skips import UNDERSTOOD, SkippedRows
from fxladder.tapes.sorting import Run, Sorter, batched, time_of
from fxladder.tapes.ticks import bi5
from fxladder.tapes.ticks import table as ticks

CHECK_SHARE = 0.1  # Of the progress bar, for the pass that finds whether a file is in order.

Read = Callable[[SkippedRows], Iterator[Batch]]


class Tape:
    """One file. It is read again on each pass if it is in order, and otherwise kept sorted.

    A blotter or a FIX log is read whole into `unlinked`, where its deals wait for other files'.
    """

    def __init__(
        self, source: Source, kind: Format, hints: Hints, skips: SkippedRows, sorter: Sorter
    ) -> None:
        self.source, self.kind, self.hints = source, kind, hints
        self.share: Callable[[], float] = lambda: 0.0
        self.unlinked: list[Any] = []
        self.is_empty = False
        self._skips, self._sorter = skips, sorter
        self._early = SkippedRows()  # The rows that are skipped while the file is opened.
        self._replay: Callable[[], Iterator[Batch]] | None = None  # Set once the order is known.
        items = kind.read(source, hints, self._early)
        if kind in STREAMED:
            self._first = next(items, None)
            # An hour without ticks is an empty file.
            self.is_empty = kind is bi5 and self._first is None and not self._early.count
            self._check_gives_messages()
        else:
            self.unlinked = list(items)
            self._has_deals = any(isinstance(item, Entry | Group) for item in self.unlinked)
            if not self._has_deals:
                self.take_linked()

    def take_linked(self) -> None:
        """Keep the messages that `link` has given to the file's entries."""
        if self.kind in STREAMED or self._replay:
            return
        if self._has_deals:  # They have all been in memory, so a temporary file would save none.
            messages = sorted(messages_of(self.unlinked), key=time_of)
            self._keep([list(batched(iter(messages)))], len(messages))
        else:
            self._keep(*self._sorter.runs(iter(self.unlinked)))
        self._count_skips(self._early)
        if not any(not isinstance(e, Entry) or e.is_booked for e in ungrouped(self.unlinked)):
            self._check_gives_messages()
        self.unlinked = []

    def check(self, *, by_blocks: bool) -> None:
        """Count the file's skipped rows, and sort it if it is not in time order."""
        if self._replay:
            return
        if by_blocks and self.kind is ticks:
            from fxladder.tapes.ticks.blocks import Blocks, Irregular  # Which imports Arrow.

            with suppress(Irregular):
                read = Blocks(self.source, self.hints).read
                self._check_by(read, saves=not parquet.is_one(self.source))
                return
        self._check_by(lambda skips: batched(self.kind.read(self.source, self.hints, skips)))

    def batches(self) -> Iterator[Batch]:
        # A merge holds every file's first batch, so that is one message. The rest are read only
        # when their time comes, so a year of hourly files can be merged.
        if self._first is not None:
            assert self._replay
            yield [self._first]
            rest = self._replay()
            yield from (batch[1:] for batch in islice(rest, 1))
            yield from rest
        self.share = lambda: 1.0

    def _check_gives_messages(self) -> None:
        early = self._early
        # A log of forwards has been understood, and so has an export that repeats another.
        is_expected = self.source.may_be_empty or not early.reasons.isdisjoint(UNDERSTOOD)
        is_understood = is_expected and not early.unread
        if self._first is None and not self.is_empty and (self.kind is ticks or not is_understood):
            causes = "; ".join(early.sentences()) or f"{self.source.name}: it has no rows"
            raise UserError(f"{causes}; so this file gives no message")

    def _check_by(self, read: Read, *, saves: bool = False) -> None:
        """Check with this reader. `saves` keeps blocks that are quicker to load than to parse."""
        self.source.bytes_read, self.share = 0, lambda: CHECK_SHARE * self.source.share_read
        saved: Run = []
        batches = read(skips := SkippedRows())
        sizes = _sizes_if_in_order(self._sorter.saving(batches, saved) if saves else batches)
        if sizes is None:
            self._keep(*self._sorter.runs(chain.from_iterable(read(skips := SkippedRows()))))
        elif len(saved) == len(sizes):
            self._replay = partial(self._loaded, [saved], sum(sizes))
        else:
            self._replay = partial(self._streamed, read)
        self._count_skips(skips)

    def _keep(self, runs: list[Run], count: int) -> None:
        self._first = next(chain.from_iterable(self._sorter.batches(runs)), None)
        self._replay = partial(self._loaded, runs, count)

    def _streamed(self, read: Read) -> Iterator[Batch]:
        self.source.bytes_read = 0
        self.share = lambda: CHECK_SHARE + (1 - CHECK_SHARE) * self.source.share_read
        return read(SkippedRows())

    def _loaded(self, runs: list[Run], count: int) -> Iterator[Batch]:
        given = 0
        self.share = lambda: CHECK_SHARE + (1 - CHECK_SHARE) * given / count
        for batch in self._sorter.batches(runs):
            given += len(batch)
            yield batch

    def _count_skips(self, skips: SkippedRows) -> None:
        if line := self.source.cut_line:
            skips.note(self.source.name, line, "the last line is cut short")
        self._skips.add(skips)


def _sizes_if_in_order(batches: Iterator[Batch]) -> list[int] | None:
    sizes, last_us = [], 0
    for batch in batches:
        times_us = batch.ts_us if isinstance(batch, Ticks) else [m.ts_us for m in batch]
        if np.diff(times_us, prepend=last_us).min() < 0:
            return None
        sizes.append(len(batch))
        last_us = times_us[-1]
    return sizes
