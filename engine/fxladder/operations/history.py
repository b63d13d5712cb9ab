"""A book's deals and adjustments, from its state or from its archive."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from fxladder.book import DedupStore
from fxladder.book.book import COUNTED_AS
from fxladder.book.commands import Commands
from fxladder.book.ledger.balances import Ledger
from fxladder.book.ledger.chains import Amounts, Link, standing
from fxladder.book.part import PartState
from fxladder.desk import Desk, legs
from fxladder.desk.schema import DAY_US
from fxladder.errors import UserError
from fxladder.lab.replay.recording import Recording
from fxladder.lab.replay.series import Series, is_next
from fxladder.lab.replay.streams import recordings_in
from fxladder.messages import INPUTS, Answer, Bust, Command, HedgeFill, Refusal, Trade, decode
from fxladder.messages.money import EXACT
from fxladder.services.engine.journal import Entry, Opening, Step, opening_of
from fxladder.services.engine.store import Store
from fxladder.text import utc

_decode_command = msgspec.msgpack.Decoder(tuple[Command, Answer]).decode
_decode_chain = msgspec.msgpack.Decoder(list[Link]).decode


class Adjustment(NamedTuple):
    """Amounts that a command added to the balances, outside any deal."""

    id: str
    ts_us: int
    amounts: dict[str, Decimal]
    by: str | None
    reason: str | None


class History(NamedTuple):
    """All that was booked from `from_us` to `as_of_us`, and the balances at the end of that."""

    ledger: Ledger
    adjustments: list[Adjustment]  # Oldest first.
    balances: Amounts
    from_us: int
    as_of_us: int
    archive: Path | None = None

    def check_reaches(self, from_us: int, desk: Desk) -> None:
        """Refuse a period that starts before the history does."""
        if from_us >= self.from_us:
            return
        cause = (
            f"{self.archive} holds deals only since {utc(self.from_us)}"
            if self.archive
            else f"the book remembers deals only since {utc(self.from_us)} "
            f"(trades.remember_days is {desk.trades.remember_days:g})"
        )
        remedy = "give a later --day or --from" + ("" if self.archive else ", or --archive")
        raise UserError(f"the period starts at {utc(from_us)}, but {cause}; {remedy}")


def from_state(desk: Desk, store: Store) -> History:
    """What the book still remembers."""
    state = store.checkpoint.book
    if not state.term:
        raise UserError(f"book {desk.book} has no state yet; an engine writes the first")
    if store.dedup.page_count < store.checkpoint.page_count:
        raise UserError(f"{store.topic} has lost some of the remembered deals")
    ledger = Ledger(desk, dict(state.balances), store.dedup)
    from_us = state.now_us - round(desk.trades.remember_days * DAY_US)
    return History(ledger, _adjustments(store.dedup), ledger.balances, from_us, state.now_us)


def from_archive(desk: Desk, folder: Path, from_us: int, store: Store | None = None) -> History:
    """The archive from `from_us` to its end, and then, given the book's state, up to the present.

    Every later day is read, since a deal may be booked or corrected long after its time.
    """
    series = Series([Recording(path) for path in recordings_in(folder)])
    if other := next((r for r in series.recordings if r.header.book != desk.book), None):
        raise UserError(f"{other.path} is of book {other.header.book!r}, not {desk.book}")
    series = Series(_since(series.recordings, from_us))
    first, follower = series.recordings[0], _Follower()
    rates = {recording.opening.desk.topic("market-rates") for recording in series.recordings}
    follower.follow(series.unbroken(without=rates), folder)
    record, balances, as_of_us = follower.record, follower.balances, follower.state.now_us
    # The archive may have grown since the state was read.
    if store and (live := from_state(desk, store)).as_of_us >= as_of_us:
        _add_state(desk, follower, store, folder, live.from_us)
        balances, as_of_us = live.balances, live.as_of_us
    opened = first.opening.snapshot.state
    is_new_book = not opened.counts and not any(opened.balances.values())
    ledger = Ledger(desk, balances, record)
    since_us = 0 if is_new_book else first.opens_us
    return History(ledger, _adjustments(record), balances, since_us, as_of_us, folder)


def _since(recordings: list[Recording], from_us: int) -> list[Recording]:
    """The recordings from this time on, and the one before, as a deal's clock may run fast."""
    later = (n for n, recording in enumerate(recordings) if recording.opens_us > from_us)
    first = max(next(later, len(recordings)) - 1, 0)
    if first and is_next(recordings[first - 1], recordings[first]):
        first -= 1
    return recordings[first:]


def _add_state(desk: Desk, follower: "_Follower", store: Store, folder: Path, from_us: int) -> None:
    """Add what the book remembers, from `from_us` on. Refuse if it booked more than that shows."""
    record, state, ends_us = follower.record, store.checkpoint.book, follower.state.now_us

    def unexplained(changes: int, balances: Amounts) -> tuple[int, Amounts]:
        left = defaultdict(Decimal, balances)
        moves = [move for each in _adjustments(record) for move in each.amounts.items()]
        for chain in Ledger(desk, {}, record).chains():
            changes -= len(chain)
            if deal := standing(chain):
                amounts = deal.terms.base_amount, deal.terms.quote_amount
                moves += zip(legs(deal.terms.pair), amounts, strict=True)
        for code, amount in moves:
            left[code] = EXACT.subtract(left[code], amount)
        return changes, {code: amount for code, amount in left.items() if amount}

    before = unexplained(follower.changes, follower.balances)
    record.bring_up_to(store.dedup)
    after = unexplained(_changes_in(state), state.balances)
    if from_us > ends_us and after != before:
        cause = f"the book remembers deals only since {utc(from_us)}"
    elif after[0] > before[0]:  # It is less if the state has deals from before the archive.
        cause = "the book has since booked a second time a deal that it had forgotten"
    else:
        return
    raise UserError(
        f"{folder} ends at {utc(ends_us)}, and {cause}; run `fxladder archive` once the day "
        "has ended, or give --bootstrap= to use the archive alone"
    )


