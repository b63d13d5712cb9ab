"""A stretch of the journal as a JSON Lines file that stands alone. See docs/operator/formats.md."""

import base64
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO

import msgspec
from msgspec import Struct

from fxladder.bus import Bus, read_until
from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.messages import Record, encode
from fxladder.services.engine.journal import (
    Entry,
    EntryAssembler,
    Opening,
    Step,
    opening_of,
)
from fxladder.tapes.containers.source import MAX_BLANK_LINES, Source

VERSION = 1
MAX_LINE_BYTES = 128 << 20  # A line may hold a snapshot of the whole book.

Place = tuple[int, int]  # An entry's term and number, which rise through the journal.


class Header(Struct, tag_field="type", tag="recording", omit_defaults=True):
    """The first line. The archive adds the places by which one day is known to follow another."""

    version: int
    book: str
    first: Place | None = None  # The first entry after the lead-in from the snapshot.
    previous: Place | None = None  # The last recording's `first`, unless entries were lost since.


class _Input(Struct, omit_defaults=True, gc=False):
    """An input record: as text, so that a person can read and search it, or else as base64."""

    topic: str
    partition: int
    offset: int
    text: str | None = None
    base64: str = ""


class _Step(Struct, omit_defaults=True, gc=False):
    now_us: int
    hold: str | None = None
    inputs: list[_Input] = []
    recalled: dict[str, bytes] = {}
    clock_step_us: int = 0


class _Entry(Struct, tag_field="type", tag="entry", omit_defaults=True):
    term: int
    number: int
    digest: bytes
    steps: list[_Step] = []
    opening: Opening | None = None


class _End(Struct, tag_field="type", tag="end"):
    entries: int


_decode_line = msgspec.json.Decoder(Header | _Entry | _End).decode


async def record(desk: Desk, bus: Bus, file: BinaryIO, from_us: int, to_us: int) -> int:
    """Write a period's journal entries, from the snapshot before it, and return how many."""
    extents = await bus.extents([desk.topic("journal")])
    joiner, lead_in, written, now_us = EntryAssembler(), list[Entry](), 0, 0

    def take(records: list[Record]) -> None:
        nonlocal written, now_us
        for entry in joiner.join(records):
            if opening := opening_of(entry):
                now_us = opening.snapshot.state.now_us
                lead_in.clear()
            if entry.steps and entry.steps[0].now_us > to_us:
                now_us = entry.steps[0].now_us
            if now_us > to_us or not (opening or lead_in or written):
                continue
            lead_in.append(entry)
            if written or (entry.steps and entry.steps[-1].now_us >= from_us):
                file.writelines(map(entry_line, lead_in))
                written += len(lead_in)
                lead_in.clear()

    file.write(header_line(desk.book))
    async with bus.reader({p: extent.start for p, extent in extents.items()}) as reader:
        await read_until(reader, extents, take)
    if not written:
        raise UserError(f"{desk.topic('journal')} holds nothing for that time")
    file.write(end_line(written))
    return written


def header_line(book: str, first: Place | None = None, previous: Place | None = None) -> bytes:
    return encode(Header(VERSION, book, first, previous)) + b"\n"


def entry_line(entry: Entry) -> bytes:
    return encode(_to_line(entry)) + b"\n"


def end_line(entries: int) -> bytes:
    return encode(_End(entries)) + b"\n"


class Recording:
    """A recording's file, read one entry at a time."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.share_read = 0.0
        self._size = path.stat().st_size
        self.header = Header(VERSION, "")
        first = next(iter(self), None)
        if first is None or (opening := opening_of(first)) is None:
            raise UserError(f"{path}: the recording does not begin with a snapshot of the book")
        self.opening: Opening = opening
        self.start: Place = first.term, first.number

    @property
    def opens_us(self) -> int:
        return self.opening.snapshot.state.now_us

    def __iter__(self) -> Iterator[Entry]:
        return self.entries()

    def entries(self, without: Collection[str] = ()) -> Iterator[Entry]:
        """Each entry. Reading is faster `without` some topics' inputs, which a replay needs."""
        entries, ended, number, last = 0, False, 0, 0
        source = Source(self.path, size=self._size)
        with source.open() as file:
            try:
                lines = iter(partial(file.readline, MAX_LINE_BYTES + 1), b"")
                for number, text in enumerate(lines, start=1):
                    if len(text) > MAX_LINE_BYTES:
                        raise ValueError(f"the line is over {MAX_LINE_BYTES >> 20} MiB")
                    if text.isspace():
                        if number - last > MAX_BLANK_LINES:
                            raise source.too_blank(last)
                        continue
                    self.share_read, last = source.share_read, number
                    line = _decode_line(text.removeprefix(b"\xef\xbb\xbf"))
                    if isinstance(line, Header):
                        if line.version > VERSION:
                            raise UserError(f"{self.path}: a newer release wrote this recording")
                        self.header = line
                    if isinstance(line, _Entry):
                        entries += 1
                        if without:
                            line.steps = _steps_without(line.steps, without)
                        yield _from_line(line)
                    ended = line == _End(entries)
            except (OSError, EOFError, ValueError, RecursionError) as error:
                raise UserError(
                    f"{self.path}, line {number}: the recording is damaged: {error}"
                ) from None
        if not ended:
            raise UserError(f"{self.path}: the recording has been cut, or has lost lines")


def _steps_without(steps: list[_Step], topics: Collection[str]) -> list[_Step]:
    """The steps with other topics' inputs, and the last, which tells the time."""
    wanted = []
    for step in steps:
        step.inputs = [each for each in step.inputs if each.topic not in topics]
        if step.inputs or step is steps[-1]:
            wanted.append(step)
    return wanted


def _to_line(entry: Entry) -> _Entry:
    steps = [
        _Step(s.now_us, s.hold, list(map(_to_input, s.records)), s.recalled, s.clock_step_us)
        for s in entry.steps
    ]
    return _Entry(entry.term, entry.number, entry.digest, steps, opening_of(entry))


def _from_line(line: _Entry) -> Entry:
    steps = [
        Step(s.now_us, s.hold, list(map(_to_record, s.inputs)), s.recalled, s.clock_step_us)
        for s in line.steps
    ]
    opening = msgspec.Raw(msgspec.msgpack.encode(line.opening))
    return Entry(line.term, line.number, opening, steps, line.digest)


def _to_input(record: Record) -> _Input:
    place = (record.topic, record.partition, record.offset)
    try:
        return _Input(*place, text=record.value.decode())
    except UnicodeError:
        return _Input(*place, base64=base64.b64encode(record.value).decode())


def _to_record(line: _Input) -> Record:
    value = base64.b64decode(line.base64) if line.text is None else line.text.encode()
    return Record(line.topic, line.partition, line.offset, None, value)
