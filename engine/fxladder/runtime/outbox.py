"""An outbox that conflates: only the newest record for each key is sent."""

import asyncio
from typing import NoReturn

from fxladder.bus import Outgoing, Writer


class Outbox:
    """Unsent records, the newest for each key, so that an outage leaves no backlog."""

    def __init__(self) -> None:
        self._unsent: dict[tuple[str, bytes | None], Outgoing] = {}
        self._filled = asyncio.Event()
        self.emptied = asyncio.Event()
        self.emptied.set()

    def put(self, *records: Outgoing) -> None:
        for record in records:
            self._unsent[record.topic, record.key] = record
        self._filled.set()
        self.emptied.clear()

    async def flush(self, writer: Writer) -> None:
        while self._unsent:
            sending, self._unsent = self._unsent, {}
            try:
                await writer.write(list(sending.values()))
            except BaseException:
                self._unsent = sending | self._unsent
                raise
        self._filled.clear()
        self.emptied.set()

    async def send_forever(self, writer: Writer) -> NoReturn:
        while True:
            await self._filled.wait()
            await self.flush(writer)
