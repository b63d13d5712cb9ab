"""The mark of a book for simulation: only such a book takes invented or recorded input.

The mark is an empty topic, made before the book's own. So it is a fact on the broker, which no
desk file can claim, and a real book cannot be given it by mistake, however new or empty it is.
"""

import zlib

from fxladder.bus import Bus, TopicSpec
from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.messages import INPUTS
from fxladder.services.topics import HOUR_MS, topic_specs


def mark_of(desk: Desk) -> str:
    """The mark's name. It covers the input topics, which a desk file could point at any book's."""
    inputs = " ".join(sorted(desk.topic(channel) for channel in INPUTS))
    return f"{desk.book}.simulation-{zlib.crc32(inputs.encode()):08x}"


async def mark_for_simulation(desk: Desk, bus: Bus) -> None:
    """Mark a book that has no topics yet. One that has any must be marked already."""
    _refuse_real_book(desk, await bus.topic_names())
    await bus.ensure_topics([TopicSpec(mark_of(desk), partitions=1, retention_ms=HOUR_MS)])


async def require_simulation(desk: Desk, bus: Bus) -> None:
    """Refuse a real book. For one that does not exist yet, fail as the bus does."""
    _refuse_real_book(desk, await bus.topic_names())
    await bus.extents([*(desk.topic(channel) for channel in INPUTS), mark_of(desk)])


async def is_for_simulation(desk: Desk, bus: Bus) -> bool:
    """Whether the book is marked. A mark that has outlived the book's topics is refused."""
    names = await bus.topic_names()
    if (is_marked := mark_of(desk) in names) and not _exists(desk, names):
        raise UserError(
            f"topic {mark_of(desk)} is left from a simulation, and would let invented trades into "
            f"book {desk.book}; delete that topic, or give --simulation"
        )
    return is_marked


def _refuse_real_book(desk: Desk, names: set[str]) -> None:
    if _exists(desk, names) and mark_of(desk) not in names:
        raise UserError(
            f"book {desk.book} is not for simulation (this user sees no topic "
            f"{mark_of(desk)}), so it takes no invented or recorded trades, fills or rates; "
            "copy the desk file, give the copy another `book` and no [topics], "
            "and run `fxladder topics COPY --simulation`"
        )


def _exists(desk: Desk, names: set[str]) -> bool:
    return any(spec.name in names for spec in topic_specs(desk))
