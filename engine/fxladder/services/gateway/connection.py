"""One client's socket, and the loop that feeds its session."""

import asyncio
from collections.abc import Callable

from fxladder.fix.fields import Fields
from fxladder.fix.framing import Garbled, Oversized, ReceiveBuffer
from fxladder.fix.session import Session

READ_BYTES = 16 << 10
BUSY_BYTES = 16 << 10  # With more unsent, a price session's snapshots wait, and are conflated.
MAX_UNSENT_BYTES = 8 << 20  # Room for the resend of every stored message.
REPLY_BYTES_PER_S = 500_000
KEEP_ALIVE_S = 0.1


class Connection:
    def __init__(
        self, reader: asyncio.StreamReader, transport: asyncio.Transport, peer: str
    ) -> None:
        self.peer = peer
        self._reader = reader
        self._transport = transport
        self._buffer = ReceiveBuffer()

    @property
    def is_busy(self) -> bool:
        return self._unsent_bytes > BUSY_BYTES

    async def read_message(self) -> Fields:
        """Raises `Garbled`, `Oversized`, or an `OSError` once the other side has gone."""
        while (message := self._buffer.next_message()) is None:
            if not (data := await self._reader.read(READ_BYTES)):
                raise ConnectionError
            self._buffer.add(data)
        return message

    def write(self, data: bytes) -> None:
        if data and not self._transport.is_closing():
            self._transport.write(data)

    def abort(self) -> None:
        self._transport.abort()

    async def feed(
        self, session: Session, is_flood: Callable[[], bool], flush: Callable[[], None]
    ) -> None:
        """Give the session what comes, until it ends. `flush` sends its output on its way."""
        while not session.ended:
            reply_bytes = await self._feed_once(session, is_flood)
            session.keep_alive()
            if self._unsent_bytes > MAX_UNSENT_BYTES:
                session.end("slow_reader")
            if session.has_output:
                flush()
            # Others get a turn after each message, and a long one after a long reply.
            await asyncio.sleep(reply_bytes / REPLY_BYTES_PER_S if reply_bytes > BUSY_BYTES else 0)

    async def _feed_once(self, session: Session, is_flood: Callable[[], bool]) -> int:
        """Wait a moment for a message. Returns the size of the session's reply."""
        try:
            async with asyncio.timeout(KEEP_ALIVE_S) as wait:
                message = await self.read_message()
        except Garbled:
            message = None
        except Oversized:
            session.log_out("oversized", "The message is too large")
            return 0
        except OSError:
            if not wait.expired():
                session.end("disconnected")
            return 0
        bytes_sent = session.bytes_sent
        if is_flood():
            session.log_out("flood", "Too many messages")
        elif message:
            session.receive(message)
        return session.bytes_sent - bytes_sent

    @property
    def _unsent_bytes(self) -> int:
        return 0 if self._transport.is_closing() else self._transport.get_write_buffer_size()
