"""Alarms: each is raised once, and stands for as long as its cause does."""

from collections.abc import Collection
from dataclasses import dataclass, field

from fxladder.book.part import PartState
from fxladder.messages import Alarm

LINGER_US = 10_000_000


@dataclass
class AlarmState(PartState):
    tripped: dict[str, int] = field(default_factory=dict)  # Each that stands, and when it lapses.

    def step_clock(self, step_us: int) -> None:
        super().step_clock(step_us)
        self.tripped = {name: us + step_us for name, us in self.tripped.items()}


class Alarms:
    def __init__(self, state: AlarmState) -> None:
        self._state = state
        self._raised: dict[str, Alarm] = {}
        self._renewed: set[str] = set()

    @property
    def standing(self) -> Collection[str]:
        """Their names, as `risk_limit` or `position_limit:EUR`."""
        return self._state.tripped

    def raise_once(self, reason: str, detail: str) -> None:
        """Raise an alarm that does not stand. A step gives one for each reason."""
        self._raised.setdefault(reason, Alarm(reason, detail, self._state.now_us))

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
            self._raised[name] = Alarm(reason, detail, state.now_us)
        state.tripped[name] = max(state.now_us + LINGER_US * lingers, until_us)
        self._renewed.add(name)

    def clear(self, name: str) -> None:
        self._state.tripped.pop(name, None)

    def keep_all(self) -> None:
        """Let none lapse in this step."""
        self._renewed.update(self._state.tripped)

    def end_step(self) -> list[Alarm]:
        """Let those lapse that were not tripped again, and return the ones that are new."""
        state, renewed, raised = self._state, self._renewed, list(self._raised.values())
        standing = state.tripped.items()
        state.tripped = {name: us for name, us in standing if us > state.now_us or name in renewed}
        self._raised, self._renewed = {}, set()
        return raised
