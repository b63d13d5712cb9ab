"""A book's state as records of a compacted topic. See docs/operator/formats.md."""

from collections.abc import Iterable

from msgspec import Struct, field

from fxladder.book import BookState, DedupStore, Snapshot
from fxladder.book.ledger.deduplication import Page
from fxladder.bus import Outgoing
from fxladder.errors import UserError
from fxladder.messages import Record
from fxladder.runtime.stored import pack, place_of, unpack


class Cursor(Struct):
    """How far a partition has been applied, and a mark by which to know its last record again."""

    topic: str
    partition: int
    next_offset: int
    last_offset: int | None = None
    last_crc: int = 0


class Owner(Struct, array_like=True):
    """The transactional id that fences this state. A copy in another topic does not inherit it."""

    state_topic: str
    transactional_id: str


class Checkpoint(Struct):
    book: BookState = field(default_factory=BookState)
    cursors: list[Cursor] = []
    handed_over: bool = True
    page_count: int = 0  # Of remembered ids, by which a restore knows that it has them all.
    owner: Owner | None = None


class Store:
    """A book's committed state, built from the state topic's records by `apply`."""

    def __init__(self, topic: str) -> None:
        self.topic = topic
        self.checkpoint = Checkpoint()
        self.dedup = DedupStore()
        self._coefficients: dict[str, bytes] = {}

    @property
    def handed_over(self) -> bool:
        return self.checkpoint.handed_over

    def apply(self, records: Iterable[Record]) -> None:
        newest = None
        for record in records:
            kind, _, name = (record.key or b"").decode(errors="replace").partition("/")
            if kind == "checkpoint" and record.value:
                newest = record
            elif kind == "ids" and name.isdecimal():
                page = unpack(record.value, Page, place_of(record)) if record.value else None
                self.dedup.load(int(name), page)
            elif kind == "coefficients" and record.value:
                self._coefficients[name] = unpack(record.value, bytes, place_of(record))
            elif kind == "coefficients":
                self._coefficients.pop(name, None)
            else:
                raise UserError(f"{place_of(record)} was not written by this release of fxladder")
        if newest:
            self.checkpoint = unpack(newest.value, Checkpoint, place_of(newest))

    def snapshot(self) -> Snapshot:
        return Snapshot(self.checkpoint.book, dict(self._coefficients))

    def changes(self, checkpoint: Checkpoint, coefficients: dict[str, bytes]) -> list[Outgoing]:
        """The records that bring the topic up to date with the book that now uses this store."""
        values: dict[str, object] = {
            f"ids/{number}": page for number, page in self.dedup.take_changes().items()
        }
        for role in self._coefficients | coefficients:
            if coefficients.get(role) != self._coefficients.get(role):
                values[f"coefficients/{role}"] = coefficients.get(role)
        self._coefficients = dict(coefficients)
        values["checkpoint"] = checkpoint
        return [
            Outgoing(self.topic, key.encode(), None if value is None else pack(value))
            for key, value in values.items()
        ]
