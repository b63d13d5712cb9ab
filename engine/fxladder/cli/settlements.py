"""The balances by value date and by counterparty, as `status` and `statement` print them."""

from collections.abc import Iterator
from datetime import date

from rich.console import RenderableType

from fxladder.cli.printing import in_a_line, signed, table
from fxladder.messages.outbound import Settlement, Settlements
from fxladder.text import printable


def settlement_tables(settlements: Settlements, for_the_rest: str) -> Iterator[RenderableType]:
    columns = {"settled or undated": settlements.earlier}
    columns |= {_day(day): amounts for day, amounts in settlements.by_date.items()}
    columns |= {"later": settlements.later} if settlements.later else {}
    codes = sorted({code for amounts in columns.values() for code in amounts})
    if codes:
        rows = ([c, *(signed(x[c]) if c in x else "" for x in columns.values())] for c in codes)
        yield from ("", table(["by value date", *columns], rows))
    if lines := sorted(settlements.by_counterparty, key=lambda line: line.value_date):
        rows = ([_day(x.value_date), _party(x), in_a_line(x.amounts)] for x in lines)
        yield from ("", table(["value date", "counterparty", "we receive"], rows, names=3))
    if settlements.left_out:
        yield f"and {settlements.left_out:,} more; {for_the_rest}"


def _day(text: str) -> str:
    return f"{date.fromisoformat(text):%a} {text}"


def _party(line: Settlement) -> str:
    kind, name = ("client", line.client) if line.venue is None else ("venue", line.venue)
    return f"{kind} {printable(name)}" if name else f"{kind}s with no name"
