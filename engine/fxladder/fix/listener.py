"""Accepting connections and reading their first message, within bounds on number and time."""

import asyncio
import errno
import socket
import ssl
from collections import Counter
from collections.abc import Awaitable, Callable
from typing import NamedTuple, NoReturn

import structlog

from fxladder.fix.connection import READ_BYTES, Connection
from fxladder.fix.fields import Fields
from fxladder.fix.framing import Garbled, Oversized

LOGON_WITHIN_S = 5.0
MAX_STRANGERS = 256  # Connections that have not logged on. A new one displaces another.
ACCEPT_PAUSE_S = 0.001
ANSWER_LINGER_S = 0.25  # Time for an answer to leave before the socket is closed.
SEND_BUFFER_BYTES = 64 << 10  # The kernel's default would queue megabytes of old prices.

log = structlog.get_logger()


class LogonRefused(Exception):
    """A connection is turned away: it is sent any `answer`, and is closed after `delay_s`.

    `reason` is a fixed word for logs and metrics, and never quotes what the peer sent.
    """

    def __init__(
        self, reason: str, client: str | None = None, *, answer: bytes = b"", delay_s: float = 0
    ) -> None:
        super().__init__(reason, client)
        self.reason = reason
        self.client = client
        self.answer = answer
        self.delay_s = delay_s


class _Stranger(NamedTuple):
    """A connection that has not logged on."""

    peer: str
    task: asyncio.Task[None]


class Listener:
    """Passes each new connection and its first message to `serve`, which may raise `LogonRefused`.

    The connection is closed when `serve` returns.
    """

    def __init__(
        self,
        tls: ssl.SSLContext | None,
        serve: Callable[[Connection, Fields], Awaitable[None]],
        note_refusal: Callable[[str], None],
    ) -> None:
        self.tls = tls
        self._serve = serve
        self._note_refusal = note_refusal
        self._tasks: set[asyncio.Task[None]] = set()
        self._strangers: dict[socket.socket, _Stranger] = {}  # The oldest first.

    async def accept_forever(self, listener: socket.socket) -> NoReturn:
        loop = asyncio.get_running_loop()
        while True:
            try:
                accepted, address = await loop.sock_accept(listener)
            except OSError as error:
                log.warning("accept_failed", cause=error.strerror)
                if error.errno in (errno.EMFILE, errno.ENFILE) and self._strangers:
                    self._displace_stranger()
            else:
                if len(self._strangers) >= MAX_STRANGERS:
                    self._displace_stranger()
                self._take(accepted, address[0])
            await asyncio.sleep(ACCEPT_PAUSE_S)  # So that a flood cannot starve the sessions.

    async def drop_all(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _take(self, accepted: socket.socket, peer: str) -> None:
        def forget(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            self._strangers.pop(accepted, None)
            # Closed here, since a task that is cancelled before it starts runs none of its code.
            # It is no double close: uvloop holds a reference to the socket, and then detaches it.
            accepted.close()

        task = asyncio.create_task(self._greet(accepted, peer))
        task.add_done_callback(forget)
        self._tasks.add(task)
        self._strangers[accepted] = _Stranger(peer, task)

    def _displace_stranger(self) -> None:
        """Drop the oldest stranger of the host with the most, so that a flood hurts only itself."""
        strangers = self._strangers
        [(peer, _)] = Counter(each.peer for each in strangers.values()).most_common(1)
        oldest = next(accepted for accepted, each in strangers.items() if each.peer == peer)
        strangers.pop(oldest).task.cancel()
        self._note_refusal("crowded_out")

    async def _greet(self, accepted: socket.socket, peer: str) -> None:
        connection = stranger = None
        try:
            try:
                async with asyncio.timeout(LOGON_WITHIN_S):
                    connection = await self._connect(accepted, peer)
                    logon = await connection.read_message()
            except (Garbled, Oversized):
                raise LogonRefused("not_a_logon") from None
            except OSError as error:
                is_tls = isinstance(error, ssl.SSLError)
                raise LogonRefused("tls" if is_tls else "no_logon") from None
            stranger = self._strangers.pop(accepted, None)
            await self._serve(connection, logon)
        except LogonRefused as refused:
            self._note_refusal(refused.reason)
            if refused.reason != "no_logon":  # Load balancers' probes would fill the log.
                log.warning(
                    "logon_refused", reason=refused.reason, client=refused.client, peer=peer
                )
            if connection and stranger and (refused.delay_s or refused.answer):
                self._strangers[accepted] = stranger  # It counts toward MAX_STRANGERS again.
                connection.write(refused.answer)
                await asyncio.sleep(refused.delay_s or ANSWER_LINGER_S)
        finally:
            if connection:
                connection.abort()

    async def _connect(self, accepted: socket.socket, peer: str) -> Connection:
        accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        accepted.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
        reader = asyncio.StreamReader(limit=READ_BYTES)
        transport, _ = await asyncio.get_running_loop().connect_accepted_socket(
            lambda: asyncio.StreamReaderProtocol(reader), accepted, ssl=self.tls
        )
        return Connection(reader, transport, peer)
