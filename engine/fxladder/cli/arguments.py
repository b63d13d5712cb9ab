"""Every command and flag. See docs/commands.md."""

import os
from argparse import ArgumentParser
from pathlib import Path
from typing import NoReturn

from fxladder import __version__
from fxladder.cli import values


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """One sentence, as for every other mistake, in place of the whole usage."""
        self.exit(2, f"{self.prog}: {message}; see {self.prog} --help\n")


def parser() -> ArgumentParser:
    root = _Parser(prog="fxladder", description="An FX market-making engine.")
    root.add_argument("--version", action="version", version=f"fxladder {__version__}")
    commands = root.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, handler: str, summary: str, *, service: bool = False) -> ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        sub.set_defaults(handler=handler, is_service=service)
        return sub

    _demo(command("demo", "demo:demo", "run engine, solver and a simulated market together"))
    _solve(command("solve", "model:solve", "print the Riccati coefficients"))
    _quote(command("quote", "model:quote", "print the policy at an inventory, before rounding"))
    _query(command("topics", "services:topics", "create or check the book's topics"))
    _engine(command("engine", "services:engine", "quote and hedge, or stand by", service=True))
    _add_book(command("solver", "services:solver", "publish coefficients", service=True))
    _market(command("market", "services:market", "simulate the outside world", service=True))
    _status(command("status", "status:status", "print what is wrong, the P&L and the position"))
    _dashboard(command("dashboard", "dashboard:dashboard", "serve the web page", service=True))
    _explain(command("explain", "explain:explain", "break one live price into its parts"))
    _record(command("record", "replay:record", "write the book's journal to a file"))
    _replay(
        command("replay", "replay:replay", "run files through the book, or play them onto Kafka")
    )
    _reconcile(command("reconcile", "reconcile:reconcile", "compare the book with a blotter"))
    _add_files(command("convert", "convert:convert", "print files as messages, in time order"))
    _calibrate(command("calibrate", "calibrate:calibrate", "print a desk file fitted to files"))
    _simulate(command("simulate", "simulate:simulate", "measure the policy by Monte Carlo"))
    _exact(command("exact", "exact:exact", "solve the exact problem, for two or three currencies"))
    _figures(command("figures", "figures:figures", "draw the paper's figures and the frontier"))
    _switch(command("halt", "operator:command", "stop quoting or hedging"), "halt")
    _switch(command("resume", "operator:command", "lift a halt"), "resume")
    _widen(command("widen", "operator:command", "multiply the spreads"))
    _flatten(command("flatten", "operator:command", "hedge to within a clip of zero"))
    _add_action(command("limits", "operator:command", "send the desk file's limits"), "limits")
    _adjust(command("adjust", "operator:command", "add to the balances"))
    _settle(command("settle", "operator:command", "stop waiting for a hedge order"))
    _confirm(command("confirm", "operator:command", "believe one deal that is in question"))
    _add_action(
        command(
            "clear-doubt",
            "operator:command",
            "declare the position reconciled, and confirm what is in question",
        ),
        "clear_doubt",
    )
    _add_action(
        command(
            "accept-coefficients", "operator:command", "put a held set of coefficients in force"
        ),
        "accept_coefficients",
    )
    return root


def _demo(sub: ArgumentParser) -> None:
    sub.add_argument("--desk", type=Path, help="a desk file (default: the paper's)")
    sub.add_argument("--bootstrap", metavar="HOST:PORT", help="use Kafka, not the in-process bus")
    _add_market(
        sub,
        seconds="all of the files; else 1200, 1000 with --port, or 60 on Kafka",
        speed="1 on Kafka; 20 with --port; 30 for simulated rates on a terminal; else 0",
    )
    _add_server(sub, "serve the dashboard")
    _add_json(sub)


def _solve(sub: ArgumentParser) -> None:
    _add_desk(sub)
    _add_json(sub)


def _quote(sub: ArgumentParser) -> None:
    _add_desk(sub)
    sub.add_argument(
        "--inventory",
        type=values.inventory_m,
        default={},
        metavar="EUR=10,GBP=-5",
        help="in millions of the reference currency (default: flat)",
    )
    _add_json(sub)


def _query(sub: ArgumentParser) -> None:
    _add_book(sub)
    _add_json(sub)


def _status(sub: ArgumentParser) -> None:
    _query(sub)
    sub.add_argument(
        "--days", type=values.whole, default=0, metavar="N", help="add the last N days' statements"
    )


def _engine(sub: ArgumentParser) -> None:
    _add_book(sub)
    sub.add_argument("--name", help="shown by `status` while it leads (default: host:pid)")
    sub.add_argument(
        "--accept-loss", metavar="CODE", help="go on after the loss of data that gave this code"
    )
    _add_server(sub, "serve /metrics, /healthz and /readyz")


def _market(sub: ArgumentParser) -> None:
    _add_book(sub)
    _add_market(sub, seconds="no end", speed="1")
    sub.add_argument(
        "--no-venue", action="store_true", help="leave hedge orders to a gateway of your own"
    )


