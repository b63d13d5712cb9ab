"""Every command and flag. See docs/commands.md."""

import math
import os
from argparse import ArgumentParser, ArgumentTypeError
from datetime import UTC, datetime
from pathlib import Path
from typing import NoReturn

from fxladder import __version__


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

    demo = command("demo", "demo:demo", "run engine, solver and a simulated market together")
    demo.add_argument("--desk", type=Path, help="a desk file (default: the paper's)")
    demo.add_argument("--bootstrap", metavar="HOST:PORT", help="use Kafka, not the in-process bus")
    _add_market(
        demo,
        seconds="all of the files; else 1200, or 60 on Kafka",
        speed="1 on Kafka; 30 for simulated rates on a terminal; else 0",
    )
    _add_json(demo)

    solve = command("solve", "model:solve", "print the Riccati coefficients")
    quote = command("quote", "model:quote", "print the policy at an inventory, before rounding")
    quote.add_argument(
        "--inventory",
        type=_inventory,
        default={},
        metavar="EUR=10,GBP=-5",
        help="in millions of the reference currency (default: flat)",
    )
    topics = command("topics", "services:topics", "create or check the book's topics")
    engine = command("engine", "services:engine", "quote and hedge, or stand by", service=True)
    engine.add_argument("--name", help="shown by `status` while it leads (default: host:pid)")
    engine.add_argument(
        "--accept-loss", metavar="CODE", help="go on after the loss of data that gave this code"
    )
    solver = command("solver", "services:solver", "publish coefficients", service=True)
    market = command("market", "services:market", "simulate the outside world", service=True)
    _add_market(market, seconds="no end", speed="1")
    status = command("status", "services:status", "print the committed position, and who leads")

    orders = halt, resume, adjust, _ = [
        command("halt", "operator:command", "stop quoting or hedging"),
        command("resume", "operator:command", "lift a halt"),
        command("adjust", "operator:command", "add to the balances"),
        command("clear-doubt", "operator:command", "declare the position reconciled"),
    ]

    for sub in (solve, quote, topics, engine, solver, market, status, *orders):
        sub.add_argument("desk", type=Path, metavar="DESK", help="the desk file")
    for sub, action in zip(orders, ("halt", "resume", "adjust", "clear_doubt"), strict=True):
        sub.set_defaults(action=action, scope="all", pair=None, amounts=[])
        sub.add_argument("--id", help="the engine applies each id once, so a retry is safe")
        sub.add_argument("--by", metavar="NAME", help="who gives it (default: your login)")
    for sub in (halt, resume):
        sub.add_argument("--scope", choices=("all", "quoting", "hedging"), default="all")
        sub.add_argument("--pair", type=str.upper, help="only this pair")
    adjust.add_argument(
        "amounts", type=_assignment, nargs="+", metavar="EUR=-1500000", help="in currency units"
    )
    for sub in (topics, engine, solver, market, status, *orders):
        sub.add_argument(
            "--bootstrap",
            metavar="HOST:PORT",
            default=os.environ.get("FXLADDER_BOOTSTRAP"),
            help="Kafka's address (default: $FXLADDER_BOOTSTRAP)",
        )
    for sub in (solve, quote, topics, status, *orders):
        _add_json(sub)
    return root


def _add_json(sub: ArgumentParser) -> None:
    sub.add_argument("--json", action="store_true", help="print one JSON object")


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
        type=_time_us,
        default=0,
        metavar="TIME",
        help="start the files at this time, as 2016-01-05T13:00 (UTC unless it has an offset)",
    )
    sub.add_argument(
        "--seconds", type=_amount, metavar="N", help=f"market time to play (default: {seconds})"
    )
    sub.add_argument(
        "--speed",
        type=_speed,
        metavar="X",
        help=f"market seconds a second; 0 is as fast as it can (default: {speed})",
    )
    sub.add_argument(
        "--seed", type=_seed, default=0, metavar="N", help="of all chance (default: 0)"
    )


def _number(text: str) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a number")


def _amount(text: str) -> float:
    if (number := _number(text)) < 0:
        raise ArgumentTypeError(f"{text} is below zero")
    return number


def _speed(text: str) -> float:
    if 0 < (speed := _amount(text)) < 0.001:
        raise ArgumentTypeError("the slowest speed is 0.001")
    return speed


def _time_us(text: str) -> int:
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a time such as 2016-01-05T13:00") from None
    return round(time.replace(tzinfo=time.tzinfo or UTC).timestamp() * 1e6)


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError(f"{text!r} is not a whole number from 0 up")
    return int(text)


def _assignment(text: str) -> tuple[str, str]:
    code, equals, amount = (part.strip().upper() for part in text.partition("="))
    if not equals:
        raise ArgumentTypeError(f"{text!r} is not of the form EUR=10")
    return code, amount


def _inventory(text: str) -> dict[str, float]:
    inventory: dict[str, float] = {}
    for code, amount in map(_assignment, filter(str.strip, text.split(","))):
        if code in inventory:
            raise ArgumentTypeError(f"{code} is given twice")
        inventory[code] = _number(amount)
    return inventory
