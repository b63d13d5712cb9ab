"""`dashboard`: serve the web page."""

from argparse import ArgumentParser, Namespace

import structlog

from fxladder.cli import flags
from fxladder.cli.loading import loading
from fxladder.cli.running import begin, run_on_kafka
from fxladder.operations.shell import Shell
from fxladder.runtime.clock import wall_clock

log = structlog.get_logger()


def dashboard_flags(parser: ArgumentParser) -> None:
    flags.add_book(parser)
    flags.add_server(parser, "serve it", default_port=8080)
    parser.add_argument(
        "--allow-host", action="append", default=[], metavar="NAME", help="answer to this name too"
    )
    parser.set_defaults(handler=dashboard)


def dashboard(args: Namespace) -> None:
    with loading():
        from fxladder.operations.dashboard import Dashboard

    desk, bus = begin(args, "dashboard")
    # Commands on the page name the desk and Kafka in full, so that they work in any terminal.
    page = Dashboard(desk, bus, wall_clock, Shell(args.desk.absolute(), args.bootstrap))

    def announce(address: str) -> None:
        log.info("serving", address=address)

    run_on_kafka(bus, lambda: page.run(args.host, args.port, announce, args.allow_host))
    log.info("stopped")
