"""Alarms. Each is raised once, and stands for as long as its cause lasts."""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from fxladder.book.part import Part, PartState
from fxladder.messages import Alarm

LINGER_US = 10_000_000


@dataclass
class AlarmState(PartState):
    tripped: dict[str, int] = field(default_factory=dict)  # When each standing alarm may lapse.

    def step_clock(self, step_us: int) -> None:
        super().step_clock(step_us)
        self.tripped = {name: us + step_us for name, us in self.tripped.items()}


class Alarms(Part):
    def __init__(self, state: AlarmState) -> None:
        self._state = state
        self._raised: dict[str, Alarm] = {}
        self._renewed: set[str] = set()
        self._conditions: dict[str, int] = {}  # How long each alarm tripped in `report` lingers.
        self._is_reporting = self._is_unsettled = False
        self._calm_until_us = 0.0

    @property
    def calm_until_us(self) -> float:
        return self._calm_until_us

    @property
    def standing(self) -> Collection[str]:
        """The names of the standing alarms, such as `risk_limit` or `position_limit:EUR`."""
        return self._state.tripped

    def raise_once(self, reason: str, detail: str) -> None:
        """Raise a one-off alarm, which does not stand. A step keeps the first for each reason."""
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
        """Raise an alarm, or keep it standing. Call this in every full step while the cause lasts.

        `lingers` or `until_us` keeps the alarm standing afterwards, so that an intermittent cause
        raises it only once. `quietly` makes it stand without being raised, for a cause that already
        has an alarm.
        """
        state, name = self._state, f"{reason}:{subject}" if subject else reason
        if name not in state.tripped and not quietly:
            self._raised[name] = Alarm(reason, detail, state.now_us)
        state.tripped[name] = max(state.now_us + LINGER_US * lingers, until_us)
        self._renewed.add(name)
        if self._is_reporting:
            self._conditions[name] = LINGER_US * lingers
        else:
            self._is_unsettled = True

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """A context in which tripped alarms count as renewed until the next full step."""
        self._is_reporting = True
        yield
        self._is_reporting = False

    def begin_step(self, last_step_us: int) -> None:
        """Call at the start of a full step, with the time of the step before it."""
        self._renew_conditions(last_step_us)
        self._conditions = {}

    def save(self) -> None:
        self._renew_conditions(self._state.now_us)

    def keep_all(self) -> None:
        """Keep every standing alarm from lapsing in this step."""
        self._renewed.update(self._state.tripped)

    def end_step(self) -> list[Alarm]:
        """Drop the alarms that have lapsed, and return the newly raised ones."""
        state, renewed, raised = self._state, self._renewed, list(self._raised.values())
        before = state.tripped
        state.tripped = {n: us for n, us in before.items() if us > state.now_us or n in renewed}
        lapses_us = [us for name, us in state.tripped.items() if name not in self._conditions]
        # Other parts read the alarms, so one that lapses, or is tripped outside `report`, makes the
        # next step full.
        is_unsettled = self._is_unsettled or len(before) != len(state.tripped)
        self._calm_until_us = 0 if is_unsettled else min(lapses_us, default=math.inf)
        self._raised, self._renewed, self._is_unsettled = {}, set(), False
        return raised

    def _renew_conditions(self, held_at_us: int) -> None:
        for name, linger_us in self._conditions.items():
            self._state.tripped[name] = held_at_us + linger_us
