"""Numbers as text, and text as HTML. Everything that is passed in is escaped."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from html import escape


def number(value: float | Fraction | None, places: int = 0) -> str:
    if value is None:
        return "–"
    digits = Decimal(f"{round(Fraction(value) * 10**places)}e-{places}")
    return f"{digits:,f}".replace("-", "−")


def percent(share: float | None) -> str:
    if share is None:
        return "–"
    return "<0.1%" if 0 < share < 0.0005 else f"{number(share * 100, 1)}%"


def duration(micros: float) -> str:
    if micros < 60e6:
        return f"{micros / 1e6:.3g} s"
    minutes, seconds = divmod(round(micros / 1e6), 60)
    return (
        f"{minutes // 60:,} h {minutes % 60} min" if minutes >= 60 else f"{minutes} min {seconds} s"
    )


def horizon(seconds: int) -> str:
    return f"{seconds} s" if seconds < 60 else f"{seconds // 60} min"


def tag(name: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"


def table(head: Sequence[str], rows: Iterable[Sequence[str]], totals: Sequence[int] = ()) -> str:
    """An HTML table. `totals` are the indices of the rows to stress."""
    lines = [tag("th", row[0]) + "".join(tag("td", cell) for cell in row[1:]) for row in rows]
    stressed = {index % len(lines) for index in totals}
    body = "".join(
        f'<tr class="total">{line}</tr>' if index in stressed else f"<tr>{line}</tr>"
        for index, line in enumerate(lines)
    )
    top = "<tr>" + "".join(tag("th", cell) for cell in head) + "</tr>"
    return f'<div class="scroll"><table><thead>{top}</thead><tbody>{body}</tbody></table></div>'
