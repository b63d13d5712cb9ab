"""The list of commands, by who uses them, and the parser made from it. See docs/commands.md."""

import pkgutil
from argparse import SUPPRESS, ArgumentParser, RawDescriptionHelpFormatter
from typing import NamedTuple, NoReturn

from fxladder import __version__
from fxladder.cli.loading import loading
from fxladder.text import printable


class Subcommand(NamedTuple):
    flags: str  # The function in this package that adds its flags and names its handler.
    summary: str
    example: str


GROUPS = {
    "To try it": {
        "demo": Subcommand(
            "demo:demo_flags", "run engine, solver and a simulated market together", "--port 8080"
        ),
        "market": Subcommand(
            "services:market_flags",
            "play a market onto a book for simulation",
            "desk.toml --seconds 600",
        ),
        "ticks": Subcommand(
            "ticks:ticks_flags", "print simulated ticks as CSV", "desk.toml --hours 24"
        ),
    },
    "For traders": {
        "status": Subcommand(
            "status:status_flags",
            "print what is wrong, the P&L and the position",
            "desk.toml --days 5",
        ),
        "explain": Subcommand(
            "explain:explain_flags",
            "break one live price into its parts",
            "desk.toml EURUSD --side ask",
        ),
        "halt": Subcommand(
            "operator:halt_flags",
            "stop quoting or hedging: the kill switch",
            "desk.toml --currency GBP",
        ),
        "resume": Subcommand("operator:halt_flags", "lift a halt", "desk.toml --currency GBP"),
        "widen": Subcommand(
            "operator:widen_flags", "multiply the spreads", "desk.toml 2 --seconds 300"
        ),
        "flatten": Subcommand(
            "operator:flatten_flags", "hedge to within a clip of zero", "desk.toml --currency EUR"
        ),
        "limits": Subcommand("operator:command_flags", "send the desk file's limits", "desk.toml"),
        "accept-coefficients": Subcommand(
            "operator:command_flags", "put a held set of coefficients in force", "desk.toml"
        ),
    },
    "For the back office": {
        "statement": Subcommand(
            "statement:statement_flags",
            "print a day's balances, what settles when, and who did what",
            "desk.toml --day 2026-01-05",
        ),
        "deals": Subcommand(
            "deals:deals_flags", "print the blotter as CSV", "desk.toml --day 2026-01-05"
        ),
        "reconcile": Subcommand(
            "reconcile:reconcile_flags",
            "compare the book with a blotter",
            "desk.toml blotter.csv --day 2026-01-05",
        ),
        "mend": Subcommand(
            "booking_flags:mend_flags",
            "send the corrections that reconcile wrote",
            "desk.toml mend.jsonl --reason reconciled",
        ),
        "book": Subcommand(
            "booking_flags:book_flags",
            "book a voice deal",
            "desk.toml V17 EURUSD we-buy 5m 1.0851 --client acme --reason phone",
        ),
        "roll": Subcommand(
            "booking_flags:roll_flags",
            "book both legs of a roll",
            "desk.toml R4 EURUSD we-sell 5m --near 2026-01-06 1.0851 --far 2026-01-07 1.08515"
            " --venue alpha --reason tom/next",
        ),
        "amend": Subcommand(
            "booking_flags:amend_flags",
            "change a deal",
            "desk.toml V17 --price 1.0815 --reason typo",
        ),
        "bust": Subcommand(
            "booking_flags:bust_flags", "cancel a deal", "desk.toml V17 --reason duplicate"
        ),
        "adjust": Subcommand(
            "operator:adjust_flags", "add cash that no deal explains", "desk.toml EUR=-1500000"
        ),
        "settle": Subcommand(
            "operator:settle_flags", "stop waiting for a hedge order", "desk.toml --overdue"
        ),
        "confirm": Subcommand(
            "operator:confirm_flags", "believe one deal that is in question", "desk.toml T1042"
        ),
        "clear-doubt": Subcommand(
            "operator:command_flags",
            "declare the position reconciled; this confirms no deal",
            "desk.toml",
        ),
    },
    "For those who run it": {
        "topics": Subcommand(
            "services:topics_flags",
            "create or check the book's topics",
            "desk.toml --bootstrap 127.0.0.1:9092",
        ),
        "engine": Subcommand(
            "services:engine_flags", "quote and hedge, or stand by", "desk.toml --port 9100"
        ),
        "solver": Subcommand("services:solver_flags", "publish coefficients", "desk.toml"),
        "gateway": Subcommand(
            "gateway:gateway_flags",
            "stream prices to FIX clients and take their orders, or stand by",
            "desk.toml clients.toml --port 9880",
        ),
        "providers": Subcommand(
            "providers:providers_flags",
            "take rates from liquidity providers and hedge with them, or stand by",
            "desk.toml providers.toml",
        ),
        "dashboard": Subcommand(
            "dashboard:dashboard_flags", "serve the web page", "desk.toml --port 8080"
        ),
        "archive": Subcommand(
            "archive:archive_flags",
            "keep each day's journal and FIX messages in a folder",
            "desk.toml archive --port 9106",
        ),
        "record": Subcommand(
            "replay:record_flags", "write the book's journal to a file", "desk.toml day.jsonl.gz"
        ),
    },
    "For quants": {
        "init": Subcommand("init:init_flags", "print a starter desk", "EURUSD GBPUSD EURGBP"),
        "replay": Subcommand(
            "replay:replay_flags",
            "run files through the book, or play them onto Kafka",
            "desk.toml ticks.csv --clients --report day.html",
        ),
        "sweep": Subcommand(
            "sweep:sweep_flags",
            "replay files under many settings, and compare P&L with risk",
            "desk.toml ticks.csv --vary risk_aversion=10,20,40 --report sweep.html",
        ),
        "solve": Subcommand("model:solve_flags", "print the Riccati coefficients", "desk.toml"),
        "quote": Subcommand(
            "model:quote_flags",
            "print the policy at an inventory, before rounding",
            "desk.toml --inventory EUR=10,GBP=-5",
        ),
        "simulate": Subcommand(
            "simulate:simulate_flags", "measure the policy by Monte Carlo", "desk.toml --compare"
        ),
        "exact": Subcommand(
            "exact:exact_flags", "solve the exact problem, for two or three currencies", "desk.toml"
        ),
        "figures": Subcommand(
            "figures:figures_flags", "draw the paper's figures and the frontier", "figures/"
        ),
        "calibrate": Subcommand(
            "calibrate:calibrate_flags",
            "print a desk file fitted to files",
            "desk.toml day.jsonl.gz",
        ),
        "convert": Subcommand(
            "convert:convert_flags",
            "print files as messages, in time order",
            "ticks.csv --pair EURUSD",
        ),
    },
}
COMMANDS = {name: command for group in GROUPS.values() for name, command in group.items()}
SERVICES = {"engine", "solver", "market", "gateway", "providers", "dashboard", "archive"}


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Exit with one sentence, as for every other mistake, in place of the whole usage."""
        self.exit(2, f"{self.prog}: {printable(message)}; see {self.prog} --help\n")


def parser(chosen: str | None) -> ArgumentParser:
    """A parser that knows every command, but imports and takes the flags of only the chosen one."""
    root = _Parser(
        prog="fxladder",
        usage="%(prog)s [-h] [--version] COMMAND ...",
        description=_overview(),
        epilog="For a command's flags and an example: fxladder COMMAND --help",
        formatter_class=RawDescriptionHelpFormatter,
    )
    root.add_argument("--version", action="version", version=f"fxladder {__version__}")
    commands = root.add_subparsers(
        prog="fxladder", dest="command", metavar="COMMAND", required=True, help=SUPPRESS
    )
    for name, command in COMMANDS.items():
        sub = commands.add_parser(
            name,
            description=f"{command.summary[0].upper()}{command.summary[1:]}.",
            epilog=f"example: fxladder {name} {command.example}",
            formatter_class=RawDescriptionHelpFormatter,
        )
        if name == chosen:
            with loading():
                pkgutil.resolve_name(f"fxladder.cli.{command.flags}")(sub)
    return root


def _overview() -> str:
    lines, width = ["An FX market-making engine."], max(map(len, COMMANDS))
    for heading, group in GROUPS.items():
        lines += ["", f"{heading}:"]
        lines += [f"  {name:{width}}  {command.summary}" for name, command in group.items()]
        first = next(iter(group))
        lines.append(f"  $ fxladder {first} {group[first].example}")
    return "\n".join(lines)
