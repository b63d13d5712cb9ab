"""The FIX gateway's newest status. A book need not have a gateway, nor we the right to read it."""

import asyncio
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NoReturn

import structlog

from fxladder.bus import Bus, BusError, Extent, Partition
from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.messages import Record, Refusal, decode
from fxladder.messages.gateway import GatewayStatus

LOOK_AGAIN_S = 5.0
READ_S = 1.0
READ_BACK = 2000  # Offsets. Only a second's orders follow the last status.
TAKEOVER_US = 3_000_000  # Allowed, beyond the lease, for a standby's first status to reach us.

log = structlog.get_logger()


class GatewayView:
    def __init__(self, desk: Desk) -> None:
        self.status: GatewayStatus | None = None
        self._topic = desk.topic("gateway-events")
        self._allowed_us = 2000 * desk.engine.lease_ms + TAKEOVER_US

    async def follow(self, bus: Bus) -> NoReturn:
        """Wait in silence for the topic, and read it. The book's own reader reports any outage."""
        has_warned = False
        while True:
            try:
                await self._read(bus, await bus.extents([self._topic]))
            except BusError:
                pass
            except UserError as error:  # This user may see the topic, but not read it.
                if not has_warned:
                    log.warning("cannot_show_gateway", cause=str(error))
                has_warned = True
            await asyncio.sleep(LOOK_AGAIN_S)

    def take(self, records: Iterable[Record]) -> None:
        for record in records:
            with suppress(Refusal):
                if isinstance(message := decode("gateway-events", record.value), GatewayStatus):
                    self.status = message

    def staleness(self, now_us: int) -> str | None:
        """Why the status may not show the gateway as it is now."""
        if (status := self.status) is None:
            return None
        age_us = now_us - status.ts_us
        age = f"Its figures are {age_us / 1e6:z,.0f} s old."
        if status.leader is None:
            return f"The gateway has stopped, and no other leads. {age}"
        if age_us > self._allowed_us:
            return f"Gateway {status.leader} has gone silent. {age}"
        if age_us < -self._allowed_us:
            ahead = f"{-age_us / 1e6:,.0f} s ahead of the dashboard's"
            return f"The clock of gateway {status.leader} is {ahead}."
        return None

    def panel(self, now_us: int) -> dict[str, Any] | None:
        return {"status": self.status, "stale": self.staleness(now_us)} if self.status else None

    async def _read(self, bus: Bus, extents: Mapping[Partition, Extent]) -> NoReturn:
        start, end = extents[self._topic, 0]  # A transaction writes only to the first partition.
        async with bus.reader({(self._topic, 0): max(start, end - READ_BACK)}) as reader:
            while True:
                self.take(await reader.read(READ_S))
