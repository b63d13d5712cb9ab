"""Runs of unusable ticks. A feed that sends nothing else is broken, not quiet."""

from fxladder.book.state import RefusalRun

NEVER_US = 2**62
EVERY_FEED = "*"
TICKS_IN_A_RUN = 2
TOLERATED_US = 2_000_000


class Refusals:
    def __init__(self, runs: dict[str, RefusalRun]) -> None:
        self.runs = runs

    def note(self, feed: str, now_us: int) -> None:
        self.runs.setdefault(feed, RefusalRun(now_us)).count += 1

    def end(self, feed: str) -> bool:
        """End a run with a good tick. False if there was none."""
        return self.runs.pop(feed, None) is not None

    def broken_from_us(self, *feeds: str) -> int:
        """When the first of these feeds will count as broken, unless a good tick comes."""
        runs = [run for feed in feeds if (run := self.runs.get(feed))]
        starts_us = [run.since_us for run in runs if run.count >= TICKS_IN_A_RUN]
        return min(starts_us) + TOLERATED_US if starts_us else NEVER_US
