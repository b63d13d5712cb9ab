"""The address on which the gateway listens and its TLS, as the command's flags give them."""

import ipaddress
import socket
import ssl
from pathlib import Path

from fxladder.errors import UserError
from fxladder.runtime.web import cannot_listen

BACKLOG = 1024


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
        """Only loopback is allowed, unless `is_private` says that TLS or a tunnel is in use."""
        self.host, self.port = host, port
        try:
            found = socket.getaddrinfo(
                host or None, port, 0, socket.SOCK_STREAM, 0, socket.AI_PASSIVE
            )
        except OSError as error:
            raise cannot_listen(host, port, error) from None
        except UnicodeError:
            raise UserError(f"cannot listen on {host}: it is no host's name; see --host") from None
        # Prefer IPv4, if the name also has an IPv6 address.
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
        self.port = listener.getsockname()[1]  # For port 0, later terms reuse this port.
        return listener
