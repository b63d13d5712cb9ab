"""What the book does with input that it cannot use: dead letters, alarms and doubt."""

import base64

from fxladder.book.state import Awaited, BookState
from fxladder.desk import Desk, micros
from fxladder.messages import Alarm, Record, Refusal, Rejected

MAX_QUOTED_BYTES = 65_536
MAX_DOUBTS_KEPT = 10
LINGER_US = 10_000_000
# Each waits in every checkpoint, which must fit in one record.
MAX_AWAITED = 400
MAX_AWAITED_QUOTED_BYTES = 512


class Complaints:
    """Gathers the dead letters and alarms of a step."""

    def __init__(self, desk: Desk, state: BookState) -> None:
        self._state = state
        self._wait_us = micros(desk.trades.wait_for_original_s)
        self._letters: list[Rejected] = []
        self._alarms: dict[str, Alarm] = {}
        self._tripped: set[str] = set()

    @property
    def wake_us(self) -> int | None:
        first = next(iter(self._state.awaited.values()), None)
        return first.deadline_us if first else None

    def take(self) -> tuple[list[Rejected], list[Alarm]]:
        state = self._state
        if state.tripped:
            standing = state.tripped.items()
            state.tripped = {n: us for n, us in standing if us > state.now_us or n in self._tripped}
            self._tripped.clear()
        letters, alarms = self._letters, list(self._alarms.values())
        self._letters, self._alarms = [], {}
        return letters, alarms

    def alarm(self, reason: str, detail: str) -> None:
        """One alarm for each reason in a step: the dead letters hold the rest."""
        self._alarms.setdefault(reason, Alarm(reason, detail, self._state.now_us))

    def trip(
        self,
        reason: str,
        subject: str | None,
        detail: str,
        *,
        lingers: bool = False,
        until_us: int = 0,
        quietly: bool = False,
    ) -> None:
        """Call in every step while a limit binds: the first call raises the alarm.

        One that comes and goes `lingers`, or stands `until_us`, and so is one alarm and not a storm
        of them. One whose cause already has an alarm trips `quietly`.
        """
        state, name = self._state, f"{reason}:{subject}" if subject else reason
        if name not in state.tripped and not quietly:
            self._alarms[name] = Alarm(reason, detail, state.now_us)
        state.tripped[name] = max(state.now_us + LINGER_US * lingers, until_us)
        self._tripped.add(name)

    def keep_tripped(self) -> None:
        self._tripped.update(self._state.tripped)

    def reject(self, record: Record, refusal: Refusal, *, in_doubt: bool) -> None:
        self._post(_letter(record, refusal, MAX_QUOTED_BYTES), in_doubt=in_doubt)

    def doubt(self, detail: str) -> None:
        self.alarm("in_doubt", detail)
        if len(self._state.doubts) < MAX_DOUBTS_KEPT:
            self._state.doubts.append(detail)

    def await_trade(self, trade_id: str, correction: Record) -> None:
        detail = f"it corrects {trade_id!r}, which has not come, or is too old to be remembered"
        refusal = Refusal("unknown_trade", detail)
        letter = _letter(correction, refusal, MAX_AWAITED_QUOTED_BYTES)
        if len(self._state.awaited) >= MAX_AWAITED:
            self._post(letter, in_doubt=True)
        else:
            deadline_us = self._state.now_us + self._wait_us
            self._state.awaited.setdefault(trade_id, Awaited(deadline_us, letter))

    def give_up_on_overdue_trades(self) -> None:
        awaited = self._state.awaited
        while (deadline_us := self.wake_us) is not None and deadline_us <= self._state.now_us:
            self._post(awaited.pop(next(iter(awaited))).letter, in_doubt=True)

    def _post(self, letter: Rejected, *, in_doubt: bool) -> None:
        self._state.count("rejected")
        self._letters.append(letter)
        if in_doubt:
            self.doubt(f"{letter.topic}[{letter.partition}] at {letter.offset}: {letter.detail}")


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
