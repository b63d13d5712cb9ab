"""The flags that several commands share."""

import os
from argparse import ArgumentParser
from pathlib import Path

from fxladder.cli import values


def add_desk(parser: ArgumentParser) -> None:
    parser.add_argument("desk", type=Path, metavar="DESK", help="the desk file")


def add_book(parser: ArgumentParser) -> None:
    add_desk(parser)
    parser.add_argument(
        "--bootstrap",
        metavar="HOST:PORT",
        default=os.environ.get("FXLADDER_BOOTSTRAP"),
        help="Kafka's address (default: $FXLADDER_BOOTSTRAP)",
    )


def add_files(parser: ArgumentParser) -> None:
    parser.add_argument(
        "files", type=Path, nargs="+", metavar="FILE", help="see docs/quant/tick-files.md"
    )
    add_hints(parser)


def add_period(parser: ArgumentParser, from_us: int | None, to_us: int | None) -> None:
    for name, default in (("from", from_us), ("to", to_us)):
        parser.add_argument(
            f"--{name}",
            dest=f"{name}_us",
            type=values.time_us,
            default=default,
            metavar="TIME",
            help="as 2026-01-05T13:00, in UTC unless it has an offset",
        )


def add_sender(parser: ArgumentParser, *, needs_reason: bool) -> None:
    parser.add_argument("--by", metavar="NAME", help="a name to record beside your login and host")
    parser.add_argument(
        "--reason", type=values.reason, required=needs_reason, help="why, for the record"
    )


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def add_server(parser: ArgumentParser, purpose: str, default_port: int | None = None) -> None:
    parser.add_argument(
        "--port",
        type=values.port,
        default=default_port,
        metavar="N",
        help=f"{purpose} on this port; 0 picks a free one (default: {default_port or 'none'})",
    )
    parser.add_argument("--host", default="127.0.0.1", help="listen here (default: 127.0.0.1)")


def add_fix_service(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--metrics-port",
        type=values.port,
        metavar="N",
        help="serve /metrics, /healthz and /readyz on this port (default: none)",
    )
    add(
        "--metrics-host",
        default="127.0.0.1",
        metavar="HOST",
        help="serve them here, where no client should reach (default: 127.0.0.1)",
    )
    add("--name", help="shown on the dashboard while it leads (default: host:pid)")
    add(
        "--accept-loss",
        metavar="CODE",
        help="go on after the loss of the journal that gave this code",
    )


def add_hints(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("for files that do not say").add_argument
    add(
        "--columns",
        type=values.columns,
        default={},
        metavar="time=Stamp,bid=3",
        help="which column of a table is which field, by heading or by number from 1",
    )
    add("--pair", help="the pair of a file that names none")
    add("--timezone", type=values.zone, metavar="ZONE", help="as UTC, Europe/London or UTC-05:00")
    add("--date-order", choices=("dmy", "mdy"), help="of dates such as 01/02/2024")
    add("--decimal-mark", choices=(".", ","), metavar="MARK", help="of numbers such as 1,234")
    add("--side-of", choices=("client", "dealer"), help="whose side a trade's side is")
    add(
        "--symbol",
        dest="symbols",
        type=values.symbol,
        action="append",
        default=[],
        metavar="4001=EURUSD",
        help="the pair behind a venue's own code",
    )
    add(
        "--contract-size",
        type=values.units,
        metavar="N",
        help="base units in one lot or contract",
    )
    add("--id-prefix", metavar="TEXT", help="put before each trade's id")
    add("--ignore-tags", metavar="N,N", help="FIX tags that do not change what a fill means")
    add("--encoding", help="of text that is not Unicode, as cp1252")


def add_market(parser: ArgumentParser, *, seconds: str, speed: str) -> None:
    parser.add_argument(
        "--rates",
        type=Path,
        nargs="+",
        action="extend",
        metavar="FILE",
        help="play these tick files instead of simulated rates",
    )
    parser.add_argument(
        "--from",
        dest="from_us",
        type=values.time_us,
        default=0,
        metavar="TIME",
        help="start the files at this time, as 2016-01-05T13:00 (UTC unless it has an offset)",
    )
    parser.add_argument(
        "--seconds",
        type=values.non_negative,
        metavar="N",
        help=f"market time to play (default: {seconds})",
    )
    parser.add_argument(
        "--speed",
        type=values.pace,
        metavar="X",
        help=f"market seconds a second; 0 is as fast as it can (default: {speed})",
    )
    add_seed(parser)
    add_hints(parser)


def add_seed(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=values.whole, default=0, metavar="N", help="of all chance (default: 0)"
    )
