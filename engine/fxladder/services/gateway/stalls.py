"""Detecting a stall of this process, whether it was stopped, starved of CPU or busy."""

import asyncio
import math
from typing import NoReturn

from fxladder.runtime.clock import monotonic_clock

PULSE_S = 0.01
STALL_S = 0.05


class StallWatch:
    """Wakes every `PULSE_S`, and counts a gap of `STALL_S` between two wakings as a stall."""

    def __init__(self) -> None:
        self._monotonic_s = monotonic_clock()
        self._pulse_s, self._stall_ended_s = self._monotonic_s(), -math.inf

    def last_stall_ended_s(self) -> float:
        """When the last stall ended, by `monotonic_clock`, even if it has only just ended."""
        now_s = self._monotonic_s()
        if now_s - self._pulse_s >= STALL_S:
            self._stall_ended_s = now_s
        self._pulse_s = now_s
        return self._stall_ended_s

    async def watch_forever(self) -> NoReturn:
        while True:
            await asyncio.sleep(PULSE_S)
            self.last_stall_ended_s()
