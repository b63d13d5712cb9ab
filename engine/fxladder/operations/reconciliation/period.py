"""The period to compare, and whether the book still remembers it."""

from datetime import date, timedelta
from typing import NamedTuple

from fxladder.desk.trading_day import roll_us, trading_day
from fxladder.errors import UserError
from fxladder.text import utc

MAX_STRAY_US = 300_000_000  # A deal further than this past the roll is of the next day.


class ComparedPeriod(NamedTuple):
    """The period to reconcile; `to_us` is excluded. `asked` is false if the files set both ends."""

    from_us: int
    to_us: int
    asked: bool = True


def days(first: date, last: date) -> ComparedPeriod:
    return ComparedPeriod(roll_us(first - timedelta(days=1)), roll_us(last))


def period_of(
    times_us: tuple[int, int] | None, from_us: int | None, to_us: int | None, within_us: int
) -> ComparedPeriod:
    """The period to reconcile. An end that is not given comes from the files' trading days."""
    asked = (from_us, to_us) != (None, None)
    if times_us is None and to_us is not None:  # Balances alone need only an end.
        times_us = to_us - 1, to_us - 1
    if from_us is None or to_us is None:
        if times_us is None:
            raise UserError("the files hold no deals; give the period with --day")
        # A deal that strays just over the roll does not bring in a whole day.
        (first_us, last_us), stray_us = times_us, min(within_us, MAX_STRAY_US)
        first, last = trading_day(first_us + stray_us), trading_day(last_us - stray_us)
        if first > last:
            first, last = trading_day(first_us), trading_day(last_us)
        covered = days(first, last)
        from_us = covered.from_us if from_us is None else from_us
        to_us = covered.to_us if to_us is None else to_us
    if from_us >= to_us:
        raise UserError(f"the period from {utc(from_us)} to {utc(to_us)} is empty")
    return ComparedPeriod(from_us, to_us, asked)
