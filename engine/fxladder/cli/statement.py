"""`statement`: one trading day's statement, with the commands that were given that day."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from decimal import Decimal

import msgspec
from rich.console import RenderableType

from fxladder.cli import flags, values
from fxladder.cli.printing import in_a_line, print_json, show, signed, table
from fxladder.cli.running import begin, run_on_kafka
from fxladder.cli.settlements import settlement_tables
from fxladder.cli.status import past_days
from fxladder.desk import Desk
from fxladder.messages import Answer, Statement
from fxladder.messages.money import EXACT
from fxladder.operations.past_days import closed_day
from fxladder.text import printable


def statement_flags(parser: ArgumentParser) -> None:
    flags.add_book(parser)
    parser.add_argument("--day", type=values.day, metavar="DATE", help="(default: the last to end)")
    flags.add_json(parser)
    parser.set_defaults(handler=statement)


def statement(args: Namespace) -> None:
    desk, bus = begin(args, "statement")
    if not (found := run_on_kafka(bus, lambda: closed_day(desk, bus, args.day))):
        return
    if args.json:
        print_json(msgspec.to_builtins(found.statement) | {"commands": found.answers})
    else:
        show(*_report(desk, found.statement), *_commands(found.answers))


def _report(desk: Desk, day: Statement) -> Iterator[RenderableType]:
    from fxladder.book.risk.controls import in_utc

    yield f"Book {desk.book}, from {in_utc(day.from_us)} to {in_utc(day.ts_us)}\n"
    yield past_days(desk, [day])
    if day.points:
        yield f"Points on forwards and rolls, which are not in the P&L: {day.points:+z,.0f}"
    yield from ("", table(["", "opening", "deals", "adjustments", "closing"], _balances(day)))
    if day.closing.in_question:
        yield f"In question at the close: {in_a_line(day.closing.in_question)}"
    if day.settlements:
        yield from settlement_tables(day.settlements, "`fxladder deals` lists their deals")


def _balances(day: Statement) -> Iterator[list[str]]:
    for code, closing in day.closing.balances.items():
        adjusted = Decimal(day.adjustments.get(code, 0))
        if day.opening is None:
            yield [code, "unknown", "unknown", signed(adjusted), signed(closing)]
            continue
        opening = Decimal(day.opening.balances.get(code, 0))
        dealt = EXACT.subtract(Decimal(closing), EXACT.add(opening, adjusted))
        yield [code, *(signed(amount) for amount in (opening, dealt, adjusted, closing))]


def _commands(answers: list[Answer]) -> Iterator[RenderableType]:
    from fxladder.book.risk.controls import in_utc, sender_of

    rows = []
    for answer in answers:
        given = answer.given
        action, by, reason = (given.action, sender_of(given), given.reason) if given else ("",) * 3
        outcome = answer.detail if answer.ok else f"refused: {answer.reason}"
        changed = (outcome or "").partition(". Also standing")[0]
        cells = in_utc(answer.ts_us), action, by, reason, changed
        rows.append([printable(cell or "") for cell in cells])
    yield ""
    yield table(["time", "command", "by", "reason", "outcome"], rows, 5) if rows else "No commands."
