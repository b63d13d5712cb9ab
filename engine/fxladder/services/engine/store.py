"""A book's state as records of a compacted topic. See docs/operator/formats.md."""

from collections.abc import Mapping
from types import MappingProxyType

from msgspec import Struct, field

from fxladder.book import BookState, DedupStore, Snapshot
from fxladder.book.ledger.chains import Amounts
from fxladder.book.ledger.deduplication import Page
from fxladder.bus import Outgoing
from fxladder.messages import Record
from fxladder.runtime.stored import StateTopic, load_into, value_of


class Cursor(Struct):
    """How far a partition has been applied, with its last record's offset and checksum."""

    topic: str
    partition: int
    next_offset: int
    last_offset: int | None = None
    last_crc: int = 0


class Owner(Struct, array_like=True):
    """The transactional id that fences a state topic. A copy of the topic does not inherit it."""

    state_topic: str
    transactional_id: str


class Checkpoint(Struct):
    book: BookState = field(default_factory=BookState)
    cursors: list[Cursor] = []
    handed_over: bool = True
    page_count: int = 0  # Pages of remembered ids, so that a restore can tell if any is lost.
    owner: Owner | None = None


class Store(StateTopic[Checkpoint]):
    """A book's committed state: the checkpoint, remembered ids, coefficients and settlements."""

    def __init__(self, topic: str) -> None:
        super().__init__(topic, Checkpoint())
        self.dedup = DedupStore()
        self._coefficients: dict[str, bytes] = {}
        self._settlements: dict[str, Amounts] = {}

    @property
    def owner(self) -> Owner:
        """The last leader's transactional id, or else one made from the topic's name."""
        if (stored := self.checkpoint.owner) and stored.state_topic == self.topic:
            return stored
        prefix, _, suffix = self.topic.rpartition(".")
        if prefix and suffix == "state":
            return Owner(self.topic, f"{prefix}.engine")
        # No topic has a colon in its name, so no two topics can give the same id.
        return Owner(self.topic, f"{self.topic}:engine")

    def load(self, key: str, record: Record) -> bool:
        match key.split("/", 1):
            case ["ids", number] if number.isdecimal():
                self.dedup.load(int(number), value_of(record, Page))
            case ["coefficients", role]:
                load_into(self._coefficients, role, record, bytes)
            case ["settles", line]:
                load_into(self._settlements, line, record, Amounts)
            case _:
                return False
        return True

    def summary(self) -> dict[str, int]:
        return {"term": self.checkpoint.book.term, "remembered_ids": len(self.dedup)}

    def snapshot(self) -> Snapshot:
        return Snapshot(self.checkpoint.book, dict(self._coefficients), {}, dict(self._settlements))

    def changes(
        self,
        checkpoint: Checkpoint,
        coefficients: Mapping[str, bytes],
        settlements: Mapping[str, Amounts] = MappingProxyType({}),
    ) -> list[Outgoing]:
        """The records that bring the topic up to date with the book that now uses this store."""
        values: dict[str, object] = {
            f"ids/{number}": page for number, page in self.dedup.take_changes().items()
        }
        values |= _changed("coefficients", self._coefficients, coefficients)
        values |= _changed("settles", self._settlements, settlements)
        self._coefficients, self._settlements = dict(coefficients), dict(settlements)
        return self.records(values, checkpoint)


def _changed(kind: str, old: Mapping[str, object], new: Mapping[str, object]) -> dict[str, object]:
    if old == new:
        return {}
    return {f"{kind}/{key}": new.get(key) for key in {**old, **new} if new.get(key) != old.get(key)}
