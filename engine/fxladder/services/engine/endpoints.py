"""An engine's /metrics, /healthz and /readyz. See docs/monitoring.md."""

import structlog
from aiohttp import web
from prometheus_client import ProcessCollector, generate_latest

from fxladder.services.engine.gauges import Gauges
from fxladder.services.engine.meters import Meters
from fxladder.services.engine.service import EngineService
from fxladder.services.web import serving

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

log = structlog.get_logger()


async def run_monitored(engine: EngineService, meters: Meters, host: str, port: int) -> None:
    """Run the engine, and serve its metrics and health over HTTP.

    The handlers share the engine's loop, so they see it between steps, and hang if it does.
    """
    meters.registry.register(Gauges(engine))
    ProcessCollector(registry=meters.registry)

    async def metrics(_: web.Request) -> web.Response:
        body = generate_latest(meters.registry)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE})

    async def health(_: web.Request) -> web.Response:
        return web.Response(text="alive\n")  # Whatever Kafka does: a restart would not mend that.

    async def readiness(_: web.Request) -> web.Response:
        if cause := engine.unready_because():
            return web.Response(status=503, text=f"The engine is not ready: {cause}.\n")
        return web.Response(text="leading\n" if engine.term else "standing by\n")

    app = web.Application()
    for path, handler in (("/metrics", metrics), ("/healthz", health), ("/readyz", readiness)):
        app.router.add_get(path, handler)
    async with serving(app, host, port) as address:
        log.info("serving", address=address)
        await engine.run()
