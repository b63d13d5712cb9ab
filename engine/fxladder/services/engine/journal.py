"""The journal: one entry a commit, holding all that an exact replay needs. See docs/formats.md."""

import hashlib
from collections.abc import Iterable, Iterator

import msgspec
from msgspec import Struct

from fxladder import __version__
from fxladder.book import Book, Memory, Output, Snapshot
from fxladder.bus import Outgoing
from fxladder.desk import Desk, micros
from fxladder.errors import UserError
from fxladder.messages import Record, encode
from fxladder.services.engine.stored import pack, unpack

PART_BYTES = 512 << 10


class Step(Struct, array_like=True):
    """One call of `Book.step`. One without records is a timer's wake-up."""

    now_us: int
    hold: str | None
    records: list[Record]
    recalled: dict[str, bytes]


class Opening(Struct):
    """The book as it was before an entry's steps: a place where a replay can begin."""

    release: str
    desk: Desk
    snapshot: Snapshot


class Entry(Struct):
    term: int
    number: int
    opening: msgspec.Raw  # An `Opening` or nil, encoded at once because the book moves on.
    steps: list[Step]
    digest: bytes


def published(desk: Desk, output: Output) -> tuple[list[Outgoing], list[Outgoing]]:
    """A step's records: the ladders, which go at once, and the rest, which wait for the commit."""
    quotes = desk.topic("quotes")
    ladders = [Outgoing(quotes, ladder.key, encode(ladder)) for ladder in output.ladders]
    rest = [Outgoing(desk.topic("hedge-orders"), o.id.encode(), encode(o)) for o in output.orders]
    rest += [Outgoing(desk.topic("events"), None, encode(event)) for event in output.events]
    rest += [Outgoing(desk.topic("dead-letters"), None, encode(d)) for d in output.dead_letters]
    return ladders, rest


class Journal:
    """Writes the entries of one term."""

    def __init__(self, book: Book) -> None:
        self._book = book
        self._number = 0
        self._next_opening_us = 0
        self._begin_entry()

    def add(self, step: Step, outgoing: Iterable[Outgoing]) -> None:
        self.steps.append(step)
        self._digest.update(_joined(outgoing))

    def close_entry(self) -> list[Outgoing]:
        """The entry so far, cut into records that Kafka will take."""
        term, topic = self._book.snapshot.state.term, self._book.desk.topic("journal")
        value = pack(Entry(term, self._number, self._opening, self.steps, self._digest.digest()))
        parts = [value[start : start + PART_BYTES] for start in range(0, len(value), PART_BYTES)]
        records = [
            Outgoing(topic, f"{term}/{self._number}/{n}/{len(parts)}".encode(), part)
            for n, part in enumerate(parts, start=1)
        ]
        self._number += 1
        self._begin_entry()
        return records

    def _begin_entry(self) -> None:
        book, opening = self._book, None
        if book.snapshot.state.now_us >= self._next_opening_us:
            opening = Opening(__version__, book.desk, book.snapshot)
            self._next_opening_us = book.snapshot.state.now_us + micros(book.desk.engine.snapshot_s)
        self._opening = msgspec.Raw(msgspec.msgpack.encode(opening))
        self._digest = hashlib.sha256()
        self.steps: list[Step] = []


def read_entries(records: Iterable[Record]) -> Iterator[Entry]:
    """Join the parts again. An entry whose first parts are not there is passed over."""
    parts: list[bytes] = []
    for record in records:
        part, count = map(int, (record.key or b"").split(b"/")[2:])
        parts = [*parts, record.value] if part > 1 else [record.value]
        if len(parts) == count:
            yield unpack(b"".join(parts), Entry, f"the journal at offset {record.offset}")


def replay(entries: Iterable[Entry]) -> Iterator[Outgoing]:
    """What was published, from the first opening on, checked against each entry's digest."""
    book = None
    for entry in entries:
        if opening := msgspec.msgpack.decode(entry.opening, type=Opening | None):
            book = Book(opening.desk, opening.snapshot, Memory())
        if book is None:
            continue
        outgoing = []
        for step in entry.steps:
            book.memory.recall(step.recalled)
            ladders, rest = published(book.desk, book.step(step.now_us, step.records, step.hold))
            outgoing += ladders + rest
        if hashlib.sha256(_joined(outgoing)).digest() != entry.digest:
            raise UserError(f"entry {entry.number} of term {entry.term} replays to other output")
        yield from outgoing


def _joined(outgoing: Iterable[Outgoing]) -> bytes:
    return b"".join([record.value or b"" for record in outgoing])
