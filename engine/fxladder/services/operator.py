"""Giving the engine a command, and waiting for its answer."""

import asyncio
from contextlib import suppress

from fxladder.bus import Bus, Outgoing
from fxladder.desk import Desk
from fxladder.messages import Answer, Command, Refusal, decode, encode


async def ask(desk: Desk, bus: Bus, command: Command, wait_s: float) -> Answer | None:
    """Send a command, and return its answer; or None after `wait_s`, when it may still apply."""
    events, control = desk.topic("events"), desk.topic("control")
    extents = await bus.extents([events, control])
    ends = {partition: end for partition, (_, end) in extents.items() if partition[0] == events}
    async with bus.reader(ends) as reader, bus.writer() as writer:
        await writer.write([Outgoing(control, None, encode(command))])
        with suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                while True:
                    for record in await reader.read(wait_s):
                        with suppress(Refusal):
                            event = decode("events", record.value)
                            if isinstance(event, Answer) and event.command == command.id:
                                return event
    return None
