"""Stable sorting and merging of messages by time, in bounded memory."""

import os
import pickle
import weakref
from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice
from operator import attrgetter
from tempfile import TemporaryFile
from typing import IO, Any

from fxladder.errors import UserError

BATCH = 512
RUN_MESSAGES = 250_000  # Sorted at once. As many again may stay in memory.

Batches = Iterator[list[Any]]
# Batches in order, each in memory or at an offset in the temporary file.
Run = list[list[Any] | int]

time_of = attrgetter("ts_us")


def batched(messages: Iterator[Any], size: int = BATCH) -> Batches:
    while batch := list(islice(messages, size)):
        yield batch


def merged(streams: Iterable[Batches]) -> Batches:
    """Merge sorted streams as `heapq.merge` does, but by batches, which is three times as fast."""
    later = [(i, batch, stream) for i, stream in enumerate(streams) if (batch := next(stream, []))]
    later.sort(key=lambda each: -each[1][0].ts_us)
    begun: list[tuple[int, list[Any], Batches]] = []  # Usually only one or two.
    while begun or later:
        # Nothing still unread can come before the end of the batch that ends first.
        end_us = min(batch[-1].ts_us for _, batch, _ in begun or later[-1:])
        while later and later[-1][1][0].ts_us <= end_us:
            end_us = min(end_us, later[-1][1][-1].ts_us)
            insort(begun, later.pop())
        first = next(i for i, (_, batch, _) in enumerate(begun) if batch[-1].ts_us == end_us)
        ready: list[Any] = []
        for i, (_, batch, _) in enumerate(begun):
            cut = (bisect_right if i <= first else bisect_left)(batch, end_us, key=time_of)
            ready += batch[:cut]
            del batch[:cut]
        yield sorted(ready, key=time_of)
        _, emptied, stream = begun[first]
        emptied += next(stream, ())
        if not emptied:
            del begun[first]


class Sorter:
    """A merge sort for any number of files, which share its memory and one temporary file."""

    def __init__(self) -> None:
        self._room = RUN_MESSAGES

    def runs(self, messages: Iterator[Any]) -> tuple[list[Run], int]:
        """The messages as sorted runs, for `batches`, and how many they are."""
        runs, count = [], 0
        for run in batched(messages, RUN_MESSAGES):
            run.sort(key=time_of)
            runs.append([self._keep(batch) for batch in batched(iter(run))])
            count += len(run)
            run.clear()
        return runs, count

    def batches(self, runs: list[Run]) -> Batches:
        return merged(map(self._load, run) for run in runs)

    @cached_property
    def _file(self) -> IO[bytes]:
        file = TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file

    def _keep(self, batch: list[Any]) -> list[Any] | int:
        if len(batch) <= self._room:
            self._room -= len(batch)
            return batch
        try:
            place = self._file.seek(0, os.SEEK_END)
            pickle.dump(batch, self._file)
            self._file.flush()
        except OSError as error:
            raise UserError(
                f"sorting by time needs a temporary file: {error.strerror}; "
                "name a folder with room for it in TMPDIR"
            ) from None
        return place

    def _load(self, kept: list[Any] | int) -> list[Any]:
        if isinstance(kept, list):
            return kept.copy()
        self._file.seek(kept)
        return list(pickle.load(self._file))
