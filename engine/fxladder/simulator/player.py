"""Playing recorded messages onto the bus, as if they were happening now."""

import asyncio
from collections import Counter
from collections.abc import Iterable
from typing import Any

from msgspec.structs import replace

from fxladder.bus import Bus, Outgoing
from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.messages import CHANNEL_OF, Rate, encode
from fxladder.runtime.clock import Clock

BATCH = 1000


async def refuse_book_in_use(desk: Desk, bus: Bus) -> None:
    topics = [desk.topic("client-trades"), desk.topic("hedge-reports")]
    if any(extent.end for extent in (await bus.extents(topics)).values()):
        raise UserError(
            f"book {desk.book} already holds trades, and these would be added to its position; "
            "give the desk another book name, or go on with --force"
        )


async def play(
    desk: Desk,
    bus: Bus,
    clock: Clock,
    messages: Iterable[tuple[int, Any]],
    speed: float,
    sent: Counter[str],
) -> None:
    """Send the input messages in order, counting them in `sent`. Speed 0 means no pauses."""
    started_us, first_us, last_stamp_us = 0, None, 0
    batch: list[tuple[Outgoing, str]] = []
    async with bus.writer() as writer:

        async def flush() -> None:
            if batch:
                await writer.write([record for record, _ in batch])
                sent.update(kind for _, kind in batch)
                batch.clear()

        for at_us, message in messages:
            if not (channel := CHANNEL_OF.get(type(message))):
                continue
            if first_us is None:
                started_us, first_us = clock(), at_us
            due_us = started_us + (at_us - first_us) / speed if speed else 0
            if due_us > clock() or len(batch) >= BATCH:
                await flush()
                await asyncio.sleep(max(0, due_us - clock()) / 1e6)
            last_stamp_us = max(clock(), last_stamp_us)
            key = message.pair.encode() if isinstance(message, Rate) else None
            record = Outgoing(desk.topic(channel), key, encode(_restamped(message, last_stamp_us)))
            batch.append((record, type(message).__struct_config__.tag))
        await flush()


def _restamped(message: Any, now_us: int) -> Any:
    """The message stamped `now_us`, with all its other times moved by as much."""
    times = ("ts_us", "expires_us", "valid_until_us")
    shift_us = now_us - message.ts_us
    moved = {
        name: us + shift_us for name in times if (us := getattr(message, name, None)) is not None
    }
    message = replace(message, **moved)
    if deals := getattr(message, "deals", None):  # Those of a `book` command.
        return replace(message, deals=[replace(d, ts_us=d.ts_us + shift_us) for d in deals])
    return message