def _dashboard(sub: ArgumentParser) -> None:
    _add_book(sub)
    _add_server(sub, "serve it", default_port=8080)
    sub.add_argument(
        "--allow-host", action="append", default=[], metavar="NAME", help="answer to this name too"
    )


def _explain(sub: ArgumentParser) -> None:
    _add_book(sub)
    sub.add_argument("pair", type=str.upper, metavar="PAIR")
    sub.add_argument("--tier", help="(default: the first)")
    sub.add_argument("--side", choices=("bid", "ask"), default="bid", help="ours (default: bid)")
    sub.add_argument(
        "--size", type=values.units, metavar="M", help="in millions (default: the smallest)"
    )
    _add_json(sub)


def _record(sub: ArgumentParser) -> None:
    _add_book(sub)
    sub.add_argument("file", type=Path, metavar="FILE", help="gzipped if it ends in .gz")
    _add_period(sub, 0, 2**62)
    _add_json(sub)


def _replay(sub: ArgumentParser) -> None:
    _add_desk(sub)
    _add_files(sub)
    sub.add_argument("--out", type=Path, metavar="FILE", help="write all output as JSON Lines")
    sub.add_argument("--report", type=Path, metavar="FILE", help="write an HTML report")
    sub.add_argument("--compare", type=Path, metavar="DESK", help="add this desk to the report")
    sub.add_argument(
        "--verify", action="store_true", help="fail unless a recording replays to the same bytes"
    )
    sub.add_argument(
        "--clients", action="store_true", help="simulate clients in place of the recorded trades"
    )
    sub.add_argument(
        "--seed", type=values.whole, default=0, metavar="N", help="of clients and venue"
    )
    sub.add_argument("--bootstrap", metavar="HOST:PORT", help="play the files onto Kafka instead")
    sub.add_argument(
        "--speed", type=values.pace, default=1, metavar="X", help="on Kafka; 0 is as fast as it can"
    )
    sub.add_argument("--force", action="store_true", help="play onto a book that holds trades")
    _add_json(sub)


def _reconcile(sub: ArgumentParser) -> None:
    _add_book(sub)
    _add_files(sub)
    sub.add_argument("--day", type=values.day, metavar="DATE", help="the trading day to compare")
    _add_period(sub, None, None)
    sub.add_argument(
        "--match",
        choices=("auto", "id", "terms"),
        default="auto",
        help="by terms and time if the file's ids are another system's (default: auto)",
    )
    sub.add_argument(
        "--within",
        dest="within_s",
        type=values.non_negative,
        default=60.0,
        metavar="SECONDS",
        help="how far the two times of one deal may differ (default: 60)",
    )
    sub.add_argument("--csv", type=Path, metavar="FILE", help="write the breaks as CSV")
    sub.add_argument(
        "--mend", type=Path, metavar="FILE", help="write the messages that would mend the book"
    )
    _add_json(sub)


def _calibrate(sub: ArgumentParser) -> None:
    _add_desk(sub)
    _add_files(sub)
    _add_json(sub)


def _simulate(sub: ArgumentParser) -> None:
    _add_desk(sub)
    sub.add_argument(
        "--seconds",
        type=values.non_negative,
        metavar="N",
        help="market time in all (default: 5e6, or 1e5 with --engine)",
    )
    _add_seed(sub)
    mode = sub.add_mutually_exclusive_group()
    mode.add_argument(
        "--engine", action="store_true", help="run the real book, with ticks, clips and latency"
    )
    mode.add_argument(
        "--compare", action="store_true", help="set simpler policies beside it, on the same chance"
    )
    _add_json(sub)


def _exact(sub: ArgumentParser) -> None:
    _add_desk(sub)
    sub.add_argument(
        "--cell", type=values.units, metavar="M", help="of the grid, in millions of the reference"
    )
    _add_json(sub)


def _figures(sub: ArgumentParser) -> None:
    sub.add_argument("folder", type=Path, metavar="DIR", help="where to write them")
    sub.add_argument("--desk", type=Path, help="a desk file (default: the paper's)")
    _add_seed(sub)
    _add_json(sub)


def _switch(sub: ArgumentParser, action: str) -> None:
    _add_action(sub, action)
    sub.add_argument("--scope", choices=("all", "quoting", "hedging"), default="all")
    _add_target(sub)


def _widen(sub: ArgumentParser) -> None:
    _add_action(sub, "widen")
    sub.add_argument("factor", type=values.factor, metavar="FACTOR", help="1 to 100; 1 ends it")
    _add_target(sub)
    sub.add_argument("--tier", help="only this tier")
    sub.add_argument(
        "--seconds", type=values.non_negative, metavar="N", help="end it after this long"
    )


def _flatten(sub: ArgumentParser) -> None:
    _add_action(sub, "flatten")
    sub.add_argument("--currency", type=str.upper, help="only this currency")