def _changes_in(state: PartState) -> int:
    """How many deals and corrections a book has ever booked."""
    return sum(state.counts.get(kind, 0) for kind in set(COUNTED_AS.values()))


def _adjustments(dedup: DedupStore) -> list[Adjustment]:
    answered = (_decode_command(value) for _, value in dedup.items("c:"))
    adjustments = [
        Adjustment(command.id, answer.ts_us, command.amounts, command.by, command.reason)
        for command, answer in answered
        if answer.ok and command.amounts and command.action in ("adjust", "book")
    ]
    return sorted(adjustments, key=lambda adjustment: adjustment.ts_us)


class _Record(DedupStore):
    """Every chain and command, even one whose id the book has forgotten and then seen again."""

    def __init__(self) -> None:
        super().__init__()
        self._displaced: list[tuple[str, bytes]] = []

    def keep(self, key: str, value: bytes, *, is_revision: bool) -> None:
        if not is_revision and (earlier := self.get(key)):
            self._displaced.append((key, earlier))
        self.put(key, value)

    def items(self, prefix: str) -> Iterator[tuple[str, bytes]]:
        for key, value in self._displaced:
            if key.startswith(prefix):
                yield key[len(prefix) :], value
        yield from super().items(prefix)

    def bring_up_to(self, live: DedupStore) -> None:
        """Add what the book has booked and corrected since the archive ends."""
        for name, value in live.items("c:"):
            earlier = self.get(f"c:{name}")
            if not earlier or _decode_command(earlier)[1].ts_us != _decode_command(value)[1].ts_us:
                self.keep(f"c:{name}", value, is_revision=False)
        for name, value in live.items("d:"):
            if (earlier := self.get(f"d:{name}")) != value:
                was, now = _links_in(earlier) if earlier else set(), _links_in(value)
                if was != now:
                    self.keep(f"d:{name}", value, is_revision=was < now)


def _links_in(chain: bytes) -> set[Link]:
    """A chain's links without their tickets, which an older release did not store."""
    return {replace(link, ticket=None) for link in _decode_chain(chain)}


class _Recollection(DedupStore):
    """What the book remembered in one step, which the journal gives. Writes go to the record too.

    A repeat is thus told from a new deal just as it was live, however long ago the first came.
    """

    def __init__(self, record: _Record) -> None:
        self._record = record
        self._step = DedupStore()
        self._read: set[bytes | None] = set()

    def begin(self, step: Step) -> None:
        self._step, self._read = DedupStore(), set()
        self._step.recall(step.recalled)

    def get(self, key: str) -> bytes | None:
        # The record's copy has the tickets that an older release did not store.
        value = self._step.get(key) and (self._record.get(key) or self._step.get(key))
        self._read.add(value)
        return value

    def put(self, key: str, value: bytes, longer_us: int = 0) -> None:
        # A chain is written under each of its ids, though the book read it under only one.
        self._record.keep(key, value, is_revision=self._record.get(key) in self._read)
        self._step.put(key, value)


class _Follower:
    """Books a journal's deals and commands, with none of the book's other rules."""

    def __init__(self) -> None:
        self.record = _Record()
        self.state = PartState()
        self.balances: Amounts = {}
        self.changes = 0
        self._remembered = _Recollection(self.record)

    def follow(self, entries: Iterable[Entry], folder: Path) -> None:
        for entry in entries:
            if opening := opening_of(entry):
                self._open(opening, folder)
            for step in entry.steps:
                self.state.now_us = step.now_us
                if step.records:
                    self._step(step)

    def _open(self, opening: Opening, folder: Path) -> None:
        desk, stored = opening.desk, opening.snapshot.state
        for code in sorted(self.balances.keys() | stored.balances.keys()) if self.balances else ():
            if (ours := self.balances.get(code, 0)) != (theirs := stored.balances.get(code, 0)):
                raise UserError(
                    f"{folder}: its deals add up to {ours} {code} at {utc(stored.now_us)}, when "
                    f"the book held {theirs}; a recording was edited, or the book lost its state"
                )
        self.balances, self.state.now_us = stored.balances, stored.now_us
        self.changes = _changes_in(stored)
        self._ledger = Ledger(desk, self.balances, self._remembered)
        self._commands = Commands(self.state, self._remembered, [self._ledger])
        self._channels = {desk.topic(channel): channel for channel in INPUTS}

    def _step(self, step: Step) -> None:
        self._remembered.begin(step)
        for record in step.records:
            with suppress(Refusal):  # The book refused it too.
                match message := decode(self._channels[record.topic], record.value):
                    case Trade() | HedgeFill() | Bust():
                        self.changes += self._ledger.book(message) is not None
                    case Command():
                        self._commands.answer(message)
                        self.changes += len(self._ledger.take_commanded())
