"""Read-only access to the committed book, for `status`, `explain`, `reconcile` and the page."""

from collections.abc import Callable, Iterable
from typing import NoReturn

from msgspec.structs import replace

from fxladder.book import Book, DedupStore
from fxladder.book.quoting.explanation import Explanation
from fxladder.bus import Bus, read_until
from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.messages import Position, Record
from fxladder.services.engine.store import Store
from fxladder.services.topics import committed_position

WAIT_S = 1.0


class Observer:
    """Reads the state topic as a standby does, but keeps none of the remembered ids."""

    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._store = Store(desk.topic("state"))

    @property
    def as_of_us(self) -> int:
        return self._store.checkpoint.book.now_us

    async def catch_up(self, bus: Bus) -> dict[tuple[str, int], int]:
        """Read all that is committed, and return where that ends."""
        store = Store(self._store.topic)
        ends = await _read_committed(bus, store.topic, lambda read: store.apply(_but_ids(read)))
        self._store = store
        return ends

    async def follow(self, bus: Bus) -> NoReturn:
        async with bus.reader(await self.catch_up(bus)) as reader:
            while True:
                self._store.apply(_but_ids(await reader.read(WAIT_S)))

    def explain(self, pair: str, tier: str | None, side: str, size_m: float | None) -> Explanation:
        """The price at the last commit: by default, the first tier's for the smallest size."""
        snapshot = self._store.snapshot()
        if not snapshot.state.term:
            raise UserError(f"book {self._desk.book} has no prices yet; an engine makes the first")
        return Book(self._desk, snapshot, DedupStore()).explain(pair, tier, side, size_m)


async def read_state(desk: Desk, bus: Bus) -> Store:
    """The whole committed state, with the ids remembered for deduplication."""
    store = Store(desk.topic("state"))
    await _read_committed(bus, store.topic, store.apply)
    return store


async def standing_position(desk: Desk, bus: Bus) -> Position | None:
    """The newest position, rebuilt from the state topic if Kafka has deleted the last one."""
    return await committed_position(desk, bus) or await position_in_state(desk, bus)


async def position_in_state(desk: Desk, bus: Bus) -> Position | None:
    """The position as the state topic has it, with every counterparty's settlements."""
    store = Store(desk.topic("state"))
    await _read_committed(bus, store.topic, lambda records: store.apply(_but_ids(records)))
    if not store.checkpoint.book.term:
        return None
    book = Book(desk, store.snapshot(), DedupStore())
    leader = None if store.checkpoint.handed_over else "the last one"
    return replace(book.position(), leader=leader, settlements=book.all_settlements())


async def _read_committed(
    bus: Bus, topic: str, take: Callable[[list[Record]], None]
) -> dict[tuple[str, int], int]:
    extents = await bus.extents([topic])
    async with bus.reader({p: extent.start for p, extent in extents.items()}) as reader:
        await read_until(reader, extents, take)
        return dict(reader.positions)


def _but_ids(records: Iterable[Record]) -> list[Record]:
    return [record for record in records if not (record.key or b"").startswith(b"ids/")]
