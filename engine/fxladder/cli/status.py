"""`status`: what is wrong, then the P&L, the position and the prices."""

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator

import msgspec
from rich.console import RenderableType

from fxladder.cli import flags, values
from fxladder.cli.loading import loading
from fxladder.cli.printing import balances, print_json, show, table
from fxladder.cli.running import begin, run_on_kafka
from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.messages import Position, Statement
from fxladder.messages.gateway import GatewayStatus
from fxladder.messages.reasons import PLANNED, WITHDRAWALS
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
    parser.set_defaults(handler=status)


def status(args: Namespace) -> None:
    with loading():
        from fxladder.operations.observer import past_statements, standing_position
        from fxladder.services.topics import gateway_status

    desk, bus = begin(args, "status")

    async def look() -> tuple[Position | None, GatewayStatus | None, list[Statement]]:
        statements = (await past_statements(desk, bus))[-args.days :] if args.days else []
        gateway = await gateway_status(desk, bus)
        return await standing_position(desk, bus), gateway, statements

    position, gateway, statements = run_on_kafka(bus, look) or (None, None, [])
    if position is None:
        raise UserError(f"book {desk.book} has no position yet; an engine commits the first")
    if args.json:
        print_json(
            msgspec.to_builtins(position)
            | ({"gateway": gateway} if gateway else {})
            | ({"statements": statements} if args.days else {})
        )
        return
    is_in_environment = args.bootstrap == os.environ.get("FXLADDER_BOOTSTRAP")
    shell = Shell(args.desk, None if is_in_environment else args.bootstrap)
    show(*report(desk, shell, position, wall_clock(), gateway))
    if args.days:
        show("", past_days(desk, statements))


def report(
    desk: Desk, shell: Shell, position: Position, now_us: int, gateway: GatewayStatus | None = None
) -> Iterator[RenderableType]:
    from fxladder.operations.troubles import Trouble, gateway_troubles, troubles

    age_s = max(0, now_us - position.ts_us) / 1e6
    is_led = position.leader is not None and age_s * 1000 <= 2 * desk.engine.lease_ms
    who = f"led by {position.leader}"
    if not is_led:
        silent = f"{position.leader} has gone silent"
        who = f"no leader: {silent if position.leader else 'the last one stopped cleanly'}"
    yield printable(f"Book {desk.book}, {who} (term {position.term}, committed {age_s:,.1f} s ago)")
    found = troubles(position, desk, shell, is_led=is_led)
    if gateway:
        found += gateway_troubles(gateway, desk, now_us)
        found += [Trouble("warning", "Calendar", warning) for warning in gateway.warnings]
        found.sort(key=lambda trouble: trouble.level)
    wrong = [f"{each.title.upper()}: {each.detail}" for each in found]
    if not is_led:
        start = f"`{shell.command('engine')}`" if position.is_for(desk) else "an engine"
        wrong.insert(0, f"NO LEADER: Nothing is quoted or hedged. Start {start}.")
    elif reason := position.withdrawn_for:
        wrong.insert(0, f"WITHDRAWN: {WITHDRAWALS.get(reason, reason)}")
    elif unexpected := [p for p, why in position.unpriced.items() if why not in PLANNED]:
        wrong.append(f"NO PRICE: in {len(unexpected)} of the pairs; see below.")
    yield from map(printable, wrong or ["Nothing is wrong."])
    yield ""
    yield from _money(desk, position)
    if is_led and (lacking := list(_lacking_prices(desk, position))):
        yield from ("", *lacking)


def _money(desk: Desk, position: Position) -> Iterator[RenderableType]:
    reference, profit, limits = desk.reference, position.profit, position.limits
    if profit and limits:
        yield (
            f"P&L {profit.total:+z,.0f} {reference} today (spread {profit.spread:+z,.0f}, "
            f"inventory {profit.inventory:+z,.0f}, hedging {profit.hedging:+z,.0f}); "
            f"the loss limit is {limits.daily_loss * MILLION:,.0f}\n"
        )
    yield balances(position, reference, limits.position if limits else None)
    of_limit = f" ({position.risk / limits.risk:.0%} of its limit)" if limits else ""
    yield (
        f"\nRisk {position.risk:,.3f} M {reference} over a day{of_limit}; "
        f"hedge orders in flight: {position.orders_in_flight}"
    )
    if position.in_question:
        yield "These figures include what is in question, which the limits leave out."


def _lacking_prices(desk: Desk, position: Position) -> Iterator[str]:
    from fxladder.text import grouped

    quoted = sum(bool(pair.demand) for pair in desk.pairs.values())
    for lack, reasons in (
        ("No price", position.unpriced),
        ("Some rungs withdrawn", position.partly_priced),
    ):
        for reason, pairs in grouped(reasons).items():
            is_all = len(pairs) == quoted and lack == "No price" and position.is_for(desk)
            names = "any pair" if is_all else ", ".join(pairs)
            yield f"{lack} in {names}: {WITHDRAWALS.get(reason, reason)}"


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
