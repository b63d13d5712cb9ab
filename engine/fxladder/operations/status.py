"""A book's status: reading it, and saying who leads and what is wrong."""

from collections.abc import Iterator
from datetime import date
from itertools import combinations

from msgspec.structs import replace

from fxladder.bus import Bus
from fxladder.desk import Desk
from fxladder.desk.value_dates import Calendar
from fxladder.messages import Position, Statement
from fxladder.messages.gateway import GatewayStatus
from fxladder.messages.providers import ProvidersStatus
from fxladder.messages.reasons import PLANNED, WITHDRAWALS
from fxladder.operations.observer import position_in_state, standing_position
from fxladder.operations.past_days import past_statements
from fxladder.operations.service_troubles import (
    gateway_troubles,
    link_troubles,
    withdrawals_explained,
    without_links_orders,
)
from fxladder.operations.shell import Shell
from fxladder.operations.troubles import Trouble, troubles
from fxladder.services.topics import committed_status
from fxladder.text import grouped


async def read_status(
    desk: Desk, bus: Bus, days: int, *, every_counterparty: bool
) -> tuple[Position | None, GatewayStatus | None, ProvidersStatus | None, list[Statement]]:
    """The newest position and services' statuses, and the statements of the last `days` days."""
    statements = await past_statements(desk, bus, days) if days else []
    gateway = await committed_status(desk, bus, GatewayStatus)
    link = await committed_status(desk, bus, ProvidersStatus)
    stored = await position_in_state(desk, bus) if every_counterparty else None
    position = await standing_position(desk, bus)
    if position and stored:
        position = replace(position, balances=stored.balances, settlements=stored.settlements)
    return position, gateway, link, statements


def is_led(desk: Desk, position: Position, now_us: int) -> bool:
    """Whether an engine leads the book, and has committed within two leases."""
    return position.leader is not None and now_us - position.ts_us <= 2000 * desk.engine.lease_ms


def headline(desk: Desk, position: Position, now_us: int) -> str:
    """The book's name, its leader, and the age of its last commit."""
    age_s = max(0, now_us - position.ts_us) / 1e6
    who = f"led by {position.leader}"
    if not is_led(desk, position, now_us):
        silent = f"{position.leader} has gone silent"
        who = f"no leader: {silent if position.leader else 'the last one stopped cleanly'}"
    return f"Book {desk.book}, {who} (term {position.term}, committed {age_s:,.1f} s ago)"


def problems(
    desk: Desk,
    shell: Shell,
    position: Position,
    now_us: int,
    gateway: GatewayStatus | None,
    link: ProvidersStatus | None = None,
) -> list[str]:
    """A line for each thing that is wrong with the book or its services, the gravest first."""
    has_leader = is_led(desk, position, now_us)
    found = troubles(without_links_orders(position, link), desk, shell, is_led=has_leader)
    if link:
        found += link_troubles(link, position if has_leader else None, desk, shell, now_us)
    if gateway:
        found += gateway_troubles(gateway, desk, now_us)
        found += [Trouble("warning", "Calendar", warning) for warning in gateway.warnings]
    found.sort(key=lambda trouble: trouble.level)
    expected = {*PLANNED, *withdrawals_explained(link, desk, now_us)}
    wrong = [f"{each.title.upper()}: {each.detail}" for each in found]
    if not has_leader:
        start = f"`{shell.command('engine')}`" if position.is_for(desk) else "an engine"
        wrong.insert(0, f"NO LEADER: Nothing is quoted or hedged. Start {start}.")
    elif reason := position.withdrawn_for:
        wrong.insert(0, f"WITHDRAWN: {WITHDRAWALS.get(reason, reason)}")
    elif unexpected := [p for p, why in position.unpriced.items() if why not in expected]:
        wrong.append(f"NO PRICE: in {len(unexpected)} of the pairs; see below.")
    return wrong


def holds_forwards(desk: Desk, position: Position) -> bool:
    """Whether some value date is after spot in every pair of the currencies that settle on it."""
    calendar = Calendar(desk)

    def is_forward(pair: str, day: str) -> bool:
        trade_date = calendar.trade_date(pair, position.ts_us)
        return calendar.is_forward(pair, trade_date, date.fromisoformat(day))

    by_date = position.settlements.by_date if position.settlements else {}
    return any(
        all(is_forward(base + quote, day) for base, quote in combinations(amounts, 2))
        for day, amounts in by_date.items()
        if len(amounts) > 1
    )


def lacking_prices(desk: Desk, position: Position) -> Iterator[str]:
    """A sentence for each reason why pairs have no price, or only some rungs."""
    quoted = sum(bool(pair.demand) for pair in desk.pairs.values())
    for lack, reasons in (
        ("No price", position.unpriced),
        ("Some rungs withdrawn", position.partly_priced),
    ):
        for reason, pairs in grouped(reasons).items():
            is_all = len(pairs) == quoted and lack == "No price" and position.is_for(desk)
            names = "any pair" if is_all else ", ".join(pairs)
            yield f"{lack} in {names}: {WITHDRAWALS.get(reason, reason)}"
