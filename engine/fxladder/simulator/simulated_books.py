"""The mark of a book for simulation: only such a book takes invented or recorded input.

The mark is an empty topic, made before the book's first rate or deal. So it is a fact on the
broker, which no desk file can claim, and a book that has seen a real market can never be given it.
"""

import zlib

from fxladder.bus import Bus, TopicSpec
from fxladder.desk import Desk
from fxladder.desk.schema import Channel
from fxladder.errors import UserError
from fxladder.messages import INPUTS
from fxladder.services.topics import HOUR_MS, topic_specs

USED_BY_A_MARKET: tuple[Channel, ...] = "market-rates", "client-trades", "hedge-reports"


def mark_of(desk: Desk) -> str:
    """The mark's name. It covers the input topics, which a desk file could point at any book's."""
    inputs = " ".join(sorted(desk.topic(channel) for channel in INPUTS))
    return f"{desk.book}.simulation-{zlib.crc32(inputs.encode()):08x}"


async def mark_for_simulation(desk: Desk, bus: Bus) -> None:
    """Mark a book that has had no rate or deal. One that has had any must be marked already."""
    names = await bus.topic_names()
    if mark_of(desk) in names:
        return
    # A topic that the desk file names for itself may be any part of another book.
    topics = sorted(names & {*map(desk.topic, USED_BY_A_MARKET), *desk.topics.values()})
    if topics and any(end for _, end in (await bus.extents(topics, committed=False)).values()):
        raise UserError(
            f"book {desk.book} is not for simulation (it has had rates or deals, and this user "
            f"sees no topic {mark_of(desk)}), so it takes no invented or recorded ones; "
            "copy the desk file, give the copy another `book` and no [topics], "
            "and run `fxladder topics COPY --simulation`"
        )
    await bus.ensure_topics([TopicSpec(mark_of(desk), partitions=1, retention_ms=HOUR_MS)])


async def require_simulation(desk: Desk, bus: Bus) -> None:
    """Refuse a real book, and mark an unused one. For a missing one, fail as the bus does."""
    await bus.extents([desk.topic(channel) for channel in INPUTS])
    await mark_for_simulation(desk, bus)


async def is_for_simulation(desk: Desk, bus: Bus) -> bool:
    """Whether the book is marked. A mark that has outlived the book's topics is refused."""
    names = await bus.topic_names()
    if (is_marked := mark_of(desk) in names) and not _exists(desk, names):
        raise UserError(
            f"topic {mark_of(desk)} is left from a simulation, and would let invented trades into "
            f"book {desk.book}; delete that topic, or give --simulation"
        )
    return is_marked


def _exists(desk: Desk, names: set[str]) -> bool:
    return any(spec.name in names for spec in topic_specs(desk))
