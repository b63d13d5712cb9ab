"""A FIX connection in either role: its socket, and the loop that feeds its session."""

import asyncio
import ssl
from collections.abc import Awaitable, Callable

from fxladder.fix.fields import Fields
from fxladder.fix.framing import (
    MAX_BODY_BYTES,
    MAX_VENUE_BODY_BYTES,
    Garbled,
    Oversized,
    ReceiveBuffer,
)
from fxladder.fix.session import Session

READ_BYTES = 16 << 10
BUSY_BYTES = 16 << 10  # With more than this unsent, the peer is reading too slowly for prices.
MAX_UNSENT_BYTES = 8 << 20  # Room for the resend of every stored message.
KEEP_ALIVE_S = 0.25  # Heartbeat intervals are whole seconds.
RESEND_PAUSE_S = 0.002  # Between slices, so that other connections get many turns of the loop.
CONNECT_WITHIN_S = 10.0
# QuickFIX/J overlooks a Logon that it reads together with the end of a TLS 1.3 handshake.
PAUSE_AFTER_TLS_S = 0.5


class Pacing:
    """How much of the event loop one peer may take. This base class sets no limit."""

    def take_message(self, size_bytes: int = 0) -> bool:
        """Count a message or a run of garbage, and the bytes read for it. False means a flood."""
        return True

    async def give_way(self) -> None:
        """Let other connections run, after each message."""
        await asyncio.sleep(0)

    async def wait_to_resend(self) -> None:
        """Wait until a resend may begin."""

    def note_resend(self, size_bytes: int) -> None:
        """Count a resend that has finished."""


class Connection:
    """An open socket that carries FIX messages. `connect` and `Listener` make them."""

    def __init__(
        self,
        reader: asyncio.StreamReader,
        transport: asyncio.Transport,
        peer: str,
        max_body_bytes: int = MAX_BODY_BYTES,
    ) -> None:
        self.peer = peer
        self._reader = reader
        self._transport = transport
        self._buffer = ReceiveBuffer(max_body_bytes)
        self._uncounted_bytes = 0
        # Awaited before the session gets each message, for an application that must catch up.
        self.before_receive: Callable[[Fields], Awaitable[None]] | None = None

    @property
    def is_busy(self) -> bool:
        return self._unsent_bytes > BUSY_BYTES

    async def read_message(self) -> Fields:
        """The next message. Raises `Garbled`, `Oversized`, or `OSError` if the peer has gone."""
        while (message := self._buffer.next_message()) is None:
            if not (data := await self._reader.read(READ_BYTES)):
                raise ConnectionError
            self._buffer.add(data)
            self._uncounted_bytes += len(data)
        return message

    def write(self, data: bytes) -> None:
        if data and not self._transport.is_closing():
            self._transport.write(data)

    def abort(self) -> None:
        self._transport.abort()

    async def feed(self, session: Session, pacing: Pacing, flush: Callable[[], None]) -> None:
        """Run a session on this connection until the session ends.

        `flush` is called when the session has output, and must write it, at once or after a commit.
        """
        flush()
        while not session.ended:
            if session.is_resending:
                await self._resend(session, pacing, flush)
            has_heard = await self._feed_once(session, pacing)
            session.keep_alive()
            if self._unsent_bytes > MAX_UNSENT_BYTES:
                session.end("slow_reader")
            if session.has_output:
                flush()
            if has_heard:
                await pacing.give_way()

    async def _resend(self, session: Session, pacing: Pacing, flush: Callable[[], None]) -> None:
        """Send a whole resend. Nothing is read meanwhile, so answers cannot pile up behind it."""
        await pacing.wait_to_resend()
        size_bytes = session.resend_slice()
        flush()
        while session.is_resending:
            await asyncio.sleep(RESEND_PAUSE_S)
            size_bytes += session.resend_slice()
            flush()
        pacing.note_resend(size_bytes)

    async def _feed_once(self, session: Session, pacing: Pacing) -> bool:
        """Wait a moment for a message. Returns whether one came, even a garbled one."""
        try:
            if (message := self._buffer.next_message()) is None:
                async with asyncio.timeout(KEEP_ALIVE_S) as wait:
                    message = await self.read_message()
        except Garbled:
            session.note_garbled()
            message = None
        except Oversized:
            session.log_out("oversized", "The message is too large")
            return False
        except OSError:
            if not wait.expired():
                session.end("disconnected")
            return False
        size_bytes, self._uncounted_bytes = self._uncounted_bytes, 0
        if not pacing.take_message(size_bytes):
            session.log_out("flood", "Too many messages")
        elif message:
            if self.before_receive:
                await self.before_receive(message)
            session.receive(message)
        return True

    @property
    def _unsent_bytes(self) -> int:
        return 0 if self._transport.is_closing() else self._transport.get_write_buffer_size()


async def connect(host: str, port: int, *, tls: ssl.SSLContext | bool = True) -> Connection:
    """Connect to an acceptor. Raises `OSError`, which covers a time-out and a bad certificate.

    By default the server's certificate must name `host`, and come from an authority that the system
    trusts. For a private authority, pass `ssl.create_default_context(cafile=...)`.
    """
    reader = asyncio.StreamReader(limit=READ_BYTES)
    async with asyncio.timeout(CONNECT_WITHIN_S):
        transport, _ = await asyncio.get_running_loop().create_connection(
            lambda: asyncio.StreamReaderProtocol(reader), host, port, ssl=tls or None
        )
    try:
        await asyncio.sleep(PAUSE_AFTER_TLS_S if tls else 0)
    except asyncio.CancelledError:
        transport.abort()
        raise
    return Connection(reader, transport, host, MAX_VENUE_BODY_BYTES)
