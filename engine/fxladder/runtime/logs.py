"""Logs on standard error: readable on a terminal, JSON otherwise."""

import atexit
import functools
import logging
import os
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass

import structlog
from structlog.typing import EventDict, Processor

from fxladder.runtime.log_writer import STANDARD_ERROR, LogWriter

BURST = 3
WINDOW_S = 10.0


@dataclass
class _Window:
    opened_s: float
    seen: int = 0


class LogThrottle:
    """Passes each warning `BURST` times a window. The next window's first counts those dropped."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._windows: dict[tuple[str, object], _Window] = {}

    def __call__(self, _logger: object, level: str, entry: EventDict) -> EventDict:
        if level != "warning":
            return entry
        kind, now_s = (entry["event"], entry.get("reason")), self._clock()
        window = self._windows.setdefault(kind, _Window(now_s))
        if now_s - window.opened_s >= WINDOW_S:
            if window.seen > BURST:
                entry["left_out"] = window.seen - BURST
            window.opened_s, window.seen = now_s, 0
        window.seen += 1
        if window.seen > BURST:
            raise structlog.DropEvent
        return entry


@functools.cache
def writer() -> LogWriter:
    """The process's only log writer."""
    atexit.register((the_writer := LogWriter()).drain)
    return the_writer


def _count_lost(_logger: object, _level: str, entry: EventDict) -> EventDict:
    if lost := writer().lost:
        entry["lines_lost"] = lost
    return entry


def configure(level: int = logging.INFO, without: Collection[str] = ()) -> None:
    """Send the log to standard error from `level` up, less the events named in `without`."""

    def wanted(_logger: object, _level: str, entry: EventDict) -> EventDict:
        if entry["event"] in without:
            raise structlog.DropEvent
        return entry

    rendering: list[Processor] = (
        # Quoting strings stops text from an input from forging a line or steering a terminal.
        [structlog.dev.ConsoleRenderer(repr_native_str=True)]
        if os.isatty(STANDARD_ERROR)
        else [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    )
    structlog.configure(
        processors=[
            wanted,
            LogThrottle(),
            _count_lost,
            structlog.contextvars.merge_contextvars,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso", utc=True),
            *rendering,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: writer(),
    )
    # In an outage these log every retry, a hundred a second. The services say it once instead.
    for library in ("aiokafka", "asyncio"):
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)
