"""The base classes of the book's parts and of their stored state."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from fxladder.book.risk.controls import in_words
from fxladder.messages import Bust, Command, Control, HedgeFill, Trade

# A handler describes what it changed, or raises a `Refusal` and changes nothing.
Handler = Callable[[Command], str | None]


@dataclass
class PartState:
    """The stored state of a part. Each part adds its own fields, and `BookState` joins them.

    The fields are stored under their names, so they may be added to but never renamed.
    """

    term: int = 0
    now_us: int = 0
    counts: dict[str, int] = field(default_factory=dict)

    def count(self, what: str, times: int = 1) -> None:
        self.counts[what] = self.counts.get(what, 0) + times

    def begin_term(self, now_us: int) -> None:
        """Start a new leader's term. A part extends this to drop what lasts for one term only."""
        # The clock keeps terms rising even when the stored state has been lost.
        self.term, self.now_us = max(self.term + 1, now_us), now_us

    def step_clock(self, step_us: int) -> None:
        """Follow a step of the wall clock. A part extends this to move its own deadlines."""
        self.now_us += step_us


class Part:
    """One area of the book's rules. A subclass overrides only the methods that it needs.

    A full step runs `follow_clock`, `review` and `report`, in that order. Each returns True to
    reprice every ladder.
    """

    def follow_clock(self) -> bool:
        """Apply changes that are due by the clock, before the step's records are applied."""
        return False

    def note_deals(self, deals: list[Trade | HedgeFill | Bust]) -> bool:
        """See the deals that a step has booked, even a calm one. True makes it a full step."""
        return False

    def review(self, *, live: bool) -> bool:
        """Act on the step's records and rates. A book that is not `live` is still catching up."""
        return False

    def report(self) -> bool:
        """Trip an alarm for each condition that holds. A book that is not live skips this."""
        return False

    @property
    def wake_us(self) -> float:
        """When this part needs a step, even if no record comes."""
        return math.inf

    @property
    def calm_until_us(self) -> float:
        """The time until which steps with only rates and ordinary trades may skip this part."""
        return math.inf

    def commands(self) -> Mapping[str, Handler]:
        """The handler of each action that concerns this part. Several parts may share an action."""
        return {}

    @property
    def controls(self) -> list[Control]:
        """The traders' controls that this part keeps in force."""
        return []

    def still_standing(self) -> list[str]:
        """This part's halts, controls and doubts, in words for a command's answer."""
        return [in_words(control) for control in self.controls]

    def save(self) -> None:
        """Write what this part keeps in tables back into the state."""
