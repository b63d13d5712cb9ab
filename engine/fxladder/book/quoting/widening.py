"""Spreads that a trader or the schedule has widened."""

import math
from dataclasses import dataclass, field

from msgspec.structs import replace

from fxladder.book.part import Handler, Part, PartState
from fxladder.book.risk.controls import control_of, in_words, touches
from fxladder.desk import Desk
from fxladder.market.timetable import Timetable
from fxladder.messages import Command, Control, Refusal

MAX_WIDENINGS = 500  # Widenings are stored in every checkpoint, which must fit in one record.


@dataclass
class WideningState(PartState):
    widenings: list[Control] = field(default_factory=list)

    def step_clock(self, step_us: int) -> None:
        super().step_clock(step_us)
        self.widenings = [
            replace(each, until_us=each.until_us + step_us) if each.until_us else each
            for each in self.widenings
        ]


class Widenings(Part):
    def __init__(self, desk: Desk, state: WideningState, timetable: Timetable) -> None:
        self._desk = desk
        self._state = state
        self._timetable = timetable

    @property
    def controls(self) -> list[Control]:
        return self._state.widenings

    @property
    def any(self) -> bool:
        return bool(self._state.widenings or self._timetable.windows)

    @property
    def wake_us(self) -> float:
        if not (widenings := self._state.widenings):
            return math.inf
        return min([each.until_us or math.inf for each in widenings])

    def of(self, pair: str, tier: str) -> tuple[float, str] | None:
        """A ladder's largest widening factor, if any, and its source: `trader` or `schedule`."""
        factors = [
            (each.factor, "trader")
            for each in self._state.widenings
            if each.factor and touches(each, pair) and each.tier in (None, tier)
        ]
        windows = self._timetable.windows_on(pair).values()
        factors += [(window.widen, "schedule") for window in windows if window.widen]
        return max((each for each in factors if each[0] > 1), default=None)

    def commands(self) -> dict[str, Handler]:
        return {"widen": self._take}

    def _take(self, command: Command) -> str:
        if command.factor is None:
            raise Refusal("invalid", "`widen` needs a `factor`")
        if command.factor == 1:  # Not checked against the desk, which may have dropped the pair.
            return self._end(command.pair, command.currency, command.tier)
        control = control_of(command, self._desk, self._state.now_us)
        return self._widen(
            replace(control, tier=command.tier, factor=command.factor, until_us=command.until_us)
        )

    def _widen(self, control: Control) -> str:
        """Put a widening in force, replacing any of the same pair, currency and tier."""
        state = self._state
        demands = (p.demand for name, p in self._desk.pairs.items() if touches(control, name))
        if control.tier and not any(control.tier in demand for demand in demands):
            raise Refusal("unknown_tier", f"no such pair has the tier {control.tier!r}")
        if control.until_us is not None and control.until_us <= state.now_us:
            raise Refusal("expired", "its end has already passed")
        others = [each for each in state.widenings if _target(each) != _target(control)]
        if len(others) >= MAX_WIDENINGS:
            raise Refusal("too_many", f"at most {MAX_WIDENINGS} widenings may stand at once")
        state.widenings = [*others, control]
        return in_words(control)

    def _end(self, *target: str | None) -> str:
        """End the widening of this pair, currency and tier."""
        before = self._state.widenings
        self._state.widenings = [each for each in before if _target(each) != target]
        ended = self._state.widenings != before
        return "that widening has ended" if ended else "there was no such widening to end"

    def follow_clock(self) -> bool:
        """End the widenings whose time is up."""
        state = self._state
        if expired := self.wake_us <= state.now_us:
            state.widenings = [
                w for w in state.widenings if (w.until_us or math.inf) > state.now_us
            ]
        return expired


def _target(control: Control) -> tuple[str | None, ...]:
    return control.pair, control.currency, control.tier
