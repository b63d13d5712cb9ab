"""Numbers and durations as a report writes them."""

from decimal import Decimal
from fractions import Fraction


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
