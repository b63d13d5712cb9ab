"""The journal as a recording for each day."""

from contextlib import closing

from fxladder.desk import Desk
from fxladder.lab.replay.recording import Place, end_line, entry_line, header_line
from fxladder.messages import Record
from fxladder.operations.archive.copier import Copier
from fxladder.operations.archive.draft import Draft
from fxladder.operations.archive.folder import Folder, LeadIn
from fxladder.runtime.clock import Clock
from fxladder.services.engine.journal import Entry, EntryAssembler, opening_of


class JournalCopier(Copier):
    """A recording must start at a snapshot, so each day's begins with the end of the day before."""

    def __init__(self, desk: Desk, folder: Folder, wall: Clock) -> None:
        super().__init__(desk, "journal", "journal", ".jsonl.gz", folder, wall)
        self._book = desk.book
        self._assembler = EntryAssembler()
        self._entries = 0
        self._snapshot_at = 0, 0  # The draft's bytes and entries before its last snapshot.

    def take(self, record: Record) -> bool:
        if entry := next(self._assembler.join([record]), None):
            self._copy(entry)
        return entry is not None

    def end_draft(self, draft: Draft) -> None:
        start, entries_before = self._snapshot_at
        draft.flush()
        with closing(self._new_draft()) as lead_in:
            lead_in.copy(self._folder.work / draft.name, start)
            lead_in.flush()
        self.progress.lead_in = LeadIn(lead_in.name, self._entries - entries_before)
        draft.write(end_line(self._entries))

    def note_loss(self, cause: str) -> None:
        super().note_loss(cause)
        self._assembler = EntryAssembler()

    def _copy(self, entry: Entry) -> None:
        place, opening = (entry.term, entry.number), opening_of(entry)
        if (last := self.progress.last_entry) and not _may_follow(last, place):
            self.note_loss(
                f"in {self.topic}, entry {entry.number} of term {entry.term} does not follow "
                f"entry {last[1]} of term {last[0]}"
            )
            self._commit()
        progress = self.progress
        if not (opening or progress.last_entry):
            return  # Nothing can be replayed before the first snapshot.
        opened_us = opening.snapshot.state.now_us if opening else progress.now_us
        self._turn_to(entry.steps[0].now_us if entry.steps else opened_us)
        draft = self._draft = self._draft or self._begin(place, has_snapshot=bool(opening))
        if opening:
            self._snapshot_at = draft.end_member(), self._entries
        draft.write(entry_line(entry))
        self._entries += 1
        progress.last_entry = place
        progress.now_us = entry.steps[-1].now_us if entry.steps else opened_us

    def _begin(self, first: Place, *, has_snapshot: bool) -> Draft:
        draft, progress = self._new_draft(), self.progress
        draft.write(header_line(self._book, first, progress.last_recording))
        progress.last_recording = first
        self._snapshot_at, self._entries = (draft.end_member(), 0), 0
        if progress.lead_in and not has_snapshot:
            draft.copy(self._folder.work / progress.lead_in.draft)
            self._entries = progress.lead_in.entries
        return draft


def _may_follow(last: Place, place: Place) -> bool:
    return place == (last[0], last[1] + 1) or (place[0] > last[0] and place[1] == 0)
