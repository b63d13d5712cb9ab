"""Taking connections as far as their first message, within bounds on their number and time."""

import asyncio
import errno
import ipaddress
import socket
import ssl
from collections import Counter
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import NamedTuple, NoReturn

import structlog

from fxladder.errors import UserError
from fxladder.fix.fields import Fields
from fxladder.fix.framing import Garbled, Oversized
from fxladder.runtime.web import cannot_listen
from fxladder.services.gateway.clients import LogonRefused
from fxladder.services.gateway.connection import READ_BYTES, Connection

LOGON_WITHIN_S = 5.0
MAX_STRANGERS = 256  # Connections that have not logged on. A new one displaces another.
ACCEPT_PAUSE_S = 0.001
ANSWER_LINGER_S = 0.25  # Time for an answer to leave before the socket is closed.
BACKLOG = 1024
SEND_BUFFER_BYTES = 64 << 10  # The kernel's own would hide megabytes of old prices.

log = structlog.get_logger()


def tls_context(certificate: Path | None, key: Path | None) -> ssl.SSLContext | None:
    if not certificate:
        if key:
            raise UserError("--tls-key needs --tls-cert")
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.num_tickets = 0  # QuickFIX/J overlooks a Logon that arrives with TLS 1.3's tickets.
    for flag, path in (("--tls-cert", certificate), ("--tls-key", key or certificate)):
        try:
            path.open("rb").close()  # OpenSSL would not say which of them it cannot read.
        except OSError as error:
            raise UserError(f"{path}: {error.strerror}; see {flag}") from None
    try:
        context.load_cert_chain(certificate, key, password="")
    except OSError:
        files = f"{certificate} and {key}" if key else certificate
        raise UserError(
            f"{files}: TLS needs a certificate and its own unencrypted key, both in PEM; "
            "see --tls-cert and --tls-key"
        ) from None
    return context


class Endpoint:
    """Where the gateway listens while it leads."""

    def __init__(self, host: str, port: int, *, is_private: bool = False) -> None:
        """`is_private` says that TLS, or something else, keeps the passwords from others."""
        self.host, self.port = host, port
        try:
            found = socket.getaddrinfo(
                host or None, port, 0, socket.SOCK_STREAM, 0, socket.AI_PASSIVE
            )
        except OSError as error:
            raise cannot_listen(host, port, error) from None
        except UnicodeError:
            raise UserError(f"cannot listen on {host}: it is no host's name; see --host") from None
        # IPv4, if the name has both.
        self._family, self._ip = min((int(each[0]), str(each[4][0])) for each in found)
        if not (is_private or ipaddress.ip_address(self._ip).is_loopback):
            raise UserError(
                f"passwords would reach {self._ip} in the clear; give --tls-cert, "
                "or --allow-plaintext if something else keeps them private"
            )

    def bind(self) -> socket.socket:
        """A socket that has the port, and does not yet listen. Raises `OSError`."""
        listener = socket.socket(self._family)
        try:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.setblocking(False)
            listener.bind((self._ip, self.port))
        except OSError:
            listener.close()
            raise
        self.port = listener.getsockname()[1]  # If any would do, later terms keep this one.
        return listener


class _Stranger(NamedTuple):
    peer: str
    task: asyncio.Task[None]


class Listener:
    """`serve` gets each connection with its first message, and may raise `LogonRefused`."""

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
            await asyncio.sleep(ACCEPT_PAUSE_S)  # However many knock, the clients get their turn.

    async def drop_all(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _take(self, accepted: socket.socket, peer: str) -> None:
        def forget(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            self._strangers.pop(accepted, None)
            # Here, since a task that is cancelled before it starts runs none of its own code.
            # It is no double close: uvloop holds a reference to the socket, and then detaches it.
            accepted.close()

        task = asyncio.create_task(self._greet(accepted, peer))
        task.add_done_callback(forget)
        self._tasks.add(task)
        self._strangers[accepted] = _Stranger(peer, task)

    def _displace_stranger(self) -> None:
        """Drop the oldest from the host that has most, so that it crowds out only its own."""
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
            if refused.reason != "no_logon":  # A load balancer's probe is no news.
                log.warning(
                    "logon_refused", reason=refused.reason, client=refused.client, peer=peer
                )
            if connection and stranger and (refused.delay_s or refused.answer):
                self._strangers[accepted] = stranger  # So that the bound on them holds.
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
