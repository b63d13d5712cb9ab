"""Any mix of files and recordings as one stream of messages."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from fxladder.errors import UserError
from fxladder.messages import (
    INPUTS,
    Bust,
    Coefficients,
    Command,
    HedgeDone,
    HedgeFill,
    Rate,
    Refusal,
    decode,
)
from fxladder.tapes import Hints, SkippedRows, Tapes, Ticks
from fxladder.tapes.containers.source import Source
from fxladder.tapes.tapes import Tell

if TYPE_CHECKING:
    from fxladder.lab.replay.recording import Recording
    from fxladder.lab.replay.series import Series, Stretch

Timed = tuple[int, Any]  # The time at which a message reaches the book, and the message.


class Streams:
    """Files and recordings, merged by the time at which their messages reach the book.

    A folder stands for the recordings in it, and what several recordings hold comes only once.
    With `in_runs`, consecutive rates of files come as one `Ticks`, timed by the first. A
    recording's rates still come singly, since each reached the book later than its own time.
    """

    def __init__(
        self, paths: Sequence[Path | Source], hints: Hints, tell: Tell | None = None
    ) -> None:
        paths = [each for path in paths for each in _files_at(path)]
        self.recordings = [_recording(p) for p in paths if isinstance(p, Path) and is_recording(p)]
        self.series = _by_book(self.recordings)
        recorded = [recording.path for recording in self.recordings]
        self.other_paths = [path for path in paths if path not in recorded]
        self._tapes = Tapes(self.other_paths, hints, tell)
        self.skips: SkippedRows = self._tapes.skips

    @property
    def share_read(self) -> float:
        shares = [series.share_read for series in self.series]
        return min(shares + [self._tapes.share_read] * bool(self.other_paths))

    def inputs(self, *, in_runs: bool = False) -> Iterator[Timed]:
        """Every message in the files, and every one that the recorded engines read."""
        return self._merged([self._inputs(series) for series in self.series], in_runs)

    def outside_world(self, *, in_runs: bool = False) -> Iterator[Timed]:
        """The inputs, less a recorded engine's own hedge reports and its solver's coefficients."""
        first = min(self.series, key=lambda series: series.recordings[0].opens_us, default=None)
        recorded = [self._without_own_doing(each, opens=each is first) for each in self.series]
        return self._merged(recorded, in_runs)

    def with_ladders(self) -> Iterator[Timed]:
        """The inputs, the recorded engines' ladders, and each `Change` that a command made."""
        doings = [series.doings() for series in self.series]
        return self._merged([*map(self._inputs, self.series), *doings])

    def _merged(self, others: Sequence[Iterator[Timed]], in_runs: bool = False) -> Iterator[Timed]:
        if in_runs:
            return _interleaved(self._tapes.runs(), iter(heapq.merge(*others, key=itemgetter(0))))
        taped = ((message.ts_us, message) for message in self._tapes)
        return iter(heapq.merge(taped, *others, key=itemgetter(0))) if others else taped

    def _inputs(self, series: "Series") -> Iterator[Timed]:
        for stretch in series.stretches():
            yield from self._read(stretch)

    def _read(self, stretch: "Stretch") -> Iterator[Timed]:
        recording = stretch.recording
        channels = {recording.opening.desk.topic(channel): channel for channel in INPUTS}
        for line, entry in stretch.entries:
            for step in entry.steps:
                for record in step.records:
                    try:
                        yield step.now_us, decode(channels[record.topic], record.value)
                    except (Refusal, KeyError):
                        self.skips.note(str(recording.path), line, "not a valid message")

    def _without_own_doing(self, series: "Series", *, opens: bool) -> Iterator[Timed]:
        state = series.recordings[0].opening.snapshot.state
        held = {code: balance for code, balance in state.balances.items() if balance}
        if opens and held:  # A later recording's balances come from trades that are replayed.
            yield state.now_us, Command("opening-balances", "adjust", state.now_us, amounts=held)
        our_fills = set()

        def is_outside(message: Any) -> bool:
            # The providers' link gives a deal by hand an `order` with a slash. Ours have none.
            if isinstance(message, HedgeFill) and message.order and "/" not in message.order:
                our_fills.add(message.id)
                return False
            if isinstance(message, Bust):
                return message.trade not in our_fills
            return not isinstance(message, Coefficients | HedgeDone)

        for stretch in series.stretches():
            state = stretch.recording.opening.snapshot.state
            for pair, tick in {} if stretch.follows else state.ticks.items():
                # An unusable tick is stamped 0: it values the position, but is too stale to quote.
                ts_us = tick.ts_us if tick.usable else 0
                yield state.now_us, Rate(pair, tick.bid, tick.ask, ts_us)
            for at_us, message in self._read(stretch):
                if isinstance(message, Command):
                    if command := with_only(message, is_outside):
                        yield at_us, command
                elif is_outside(message):
                    yield at_us, message


def with_only(command: Command, is_kept: Callable[[Any], bool]) -> Command | None:
    """A command less some of the deals that it books, or None if it is left with nothing to do."""
    if not command.deals:
        return command
    if deals := list(filter(is_kept, command.deals)):
        return replace(command, deals=deals)
    return replace(command, action="adjust", deals=[]) if command.amounts else None


def _interleaved(runs: Iterator[Any], recorded: Iterator[Timed]) -> Iterator[Timed]:
    """The runs, cut wherever a recorded message comes. Files come first in a tie."""
    due = next(recorded, None)
    for run in runs:
        is_ticks = isinstance(run, Ticks)
        while due and due[0] < (run.ts_us[-1] if is_ticks else run.ts_us):
            if is_ticks and (cut := run.ts_us.searchsorted(due[0], "right")):
                yield int(run.ts_us[0]), run[:cut]
                run = run[cut:]
            yield due
            due = next(recorded, None)
        yield int(run.ts_us[0]) if is_ticks else run.ts_us, run
    if due:
        yield due
        yield from recorded


def is_recording(path: Path) -> bool:
    return path.is_file() and b'{"type":"recording"' in Source(path).head[:32]


def recordings_in(folder: Path) -> list[Path]:
    """The recordings in a folder, such as an archive. Its other files are not read."""
    try:
        names = sorted(folder.iterdir())
    except OSError as error:
        raise UserError(f"{folder}: {error.strerror}") from None
    if paths := [p for p in names if p.name.endswith((".jsonl", ".jsonl.gz")) and is_recording(p)]:
        return paths
    raise UserError(f"{folder}: the folder holds no recordings; name any other files one by one")


def _files_at(path: Path | Source) -> Sequence[Path | Source]:
    return recordings_in(path) if isinstance(path, Path) and path.is_dir() else [path]


def _recording(path: Path) -> "Recording":
    # Imported late: it imports the whole book, which would delay `convert` by a second.
    from fxladder.lab.replay.recording import Recording

    return Recording(path)


def _by_book(recordings: "list[Recording]") -> "list[Series]":
    if not recordings:
        return []
    from fxladder.lab.replay.series import Series

    books = dict.fromkeys(recording.header.book for recording in recordings)
    return [Series([r for r in recordings if r.header.book == book]) for book in books]
