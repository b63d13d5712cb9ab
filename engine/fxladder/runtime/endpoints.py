"""The /metrics, /healthz and /readyz of a service. See docs/operator/monitoring.md."""

from typing import Protocol

import structlog
from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from fxladder.runtime.web import serving

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

log = structlog.get_logger()


class Monitored(Protocol):
    @property
    def is_leading(self) -> bool: ...

    def unready_because(self) -> str | None: ...

    async def run(self) -> None: ...


async def run_monitored(
    service: Monitored, noun: str, registry: CollectorRegistry, host: str, port: int
) -> None:
    """Run the service, and serve its metrics and health over HTTP.

    The handlers share the service's loop, so they see it between steps, and hang if it does.
    """
    ProcessCollector(registry=registry)

    async def metrics(_: web.Request) -> web.Response:
        return web.Response(body=generate_latest(registry), headers={"Content-Type": CONTENT_TYPE})

    async def health(_: web.Request) -> web.Response:
        return web.Response(text="alive\n")  # Even without Kafka, which no restart would mend.

    async def readiness(_: web.Request) -> web.Response:
        if cause := service.unready_because():
            return web.Response(status=503, text=f"The {noun} is not ready: {cause}.\n")
        return web.Response(text="leading\n" if service.is_leading else "standing by\n")

    app = web.Application()
    for path, handler in (("/metrics", metrics), ("/healthz", health), ("/readyz", readiness)):
        app.router.add_get(path, handler)
    async with serving(app, host, port) as address:
        log.info("serving", address=address)
        await service.run()
