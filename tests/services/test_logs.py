"""A flood of warnings does not flood the log."""

import pytest
import structlog

from fxladder.runtime.logs import BURST, WINDOW_S, LogThrottle


class Log:
    def __init__(self):
        self.now_s = 0.0
        self._throttle = LogThrottle(lambda: self.now_s)

    def write(self, count, level="warning", **entry):
        """The entries that get through."""
        passed = []
        for _ in range(count):
            try:
                passed.append(self._throttle(None, level, {"event": "dead_letter", **entry}))
            except structlog.DropEvent:
                continue
        return passed


def test_a_flood_is_cut_to_a_burst_and_the_next_window_says_how_many_were_left_out():
    log = Log()
    assert len(log.write(1000)) == BURST
    log.now_s = WINDOW_S - 0.1
    assert log.write(1) == []
    log.now_s = WINDOW_S
    assert [entry.get("left_out") for entry in log.write(2)] == [1001 - BURST, None]
    log.now_s = 2 * WINDOW_S
    assert log.write(1) == [{"event": "dead_letter"}]


def test_one_flood_hides_no_other_kind_of_warning():
    log = Log()
    log.write(100, reason="not_json")
    assert len(log.write(1, reason="conflict")) == 1
    assert len(log.write(1, event="alarm", reason="not_json")) == 1


@pytest.mark.parametrize("level", ["info", "error"])
def test_only_warnings_are_throttled(level):
    assert len(Log().write(100, level)) == 100
