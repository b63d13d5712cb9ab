"""The page's HTTP side: its files, its frames and its explanations. Nothing here writes."""

import asyncio
import ipaddress
from collections.abc import Callable
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

from aiohttp import WSCloseCode, web
from aiohttp.typedefs import Handler, Middleware

from fxladder.errors import UserError
from fxladder.messages import encode

FRAME_S = 0.25
MOST_BROWSERS = 64
STALLED_AFTER_S = 20.0

STATIC = Path(__file__).with_name("static")
CHART_JS = "django/static/chartkick/Chart.bundle.js"  # Inside the `chartkick` package.
# Named here, since a machine's own table of types may be wrong, and browsers are told to be strict.
TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

Explain = Callable[[str, str, str, float], object]  # Pair, tier, side, and size in millions.


def application(frame: Callable[[], object], explain: Explain, names: set[str]) -> web.Application:
    """The dashboard's web application, which answers only to these lower-case host `names`."""

    async def explanation(request: web.Request) -> web.Response:
        pair, tier, side, size = (
            request.query.get(k, "") for k in ("pair", "tier", "side", "size")
        )
        try:
            body, status = explain(pair, tier, side, _size_m(size)), 200
        except UserError as error:
            body, status = {"error": str(error)}, 400
        return web.Response(body=encode(body), status=status, content_type="application/json")

    app = web.Application(middlewares=[_guard(names)])
    app.on_response_prepare.append(_add_headers)
    app.router.add_get("/frames", _Frames(frame).serve)
    app.router.add_get("/explain", explanation)
    app.router.add_get("/healthz", _constant(b"ok\n", "text/plain"))
    chart_js = files("chartkick").joinpath(CHART_JS).read_bytes()
    app.router.add_get("/chart.js", _constant(chart_js, TYPES[".js"]))
    for path in STATIC.iterdir():
        if kind := TYPES.get(path.suffix):
            route = "/" + path.name.removesuffix("index.html")
            app.router.add_get(route, _constant(path.read_bytes(), kind))
    return app


class _Frames:
    """Sends frames to browsers. A browser asks after drawing its last, so frames never queue."""

    def __init__(self, frame: Callable[[], object]) -> None:
        self._frame = frame
        self._text = ""
        self._good_until_s = 0.0
        self._browsers = 0

    async def serve(self, request: web.Request) -> web.WebSocketResponse:
        socket = web.WebSocketResponse(timeout=FRAME_S, max_msg_size=64, compress=False)
        await socket.prepare(request)
        if self._browsers >= MOST_BROWSERS:
            await socket.close(code=WSCloseCode.TRY_AGAIN_LATER)
            return socket
        self._browsers += 1
        try:
            with suppress(TimeoutError, ConnectionError):
                while not socket.closed:
                    async with asyncio.timeout(STALLED_AFTER_S):
                        await socket.send_str(self._newest())
                        await asyncio.sleep(FRAME_S)
                        await socket.receive()
        finally:
            self._browsers -= 1
            if request.transport:
                request.transport.abort()  # A polite close would wait for a stalled browser.
        return socket

    def _newest(self) -> str:
        """The newest frame as JSON, made once for all browsers."""
        now_s = asyncio.get_running_loop().time()
        if now_s >= self._good_until_s:
            self._text, self._good_until_s = encode(self._frame()).decode(), now_s + FRAME_S / 2
        return self._text


def _guard(names: set[str]) -> Middleware:
    """Middleware that keeps other sites, open in the same browser, from reading the book."""

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        # By DNS rebinding a site can reach any address, but only under its own name.
        if not _is_address(name := _without_port(request.host)) and name.lower() not in names:
            raise web.HTTPForbidden(text="Open this page by its address, or see --allow-host.\n")
        # Browsers let any site open a WebSocket, so we must check its Origin.
        origin = request.headers.get("Origin")
        if origin is not None and origin.partition("://")[2] != request.host:
            raise web.HTTPForbidden(text="Only the dashboard's own page may ask this.\n")
        return await handler(request)

    return guard


def _without_port(authority: str) -> str:
    name, colon, port = authority.rpartition(":")
    return (name if colon and port.isdecimal() else authority).strip("[]")


def _is_address(name: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(name) is not None
    return False


def _size_m(text: str) -> float:
    with suppress(ValueError):
        if 0 < (size_m := float(text)) < float("inf"):
            return size_m
    raise UserError("the size must be a number of millions above zero")


def _constant(body: bytes, content_type: str) -> Handler:
    async def handle(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return handle


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)
