"""The journal: one entry a commit, enough to replay it exactly. See docs/operator/formats.md."""

import hashlib
from collections.abc import Callable, Iterable, Iterator

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from fxladder import __version__
from fxladder.book import Book, DedupStore, Output, Snapshot
from fxladder.bus import Outgoing
from fxladder.desk import Desk, micros
from fxladder.messages import Answer, Event, Record, Statement, encode
from fxladder.runtime.stored import pack, unpack

PART_BYTES = 512 << 10


class Step(Struct, array_like=True):
    """One call of `Book.step`. A step without records is a timer's wake-up."""

    now_us: int
    hold: str | None
    records: list[Record]
    recalled: dict[str, bytes]
    clock_step_us: int = 0  # The step of the clock that the book followed just before.


class Opening(Struct):
    """The book as it was before an entry's steps: a place where a replay can begin."""

    release: str
    desk: Desk
    snapshot: Snapshot
    full_events: bool = False  # Release 0.2.0 gave no statements, and no detail in a good answer.
    has_settlements: bool = False  # Release 0.3.0 gave none, and quoted no command in an answer.


class Entry(Struct):
    term: int
    number: int
    opening: msgspec.Raw  # An `Opening` or nil, encoded at once because the book moves on.
    steps: list[Step]
    digest: bytes


_decode_opening: Callable[[msgspec.Raw], Opening | None] = msgspec.msgpack.Decoder(
    Opening | None
).decode


def published(desk: Desk, output: Output) -> tuple[list[Outgoing], list[Outgoing]]:
    """A step's records: the ladders, which go at once, and the rest, which wait for the commit."""
    quotes = desk.topic("quotes")
    ladders = [Outgoing(quotes, ladder.key, encode(ladder)) for ladder in output.ladders]
    if not (output.orders or output.events or output.dead_letters):
        return ladders, []
    rest = [Outgoing(desk.topic("hedge-orders"), o.id.encode(), encode(o)) for o in output.orders]
    rest += [Outgoing(desk.topic("events"), None, encode(event)) for event in output.events]
    rest += [Outgoing(desk.topic("dead-letters"), None, encode(d)) for d in output.dead_letters]
    return ladders, rest


class Journal:
    """Gathers one term's steps into journal entries."""

    def __init__(self, book: Book) -> None:
        self._number = 0
        self._next_opening_us = 0
        self._begin_entry(book)

    def add(self, step: Step, outgoing: list[Outgoing]) -> None:
        self.steps.append(step)
        self._next_opening_us += step.clock_step_us
        self._outgoing += outgoing

    def close_entry(self, book: Book) -> list[Outgoing]:
        """The entry so far, cut into records that Kafka will take. The next opens on `book`."""
        term, topic = book.term, book.desk.topic("journal")
        digest = hashlib.sha256(_joined(self._outgoing)).digest()
        value = pack(Entry(term, self._number, self._opening, self.steps, digest))
        parts = [value[start : start + PART_BYTES] for start in range(0, len(value), PART_BYTES)]
        records = [
            Outgoing(topic, f"{term}/{self._number}/{n}/{len(parts)}".encode(), part)
            for n, part in enumerate(parts, start=1)
        ]
        self._number += 1
        self._begin_entry(book)
        return records

    def _begin_entry(self, book: Book) -> None:
        opening = None
        if book.now_us >= self._next_opening_us:
            opening = Opening(
                __version__, book.desk, book.snapshot, full_events=True, has_settlements=True
            )
            self._next_opening_us = book.now_us + micros(book.desk.engine.snapshot_s)
        self._opening = msgspec.Raw(msgspec.msgpack.encode(opening))
        self._outgoing: list[Outgoing] = []
        self.steps: list[Step] = []


class EntryAssembler:
    """Joins an entry's records together again, and skips one whose start is missing."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []

    def join(self, records: Iterable[Record]) -> Iterator[Entry]:
        for record in records:
            part, count = map(int, (record.key or b"").split(b"/")[2:])
            self._parts = [*self._parts, record.value] if part > 1 else [record.value]
            if len(self._parts) == count:
                place = f"the journal at offset {record.offset}"
                yield unpack(b"".join(self._parts), Entry, place)


def opening_of(entry: Entry) -> Opening | None:
    return _decode_opening(entry.opening)


class JournalReplay:
    """Repeats the journalled steps from the first opening, and checks each digest."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        self._entries = entries
        self._release = __version__
        self._first_differing = ""
        self.differing = 0

    def __iter__(self) -> Iterator[tuple[Book, Output]]:
        book, began = None, None
        for entry in self._entries:
            if opening := opening_of(entry):
                book = Book(opening.desk, opening.snapshot, DedupStore())
                self._release, began = opening.release, opening
            if not (book and began):
                continue
            digest = hashlib.sha256()
            for step in entry.steps:
                if step.clock_step_us:
                    book = book.after_clock_step(step.clock_step_us)
                book.dedup.recall(step.recalled)
                output = book.step(step.now_us, step.records, step.hold)
                if not began.has_settlements:
                    events = (_as_an_older_release_gave(each, began) for each in output.events)
                    output.events = [event for event in events if event]
                for outgoing in published(book.desk, output):
                    digest.update(_joined(outgoing))
                yield book, output
            if digest.digest() != entry.digest:
                self._note_difference(entry)

    def complaint(self) -> str:
        return (
            f"{self.differing:,} entries gave other output, the first being {self._first_differing}"
        )

    def _note_difference(self, entry: Entry) -> None:
        if not self.differing:
            self._first_differing = (
                f"entry {entry.number} of term {entry.term}, written by release {self._release}"
            )
        self.differing += 1


def _as_an_older_release_gave(event: Event, opening: Opening) -> Event | None:
    """An event without what has been added since, so that older journals replay the same."""
    match event:
        case Answer():
            detail = event.detail if opening.full_events or not event.ok else None
            return replace(event, detail=detail, given=None)
        case Statement():
            return replace(event, settlements=None) if opening.full_events else None
    return event


def _joined(outgoing: Iterable[Outgoing]) -> bytes:
    return b"".join([record.value or b"" for record in outgoing])
