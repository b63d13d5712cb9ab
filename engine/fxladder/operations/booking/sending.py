"""Reading the committed ledger, and sending it batches of deals."""

import asyncio
from contextlib import suppress

from fxladder.book.ledger.balances import Ledger
from fxladder.bus import Bus
from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.messages import Answer, Position
from fxladder.operations.booking.batches import Batch
from fxladder.operations.history import from_state
from fxladder.operations.observer import read_state
from fxladder.operations.operator import POLL_S, WAIT_S, give, new_command
from fxladder.runtime.clock import wall_clock
from fxladder.services.topics import committed_position


async def read_ledger(desk: Desk, bus: Bus) -> Ledger:
    return from_state(desk, await read_state(desk, bus)).ledger


async def send(
    desk: Desk, bus: Bus, batches: list[Batch], by: str | None, reason: str
) -> list[Answer]:
    """Send each batch once the last is booked, and stop at the first that is not."""
    answers: list[Answer] = []
    for batch in batches:
        terms: dict[str, object] = {
            "deals": batch.deals,
            "amounts": batch.amounts,
            "reason": reason,
        }
        answer = await give(desk, bus, new_command("book", terms, wall_clock(), None, by))
        if answer is None:
            raise UserError("no engine answered")
        if not answer.ok and answer.reason != "already_booked":
            detail = f" ({answer.detail})" if answer.detail else ""
            done = f", having booked {len(answers)} of {len(batches)} commands" if answers else ""
            raise UserError(f"the engine refused it: {answer.reason}{detail}{done}")
        answers.append(answer)
    return answers


async def position_after(desk: Desk, bus: Bus, answer: Answer) -> Position | None:
    """The position that was committed with an answer, which may be readable a moment later."""
    with suppress(TimeoutError):
        async with asyncio.timeout(WAIT_S):
            while position := await committed_position(desk, bus):
                if position.ts_us >= answer.ts_us:
                    return position
                await asyncio.sleep(POLL_S)
    return None
