"""`status`: what is wrong, then the P&L, the position and the prices."""

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from functools import partial

import msgspec
from rich.console import RenderableType

from fxladder.cli import flags, values
from fxladder.cli.loading import loading
from fxladder.cli.printing import balances, print_json, show, table
from fxladder.cli.provider_tables import link_report
from fxladder.cli.running import begin, run_on_kafka
from fxladder.cli.settlements import settlement_tables
from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.messages import Position, Statement
from fxladder.messages.gateway import GatewayStatus
from fxladder.messages.providers import ProvidersStatus
from fxladder.model.parameters import MILLION
from fxladder.operations.shell import Shell
from fxladder.runtime.clock import wall_clock
from fxladder.text import printable


def status_flags(parser: ArgumentParser) -> None:
    flags.add_book(parser)
    flags.add_json(parser)
    parser.add_argument(
        "--days", type=values.whole, default=0, metavar="N", help="add the last N days' statements"
    )
    parser.add_argument(
        "--counterparties", action="store_true", help="list what settles with every one of them"
    )
    parser.set_defaults(handler=status)


def status(args: Namespace) -> None:
    with loading():
        from fxladder.operations.status import read_status

    desk, bus = begin(args, "status")
    read = partial(read_status, desk, bus, args.days, every_counterparty=args.counterparties)
    found = run_on_kafka(bus, read)
    position, gateway, link, statements = found or (None, None, None, [])
    if position is None:
        raise UserError(f"book {desk.book} has no position yet; an engine commits the first")
    if args.json:
        print_json(
            msgspec.to_builtins(position)
            | ({"gateway": gateway} if gateway else {})
            | ({"providers": link} if link else {})
            | ({"statements": statements} if args.days else {})
        )
        return
    is_in_environment = args.bootstrap == os.environ.get("FXLADDER_BOOTSTRAP")
    shell = Shell(args.desk, None if is_in_environment else args.bootstrap)
    show(*report(desk, shell, position, wall_clock(), gateway, link))
    if args.days:
        show("", past_days(desk, statements))


def report(
    desk: Desk,
    shell: Shell,
    position: Position,
    now_us: int,
    gateway: GatewayStatus | None = None,
    link: ProvidersStatus | None = None,
) -> Iterator[RenderableType]:
    from fxladder.operations import service_troubles, status

    yield printable(status.headline(desk, position, now_us))
    wrong = status.problems(desk, shell, position, now_us, gateway, link)
    yield from map(printable, wrong or ["Nothing is wrong."])
    yield ""
    yield from _money(desk, position)
    if status.holds_forwards(desk, position):
        yield (
            "\nSome of these amounts settle after spot. The desk does not price forwards: "
            "they are hedged as spot, and their interest-rate risk is not measured."
        )
    if status.is_led(desk, position, now_us) and (
        lacking := [*status.lacking_prices(desk, position)]
    ):
        yield from ("", *lacking)
    if gateway and (copies := service_troubles.drop_copy_lines(gateway, desk, now_us)):
        yield from ("", *map(printable, copies))
    if link:
        is_stale = service_troubles.service_staleness(link, desk, now_us) is not None
        yield from ("", *link_report(link, desk.reference, is_stale=is_stale))


def _money(desk: Desk, position: Position) -> Iterator[RenderableType]:
    reference, profit, limits = desk.reference, position.profit, position.limits
    yield (
        f"P&L {profit.total:+z,.0f} {reference} today (spread {profit.spread:+z,.0f}, "
        f"inventory {profit.inventory:+z,.0f}, hedging {profit.hedging:+z,.0f}); "
        f"the loss limit is {limits.daily_loss * MILLION:,.0f}\n"
    )
    yield balances(position, reference, limits.position)
    yield (
        f"\nRisk {position.risk:,.3f} M {reference} over a day "
        f"({position.risk / limits.risk:.0%} of its limit); "
        f"hedge orders in flight: {position.orders_in_flight}"
    )
    if position.in_question:
        yield "These figures include what is in question, which the limits leave out."
    if position.points:
        yield f"Points on forwards and rolls, which are not in the P&L: {position.points:+z,.0f}"
    if position.settlements:
        yield from settlement_tables(position.settlements, "give --counterparties for all")


def past_days(desk: Desk, statements: list[Statement]) -> RenderableType:
    if not statements:
        return f"{desk.topic('events')} holds no statement; each day's comes at 17:00 in New York."
    headings = ["day", f"P&L {desk.reference}", "spread", "inventory", "hedging"]
    headings += ["trades", "M traded", "fills", "M hedged", "adjustments"]
    rows = []
    for each in statements:
        profit, volumes = each.profit, each.volumes
        money = (profit.total, profit.spread, profit.inventory, profit.hedging)
        rows.append(
            [
                f"{each.day:%a %Y-%m-%d}",
                *(f"{amount:+z,.0f}" for amount in money),
                *(f"{volumes.trades:,}", f"{volumes.traded / MILLION:,.1f}"),
                *(f"{volumes.fills:,}", f"{volumes.hedged / MILLION:,.1f}"),
                f"{each.adjustments_value:+z,.0f}",
            ]
        )
    return table(headings, rows)
