"""Past days' statements and commands, from the end of the events, which are kept for good."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date
from typing import NamedTuple

from fxladder.bus import Bus, read_until
from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.messages import Answer, Record, Refusal, Statement, decode

FIRST_OFFSETS = 4096


class ClosedDay(NamedTuple):
    statement: Statement
    answers: list[Answer]  # To the day's commands, each of which its answer quotes.


async def past_statements(desk: Desk, bus: Bus, count: int) -> list[Statement]:
    """The last `count` statements, oldest first."""
    days = await _last_days(desk, bus, lambda found: len(found) >= count)
    return [day.statement for day in days[-count:]]


async def closed_day(desk: Desk, bus: Bus, day: date | None) -> ClosedDay:
    """A day that has ended, by default the last."""

    def has_the_day_before(found: list[ClosedDay]) -> bool:
        return len(found) > 1 and (day is None or found[0].statement.day < day)

    days = await _last_days(desk, bus, has_the_day_before)
    if wanted := [each for each in days if day in (None, each.statement.day)]:
        return wanted[-1]
    if not (day and days):
        raise UserError(f"book {desk.book} has no statement yet; one comes at 17:00 in New York")
    nearest = min((each.statement.day for each in days), key=lambda other: abs(other - day))
    raise UserError(f"book {desk.book} has no statement for {day}; the nearest is for {nearest}")


async def _last_days(
    desk: Desk, bus: Bus, is_enough: Callable[[list[ClosedDay]], bool]
) -> list[ClosedDay]:
    """Read further and further back, until the days are enough or the topic has no more."""
    partition, offsets = (desk.topic("events"), 0), FIRST_OFFSETS
    extent = (await bus.extents([partition[0]]))[partition]
    days: list[ClosedDay] = []
    answers: dict[tuple[str, int], Answer] = {}  # A retry gets its first answer again.

    def take(records: list[Record]) -> None:
        for record in records:
            with suppress(Refusal):
                match decode("events", record.value):
                    case Answer() as answer:
                        answers[answer.command, answer.ts_us] = answer
                    case Statement() as statement:
                        days.append(ClosedDay(statement, list(answers.values())))
                        answers.clear()

    while True:
        start = max(extent.start, extent.end - offsets)
        async with bus.reader({partition: start}) as reader:
            await read_until(reader, {partition: extent}, take)
        if start == extent.start or is_enough(days):
            return days
        days, answers, offsets = [], {}, offsets * 8
