"""The topics that a book needs."""

from typing import get_args

from fxladder.bus import Bus, TopicSpec, read_tail
from fxladder.desk import Desk
from fxladder.desk.schema import Channel
from fxladder.messages import Position, decode

HOUR_MS = 3_600_000
QUOTES_RETENTION_MS = HOUR_MS  # They expire in seconds, and the journal can make them again.


def topic_specs(desk: Desk) -> list[TopicSpec]:
    settings, specs = desk.kafka, []
    retention_ms = round(settings.retention_days * 24 * HOUR_MS)
    special_retention_ms = {"state": None, "quotes": min(retention_ms, QUOTES_RETENTION_MS)}
    for channel in get_args(Channel):
        keyed = channel in ("market-rates", "client-trades", "hedge-reports", "quotes")
        spec = TopicSpec(
            name=desk.topic(channel),
            partitions=settings.partitions if keyed else 1,
            retention_ms=special_retention_ms.get(channel, retention_ms),
            may_be_compacted=channel in ("market-rates", "quotes"),
        )
        specs.append(spec)
    return specs


async def committed_position(desk: Desk, bus: Bus) -> Position | None:
    """The newest position, or None for a book that has never been led."""
    # The very last offsets may hold only markers and aborted transactions.
    for offsets in (16, 4096):
        if records := await read_tail(bus, desk.topic("positions"), offsets):
            position: Position = decode("positions", records[-1].value)
            return position
    return None
