"""Tables and JSON on standard output."""

import sys
from collections.abc import Iterable
from decimal import Decimal

import msgspec
from rich import box
from rich.console import Console, RenderableType
from rich.table import Table

from fxladder.messages import Position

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
    """The first `names` columns are aligned left, and the figures after them right."""
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for index, heading in enumerate(headings):
        result.add_column(heading, justify="left" if index < names else "right", no_wrap=True)
    for row in rows:
        result.add_row(*row)
    return result


def balances(position: Position, reference: str) -> Table:
    inventory = {code: f"{y:+,.2f}" for code, y in position.inventory.items()}
    return table(
        ["", "balance", f"M {reference}"],
        (
            [c, f"{Decimal(q):,f}", inventory.get(c, "no rate")]
            for c, q in position.balances.items()
        ),
    )
