"""Dead letters for unusable input, and doubt of the position when that input may be a deal."""

import base64
from dataclasses import dataclass, field

from msgspec import Struct

from fxladder.book.part import Handler, Part, PartState
from fxladder.book.quoting.ladders import Quoter
from fxladder.book.risk.alarms import Alarms
from fxladder.book.risk.unbooked import Unbooked
from fxladder.compiling import NEVER_US
from fxladder.desk import Desk, micros
from fxladder.messages import Record, Refusal, Rejected

MAX_QUOTED_BYTES = 65_536
MAX_DOUBTS_KEPT = 10
IN_DOUBT = "doubt of the position"
# Awaited trades are stored in every checkpoint, which must fit in one record.
MAX_AWAITED = 400
MAX_AWAITED_QUOTED_BYTES = 512


class Awaited(Struct):
    """A trade that a bust or amendment has named, and the dead letter due if it never comes."""

    deadline_us: int
    letter: Rejected


@dataclass
class DeadLetterState(PartState):
    awaited: dict[str, Awaited] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)

    def step_clock(self, step_us: int) -> None:
        super().step_clock(step_us)
        for awaited in self.awaited.values():
            awaited.deadline_us += step_us


class DeadLetters(Part):
    def __init__(
        self, desk: Desk, state: DeadLetterState, unbooked: Unbooked, quoter: Quoter, alarms: Alarms
    ) -> None:
        self._state = state
        self.unbooked = unbooked
        self._quoter = quoter
        self._alarms = alarms
        self._wait_us = micros(desk.trades.wait_for_original_s)
        self._letters: list[Rejected] = []
        self._has_stopped_more = False  # Whether a record of this step has stopped more pairs.

    @property
    def doubts(self) -> list[str]:
        """The first few deals that could not be booked, and what they have stopped."""
        return self._state.doubts + self.unbooked.doubts

    @property
    def wake_us(self) -> int:
        return NEVER_US if self._quoter.withdrawn_for else self._overdue_us

    @property
    def _overdue_us(self) -> int:
        """When the first awaited trade will be overdue."""
        first = next(iter(self._state.awaited.values()), None)
        return first.deadline_us if first else NEVER_US

    def reject(self, record: Record, refusal: Refusal, *, in_doubt: bool) -> None:
        self._post(_letter(record, refusal, MAX_QUOTED_BYTES), in_doubt=in_doubt)

    def await_trade(self, trade_id: str, correction: Record) -> None:
        detail = f"it corrects {trade_id!r}, which has not come, or is too old to be remembered"
        letter = _letter(correction, Refusal("unknown_trade", detail), MAX_AWAITED_QUOTED_BYTES)
        if len(self._state.awaited) >= MAX_AWAITED:
            self._post(letter, in_doubt=True)
        else:
            deadline_us = self._state.now_us + self._wait_us
            self._state.awaited.setdefault(trade_id, Awaited(deadline_us, letter))

    def stop_awaiting(self, trade_id: str) -> bool:
        """Stop waiting for a trade. True if the trade was awaited."""
        return self._state.awaited.pop(trade_id, None) is not None

    def review(self, *, live: bool) -> bool:
        """Send dead letters for overdue trades, unless the book is still catching up."""
        awaited = self._state.awaited
        while live and self._overdue_us <= self._state.now_us:
            self._post(awaited.pop(next(iter(awaited))).letter, in_doubt=True)
        has_stopped_more, self._has_stopped_more = self._has_stopped_more, False
        return has_stopped_more

    def still_standing(self) -> list[str]:
        return [IN_DOUBT] * bool(self.doubts)

    def commands(self) -> dict[str, Handler]:
        return {"clear_doubt": lambda _: self._clear_doubts()}

    def _clear_doubts(self) -> None:
        self._state.doubts.clear()
        self.unbooked.clear()

    def end_step(self) -> list[Rejected]:
        letters, self._letters = self._letters, []
        return letters

    def _post(self, letter: Rejected, *, in_doubt: bool) -> None:
        self._state.count("rejected")
        self._letters.append(letter)
        if in_doubt:
            doubt = f"{letter.topic}[{letter.partition}] at {letter.offset}: {letter.detail}"
            self._has_stopped_more |= self.unbooked.note(base64.b64decode(letter.record_base64))
            self._alarms.raise_once("in_doubt", "; ".join([doubt, *self.unbooked.doubts]))
            if len(self._state.doubts) < MAX_DOUBTS_KEPT:
                self._state.doubts.append(doubt)


def _letter(record: Record, refusal: Refusal, quoted_bytes: int) -> Rejected:
    return Rejected(
        topic=record.topic,
        partition=record.partition,
        offset=record.offset,
        reason=refusal.reason,
        detail=refusal.detail,
        record_base64=base64.b64encode(record.value[:quoted_bytes]).decode(),
        truncated=len(record.value) > quoted_bytes,
    )
