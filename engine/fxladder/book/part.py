"""What the stored state of every part of the book has in common."""

from dataclasses import dataclass, field


@dataclass
class PartState:
    """Each part extends this with the fields that it alone may touch, and `BookState` joins them.

    The fields are stored under their names, so they may be added to but never renamed.
    """

    term: int = 0
    now_us: int = 0
    counts: dict[str, int] = field(default_factory=dict)

    def count(self, what: str, times: int = 1) -> None:
        self.counts[what] = self.counts.get(what, 0) + times

    def begin_term(self, now_us: int) -> None:
        """A new leader takes over. A part extends this to drop what lasts for one term only."""
        # The clock keeps terms rising even when the stored state has been lost.
        self.term, self.now_us = max(self.term + 1, now_us), now_us

    def step_clock(self, step_us: int) -> None:
        """The wall clock has stepped. A part extends this to move its deadlines by as much."""
        self.now_us += step_us