def _adjust(sub: ArgumentParser) -> None:
    _add_action(sub, "adjust")
    sub.add_argument(
        "amounts",
        type=values.assignment,
        nargs="+",
        metavar="EUR=-1500000",
        help="in currency units",
    )


def _settle(sub: ArgumentParser) -> None:
    _add_action(sub, "settle")
    which = sub.add_mutually_exclusive_group(required=True)
    which.add_argument("order", nargs="?", metavar="ORDER", help="its id, as the alarm gives it")
    which.add_argument("--overdue", action="store_true", help="every order that is overdue")


def _confirm(sub: ArgumentParser) -> None:
    _add_action(sub, "confirm")
    sub.add_argument("deal", metavar="ID", help="of the deal or adjustment, as `status` gives it")


# What several commands share.


def _add_desk(sub: ArgumentParser) -> None:
    sub.add_argument("desk", type=Path, metavar="DESK", help="the desk file")


def _add_book(sub: ArgumentParser) -> None:
    _add_desk(sub)
    sub.add_argument(
        "--bootstrap",
        metavar="HOST:PORT",
        default=os.environ.get("FXLADDER_BOOTSTRAP"),
        help="Kafka's address (default: $FXLADDER_BOOTSTRAP)",
    )


def _add_action(sub: ArgumentParser, action: str) -> None:
    sub.set_defaults(action=action)
    _add_book(sub)
    sub.add_argument("--id", help="the engine applies each id once, so a retry is safe")
    sub.add_argument("--by", metavar="NAME", help="who gives it (default: your login)")
    _add_json(sub)


def _add_target(sub: ArgumentParser) -> None:
    target = sub.add_mutually_exclusive_group()
    target.add_argument("--pair", type=str.upper, help="only this pair")
    target.add_argument("--currency", type=str.upper, help="only its pairs, crosses included")


def _add_files(sub: ArgumentParser) -> None:
    sub.add_argument("files", type=Path, nargs="+", metavar="FILE", help="see docs/files.md")
    _add_hints(sub)


def _add_period(sub: ArgumentParser, from_us: int | None, to_us: int | None) -> None:
    for name, default in (("from", from_us), ("to", to_us)):
        sub.add_argument(
            f"--{name}",
            dest=f"{name}_us",
            type=values.time_us,
            default=default,
            metavar="TIME",
            help="as 2026-01-05T13:00, in UTC unless it has an offset",
        )


def _add_json(sub: ArgumentParser) -> None:
    sub.add_argument("--json", action="store_true", help="print one JSON object")


def _add_server(sub: ArgumentParser, purpose: str, default_port: int | None = None) -> None:
    sub.add_argument(
        "--port",
        type=values.port,
        default=default_port,
        metavar="N",
        help=f"{purpose} on this port; 0 picks a free one (default: {default_port or 'none'})",
    )
    sub.add_argument("--host", default="127.0.0.1", help="listen here (default: 127.0.0.1)")


def _add_hints(sub: ArgumentParser) -> None:
    add = sub.add_argument_group("for files that do not say").add_argument
    add("--pair", help="the pair of a file that names none")
    add("--timezone", type=values.zone, metavar="ZONE", help="as UTC, Europe/London or UTC-05:00")
    add("--date-order", choices=("dmy", "mdy"), help="of dates such as 01/02/2024")
    add("--decimal-mark", choices=(".", ","), metavar="MARK", help="of numbers such as 1,234")
    add("--side-of", choices=("client", "dealer"), help="whose side a trade's side is")
    add(
        "--symbol",
        dest="symbols",
        type=values.assignment,
        action="append",
        default=[],
        metavar="4001=EURUSD",
        help="the pair behind a venue's own code",
    )
    add(
        "--contract-size",
        type=values.units,
        metavar="N",
        help="base units in one of a FIX log's quantity",
    )
    add("--id-prefix", metavar="TEXT", help="put before each trade's id")
    add("--encoding", help="of text that is not Unicode, as cp1252")


def _add_market(sub: ArgumentParser, *, seconds: str, speed: str) -> None:
    sub.add_argument(
        "--rates",
        type=Path,
        nargs="+",
        action="extend",
        metavar="FILE",
        help="play these tick files instead of simulated rates",
    )
    sub.add_argument(
        "--from",
        dest="from_us",
        type=values.time_us,
        default=0,
        metavar="TIME",
        help="start the files at this time, as 2016-01-05T13:00 (UTC unless it has an offset)",
    )
    sub.add_argument(
        "--seconds",
        type=values.non_negative,
        metavar="N",
        help=f"market time to play (default: {seconds})",
    )
    sub.add_argument(
        "--speed",
        type=values.pace,
        metavar="X",
        help=f"market seconds a second; 0 is as fast as it can (default: {speed})",
    )
    _add_seed(sub)
    _add_hints(sub)


def _add_seed(sub: ArgumentParser) -> None:
    sub.add_argument(
        "--seed", type=values.whole, default=0, metavar="N", help="of all chance (default: 0)"
    )
