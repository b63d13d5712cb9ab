"""Reading the committed ledger, and sending it batches of deals."""

from fxladder.book.ledger.balances import Ledger
from fxladder.bus import Bus
from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.messages import Answer
from fxladder.operations.booking.batches import Batch
from fxladder.operations.history import from_state
from fxladder.operations.observer import read_state
from fxladder.operations.operator import give, new_command
from fxladder.runtime.clock import wall_clock


async def read_ledger(desk: Desk, bus: Bus) -> Ledger:
    return from_state(desk, await read_state(desk, bus)).ledger


async def send(
    desk: Desk, bus: Bus, batches: list[Batch], by: str | None, reason: str
) -> list[Answer]:
    """Send each batch once the last is booked, and stop at the first that is not."""
    answers = []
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
            raise UserError(f"the engine refused it: {answer.reason} ({answer.detail})")
        answers.append(answer)
    return answers
