"""A book's state as records of a compacted topic. See docs/operator/formats.md."""

from msgspec import Struct, field

from fxladder.book import BookState, DedupStore, Snapshot
from fxladder.book.ledger.deduplication import Page
from fxladder.bus import Outgoing
from fxladder.messages import Record
from fxladder.runtime.stored import StateTopic, value_of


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
    """A book's committed state: the checkpoint, the remembered ids and the coefficient sets."""

    def __init__(self, topic: str) -> None:
        super().__init__(topic, Checkpoint())
        self.dedup = DedupStore()
        self._coefficients: dict[str, bytes] = {}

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
        kind, _, name = key.partition("/")
        if kind == "ids" and name.isdecimal():
            self.dedup.load(int(name), value_of(record, Page))
        elif kind != "coefficients":
            return False
        elif (value := value_of(record, bytes)) is None:
            self._coefficients.pop(name, None)
        else:
            self._coefficients[name] = value
        return True

    def summary(self) -> dict[str, int]:
        return {"term": self.checkpoint.book.term, "remembered_ids": len(self.dedup)}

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
        return self.records(values, checkpoint)
