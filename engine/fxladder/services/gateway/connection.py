"""One client's socket, and the loop that feeds its session."""

import asyncio
from collections.abc import Awaitable, Callable

from fxladder.fix import msg_types, tags
from fxladder.fix.fields import Fields
from fxladder.fix.framing import Garbled, Oversized, ReceiveBuffer
from fxladder.fix.session import Session
from fxladder.services.gateway.allowance import Allowance

READ_BYTES = 16 << 10
BUSY_BYTES = 16 << 10  # With more unsent, a price session's snapshots wait, and are conflated.
MAX_UNSENT_BYTES = 8 << 20  # Room for the resend of every stored message.
KEEP_ALIVE_S = 0.25  # Heartbeat intervals are whole seconds.
RESEND_PAUSE_S = 0.002  # After each slice. Another client's order needs many turns of the loop.


class Connection:
    def __init__(
        self, reader: asyncio.StreamReader, transport: asyncio.Transport, peer: str
    ) -> None:
        self.peer = peer
        self._reader = reader
        self._transport = transport
        self._buffer = ReceiveBuffer()
        self.before_order: Callable[[], Awaitable[None]] | None = None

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

    async def feed(self, session: Session, allowance: Allowance, flush: Callable[[], None]) -> None:
        """Give the session what comes, until it ends. `flush` sends its output on its way."""
        while not session.ended:
            if session.is_resending:
                await self._resend(session, allowance, flush)
            has_heard = await self._feed_once(session, allowance)
            session.keep_alive()
            if self._unsent_bytes > MAX_UNSENT_BYTES:
                session.end("slow_reader")
            if session.has_output:
                flush()
            if has_heard:
                await allowance.give_way()

    async def _resend(
        self, session: Session, allowance: Allowance, flush: Callable[[], None]
    ) -> None:
        """Nothing is read meanwhile, so answers cannot pile up behind the resend."""
        await allowance.wait_to_resend()
        size_bytes = session.resend_slice()
        flush()
        while session.is_resending:
            await asyncio.sleep(RESEND_PAUSE_S)
            size_bytes += session.resend_slice()
            flush()
        allowance.note_resend(size_bytes)

    async def _feed_once(self, session: Session, allowance: Allowance) -> bool:
        """Wait a moment for a message. Returns whether one came, even a garbled one."""
        try:
            async with asyncio.timeout(KEEP_ALIVE_S) as wait:
                message = await self.read_message()
        except Garbled:
            message = None
        except Oversized:
            session.log_out("oversized", "The message is too large")
            return False
        except OSError:
            if not wait.expired():
                session.end("disconnected")
            return False
        if not allowance.take_message():
            session.log_out("flood", "Too many messages")
        elif message:
            if self.before_order and message[tags.MSG_TYPE] == msg_types.NEW_ORDER_SINGLE:
                await self.before_order()
            session.receive(message)
        return True

    @property
    def _unsent_bytes(self) -> int:
        return 0 if self._transport.is_closing() else self._transport.get_write_buffer_size()
