"""Standard error, written by a thread of its own, so that no log can stop or stall a service."""

import os
import queue
import select
import threading
from contextlib import suppress

MAX_WAITING_LINES = 1000
FAREWELL_S = 1.0
STANDARD_ERROR = 2


class LogWriter:
    """Writes log lines from a thread, and counts each line that fails or finds the queue full."""

    def __init__(self) -> None:
        self._lines = queue.Queue[str | threading.Event](MAX_WAITING_LINES)
        self._overflowed = self._failed = 0
        threading.Thread(target=self._write_forever, name="log", daemon=True).start()

    def write(self, line: str) -> None:
        try:
            self._lines.put_nowait(line)
        except queue.Full:
            self._overflowed += 1

    debug = info = warning = error = critical = write

    @property
    def lost(self) -> int:
        """How many lines have been dropped in all."""
        return self._overflowed + self._failed

    def drain(self) -> None:
        """Wait a moment for what is queued, before the process ends."""
        with suppress(queue.Full):
            self._lines.put(written := threading.Event(), timeout=FAREWELL_S)
            written.wait(FAREWELL_S)

    def _write_forever(self) -> None:
        while True:
            line = self._lines.get()
            if isinstance(line, threading.Event):
                line.set()
                continue
            # Not through `sys.stderr`: blocked there, we would hold a lock that exit needs.
            rest = f"{line}\n".encode(errors="backslashreplace")
            while rest:
                try:
                    rest = rest[os.write(STANDARD_ERROR, rest) :]
                except BlockingIOError:
                    select.select([], [STANDARD_ERROR], [])
                except OSError:
                    self._failed, rest = self._failed + 1, b""
