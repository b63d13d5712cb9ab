"""The wall clock, and a virtual clock that jumps to the next timer."""

import asyncio
import selectors
import time
from collections.abc import Callable

Clock = Callable[[], int]  # Microseconds since 1970 UTC.
SIMULATED_EPOCH_US = 1_767_618_000_000_000  # A Monday, 2026-01-05 13:00 UTC.


def wall_clock() -> int:
    return time.time_ns() // 1000


def monotonic_clock() -> Callable[[], float]:
    """A clock in seconds that never steps. uvloop's own stands still while a callback runs."""
    loop = asyncio.get_running_loop()
    return loop.time if isinstance(loop, VirtualLoop) else time.monotonic


class VirtualLoop(asyncio.SelectorEventLoop):
    """A deterministic event loop, on which a wait takes no time, or 1/`speed` of its length."""

    def __init__(self, epoch_us: int, speed: float = 0) -> None:
        self._epoch_us = epoch_us
        self._timeline = _Timeline(speed)
        super().__init__(self._timeline)

    def time(self) -> float:
        return self._timeline.elapsed_s

    def clock(self) -> int:
        return self._epoch_us + round(self._timeline.elapsed_s * 1e6)


class _Timeline(selectors.DefaultSelector):
    """A selector that moves the virtual clock to the next timer, instead of waiting for it."""

    def __init__(self, speed: float) -> None:
        super().__init__()
        self.elapsed_s = 0.0
        self._speed = speed
        self._started_s: float | None = None

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            return super().select()
        if timeout == 0:
            return []
        # At least a microsecond: after months, a smaller step would be lost to rounding.
        self.elapsed_s += max(timeout, 1e-6)
        if not self._speed:
            return super().select(0)  # Signals arrive this way.
        self._started_s = self._started_s or time.monotonic()
        return super().select(self._started_s + self.elapsed_s / self._speed - time.monotonic())
