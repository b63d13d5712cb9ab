"""`archive`: keep each trading day's journal and FIX messages in a folder."""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path

from fxladder.cli import flags
from fxladder.cli.loading import loading
from fxladder.cli.running import begin, run_on_kafka, serve
from fxladder.errors import UserError
from fxladder.runtime import logs
from fxladder.runtime.clock import wall_clock


def archive_flags(parser: ArgumentParser) -> None:
    flags.add_book(parser)
    parser.add_argument("folder", type=Path, metavar="DIR", help="this book's own folder")
    parser.add_argument(
        "--once", action="store_true", help="write the days that have ended, and exit; for cron"
    )
    flags.add_server(parser, "serve /metrics, /healthz and /readyz")
    parser.set_defaults(handler=archive)


def archive(args: Namespace) -> None:
    with loading():
        from fxladder.operations.archive.service import Archive
        from fxladder.operations.topics import with_retention_check

    if args.once and args.port is not None:
        raise UserError("--port does not go with --once, which exits before it could be scraped")
    desk, bus = begin(args, "archive")
    service = Archive(desk, bus, wall_clock, args.folder)
    if args.once:
        logs.configure(logging.WARNING)  # Cron mails whatever is printed.
        run_on_kafka(bus, lambda: with_retention_check(desk, bus, service.run_once()))
    elif args.port is None:
        serve(bus, lambda: with_retention_check(desk, bus, service.run()))
    else:
        from prometheus_client import CollectorRegistry

        from fxladder.operations.archive.gauges import ArchiveGauges
        from fxladder.runtime.endpoints import run_monitored

        (registry := CollectorRegistry()).register(ArchiveGauges(service))
        monitored = run_monitored(service, "archive", registry, args.host, args.port)
        serve(bus, lambda: with_retention_check(desk, bus, monitored))
