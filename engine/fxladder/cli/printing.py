"""Tables and JSON on standard output."""

import sys
from collections.abc import Iterable, Mapping
from decimal import Decimal

import msgspec
from rich import box
from rich.console import Console, RenderableType
from rich.padding import Padding
from rich.table import Table

from fxladder.messages import Position
from fxladder.messages.money import plain

WIDE = 10_000


def print_json(value: object) -> None:
    print(msgspec.json.encode(value).decode())


def show(*items: RenderableType) -> None:
    """Print at full width: a squeezed table would hide digits."""
    console = Console(markup=False, highlight=False, emoji=False, width=WIDE, file=sys.stdout)
    for item in items:
        console.print(item)


def table(
    headings: Iterable[str], rows: Iterable[Iterable[RenderableType]], names: int = 1
) -> Table:
    """A table whose first `names` columns are aligned left, and the figures after them right."""
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for index, heading in enumerate(headings):
        result.add_column(heading, justify="left" if index < names else "right", no_wrap=True)
    for row in rows:
        result.add_row(*row)
    return result


def signed(amount: Decimal | str) -> str:
    """An exact amount, as in `-1,500,000.25`."""
    return f"{Decimal(plain(Decimal(amount))):+z,f}"


def in_a_line(amounts: Mapping[str, Decimal | str]) -> str:
    return ", ".join(f"{code} {signed(amount)}" for code, amount in amounts.items()) or "nothing"


def balances(position: Position, reference: str, limits_m: dict[str, float] | None = None) -> Table:
    used = {
        code: [f"{limit_m:,.1f}", f"{abs(position.inventory.get(code, 0)) / limit_m:.0%}"]
        for code, limit_m in (limits_m or {}).items()
    }
    inventory = {code: f"{y:+,.2f}" for code, y in position.inventory.items()}
    amounts = {code: f"{Decimal(q):,f}".partition(".") for code, q in position.balances.items()}
    tail = max((len(point + places) for _, point, places in amounts.values()), default=0)
    return table(
        ["", "balance", f"M {reference}", *(["limit", "used"] if used else [])],
        (
            # Padding lines up the decimal points. A column aligned right would drop spaces.
            [
                code,
                _padded(whole, point + places, tail),
                inventory.get(code, "no rate"),
                *used.get(code, ()),
            ]
            for code, (whole, point, places) in amounts.items()
        ),
    )


def _padded(whole: str, fraction: str, width: int) -> Padding:
    return Padding(whole + fraction, (0, width - len(fraction), 0, 0))
