"""`dashboard`."""

from argparse import Namespace

import structlog

from fxladder.cli.running import begin, run_on_kafka
from fxladder.dashboard import Dashboard
from fxladder.services.clock import wall_clock

log = structlog.get_logger()


def dashboard(args: Namespace) -> None:
    desk, bus = begin(args, "dashboard")
    page = Dashboard(desk, bus, wall_clock)

    def announce(address: str) -> None:
        log.info("serving", address=address)

    run_on_kafka(bus, lambda: page.run(args.host, args.port, announce, args.allow_host))
    log.info("stopped")
