"""The id under which an engine fences all others. One state topic has one, and only that."""

from fxladder.bus import Bus
from fxladder.desk import Desk
from fxladder.services.engine.store import Store
from fxladder.services.topics import last_position_record


async def transactional_id(desk: Desk, bus: Bus, store: Store) -> str:
    """The id to fence with: the last leader's, or for a new book one made of the topic's name."""
    checkpoint = store.checkpoint
    if checkpoint.owner and checkpoint.owner.state_topic == store.topic:
        return checkpoint.owner.transactional_id
    # Release 0.2.0 used its book's name, and stored that only as the key of each position.
    if checkpoint.book.term and not checkpoint.owner:
        record = await last_position_record(desk, bus)
        return f"{record.key.decode() if record and record.key else desk.book}.engine"
    prefix, _, suffix = store.topic.rpartition(".")
    # No topic has a colon in its name, so no two topics can give the same id.
    return f"{prefix}.engine" if prefix and suffix == "state" else f"{store.topic}:engine"
