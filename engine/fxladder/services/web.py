"""Serving HTTP beside a service's own work."""

import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from fxladder.errors import UserError

SHUTDOWN_S = 0.2


def cannot_listen(host: str, port: int, error: OSError) -> UserError:
    cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
    return UserError(f"cannot listen on {host}, port {port}: {cause}; see --port")


@asynccontextmanager
async def serving(app: web.Application, host: str, port: int) -> AsyncIterator[str]:
    """Serve the application, and give its address. Port 0 takes any free one."""
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=SHUTDOWN_S)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise cannot_listen(host, port, error) from None
        yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
