"""Serving HTTP beside a service's own work."""

import errno
import logging
import os
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.http import HttpProcessingError

from fxladder.errors import UserError

SHUTDOWN_S = 0.2


class CannotServe(UserError):
    """HTTP cannot be served, for the reason in `error`."""

    def __init__(self, host: str, port: int, error: OSError) -> None:
        super().__init__(str(cannot_listen(host, port, error)))
        self.error = error


def cannot_listen(host: str, port: int, error: OSError, flag_prefix: str = "--") -> UserError:
    cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
    is_host = isinstance(error, socket.gaierror) or error.errno == errno.EADDRNOTAVAIL
    flag = flag_prefix + ("host" if is_host else "port")
    return UserError(f"cannot listen on {host}, port {port}: {cause}; see {flag}")


def _is_our_fault(record: logging.LogRecord) -> bool:
    """False for aiohttp's log of a malformed request, which could quote a FIX logon's password."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


@asynccontextmanager
async def serving(app: web.Application, host: str, port: int) -> AsyncIterator[str]:
    """Serve the application, and give its address. Port 0 takes any free one."""
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=SHUTDOWN_S)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise CannotServe(host, port, error) from None
        yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
