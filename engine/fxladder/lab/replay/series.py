"""Several recordings of one book as one journal, with each entry once."""

from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from fxladder.book.ledger.balances import Change
from fxladder.errors import UserError
from fxladder.lab.replay.recording import Place, Recording
from fxladder.messages import Ladder
from fxladder.services.engine.journal import Entry, JournalReplay


class Stretch(NamedTuple):
    """The entries of a recording that no earlier one has, each with its line."""

    recording: Recording
    follows: bool  # Nothing is missing between the earlier recordings and this one.
    entries: Iterator[tuple[int, Entry]]


class Series:
    """Recordings in the journal's order. Each starts at a snapshot, so it may overlap the last."""

    def __init__(self, recordings: Sequence[Recording]) -> None:
        self.recordings = sorted(recordings, key=lambda r: (r.start, r.header.first or r.start))

    @property
    def share_read(self) -> float:
        return sum(recording.share_read for recording in self.recordings) / len(self.recordings)

    @property
    def is_archived_in_turn(self) -> bool:
        """Whether the archive wrote each recording straight after the one before."""
        return all(is_next(*neighbours) for neighbours in pairwise(self.recordings))

    def stretches(self, without: Collection[str] = ()) -> Iterator[Stretch]:
        """Read each stretch to its end before the next. `without` is as in `Recording.entries`."""
        last: Place = (-1, -1)

        def unseen(recording: Recording) -> Iterator[tuple[int, Entry]]:
            nonlocal last
            for line, entry in enumerate(recording.entries(without), start=2):
                if (place := (entry.term, entry.number)) > last:
                    last = place
                    yield line, entry

        for n, recording in enumerate(self.recordings):
            # Nothing in a new term shows where the last one ended. Only the archive knows that.
            follows = recording.start <= (last[0], last[1] + 1) or (
                n > 0 and is_next(self.recordings[n - 1], recording)
            )
            yield Stretch(recording, follows, unseen(recording))

    def unbroken(self, without: Collection[str] = ()) -> Iterator[Entry]:
        """Every entry, or a `UserError` where some may be missing."""
        before = None
        for recording, follows, entries in self.stretches(without):
            if before and not follows:
                raise UserError(
                    f"the journal has a gap between {before.path} and {recording.path}; "
                    "add the missing recordings, or use only those on one side of the gap"
                )
            yield from (entry for _, entry in entries)
            before = recording

    def doings(self) -> Iterator[tuple[int, Ladder | Change]]:
        """The ladders that the engine showed, and what it booked by command, with their times."""
        entries = (entry for stretch in self.stretches() for _, entry in stretch.entries)
        for book, output in JournalReplay(entries):
            yield from ((book.now_us, change) for change in output.changes if change.command)
            yield from ((ladder.ts_us, ladder) for ladder in output.ladders)


def is_next(earlier: Recording, later: Recording) -> bool:
    """Whether the archive wrote one recording straight after another, and lost nothing between."""
    return later.header.previous is not None and later.header.previous == earlier.header.first
