"""Which coefficients are in force."""

from contextlib import suppress
from typing import NamedTuple

from msgspec.structs import replace

from fxladder.book.quoting.set_checks import difference_from, policies_of
from fxladder.book.quoting.solver_watch import SolverWatch
from fxladder.book.risk.alarms import Alarms
from fxladder.compiling import NEVER_US
from fxladder.desk import Desk
from fxladder.desk.edits import unapplied
from fxladder.messages import Coefficients, Refusal, decode
from fxladder.model.policy import Policy

# The last set without an expiry, and a later one with. Then one for a desk that is not ours, kept
# because the solver sees a changed desk file before the engine is restarted with it. Last, one that
# would make the book take a position, and waits for a person.
_ROLES = _STANDING, _EXPIRING, _EARLY, _HELD = "standing", "expiring", "early", "held"


class InForce(NamedTuple):
    id: str
    ts_us: int
    valid_until_us: int | None
    policy: Policy
    paper: Policy  # The same, unless the set is refined.
    desk: Desk | None
    fallback: str | None


class CoefficientSets:
    """Keeps, in `records`, the bytes of each set that may yet be needed."""

    def __init__(self, desk: Desk, records: dict[str, bytes], watch: SolverWatch) -> None:
        self._desk = desk
        self._records = records
        self._watch = watch
        self._sets: dict[str, InForce] = {}
        self._held: InForce | None = None
        self._harm = ""  # Of the held set, worked out once.
        for role, record in [(role, records.pop(role)) for role in _ROLES if role in records]:
            with suppress(Refusal):
                new = self._checked(decode("control", record), record)
                if role == _HELD and not self._vouched_for(new):
                    self._hold(new, record)
                else:
                    self._put_in_force(new, record)
        self._had_fallback = bool(self.fallback)

    @property
    def current(self) -> InForce | None:
        return self._sets.get(_EXPIRING) or self._sets.get(_STANDING)

    @property
    def wake_us(self) -> int:
        """When the set in force expires."""
        current = self.current
        return (
            NEVER_US
            if current is None or current.valid_until_us is None
            else current.valid_until_us
        )

    @property
    def fallback(self) -> str | None:
        """The reason, if the solver was asked for the refined policy and sent only the paper's."""
        return self.current.fallback if self.current else None

    def unapplied(self, ours: Desk) -> dict[str, str]:
        """The keys of the solver's desk file that are not in force, if its sets carry that file."""
        standing = self._sets.get(_STANDING)
        if standing is None or standing.desk is None:
            return {}
        # Each engine may keep its own pace.
        return unapplied(ours, replace(standing.desk, engine=ours.engine))

    def take(self, message: Coefficients, record: bytes) -> None:
        new = self._checked(message, record)
        self._watch.note_turn(new.paper)
        harm = self._harm_of(new)
        # With nothing to fall back on, a first set is believed.
        if harm and (self._sets or self._held) and not self._vouched_for(new):
            self._hold(new, record)
        else:
            self._watch.compare(new.id, new.paper, self._policies(), harm)
            self._put_in_force(new, record)

    def accept_held(self) -> bool:
        """Put in force the set that is held. False if there is none."""
        if held := self._held:
            self._put_in_force(held, self._records[_HELD])
        return held is not None

    def report(self, alarms: Alarms) -> None:
        if self._held:
            detail = f"set {self._held.id!r} {self._harm}; it waits to be accepted"
            alarms.trip("coefficients_held", None, detail)

    def announce_fallback(self, alarms: Alarms) -> None:
        """Call after the set may have changed. One alarm serves for as long as it lasts."""
        if self.fallback and not self._had_fallback:
            detail = f"the paper's policy stands in, as {self.fallback}"
            alarms.raise_once("policy_fallback", detail)
        self._had_fallback = bool(self.fallback)

    def expire(self, now_us: int) -> InForce | None:
        """Drop the current set if its time is up, and return it."""
        if self.wake_us <= now_us:
            del self._records[_EXPIRING]
            return self._sets.pop(_EXPIRING)
        return None

    def _checked(self, message: Coefficients, record: bytes) -> InForce:
        if difference := difference_from(self._desk, message):
            if message.valid_until_us is None:
                self._records[_EARLY] = record
            raise Refusal("other_desk", f"its {difference} are not those of the engine's desk")
        paper, policy = policies_of(self._desk, message)
        times_us = message.ts_us, message.valid_until_us
        return InForce(message.id, *times_us, policy, paper, message.desk, message.fallback)

    def _harm_of(self, new: InForce) -> str | None:
        """By the paper's coefficients, and by the refined ones that the book would follow."""
        harm = self._watch.harm(new.paper, self._policies())
        if harm or not new.policy.refinement:
            return harm
        followed = [each.policy for each in self._sets.values()]
        return self._watch.view(new.policy, followed + self._policies())

    def _vouched_for(self, new: InForce) -> bool:
        """Whether the engine has been restarted with the changed desk that this set is for."""
        standing = self._sets.get(_STANDING)
        return bool(standing and standing.desk not in (None, self._desk) and new.desk == self._desk)

    def _hold(self, new: InForce, record: bytes) -> None:
        self._held, self._records[_HELD] = new, record
        self._harm = self._harm_of(new) or "was far from the last"

    def _put_in_force(self, new: InForce, record: bytes) -> None:
        role = _STANDING if new.valid_until_us is None else _EXPIRING
        if role == _STANDING:
            self._records.clear()
            self._sets.clear()
        self._records.pop(_HELD, None)
        self._records[role], self._sets[role], self._held = record, new, None

    def _policies(self) -> list[Policy]:
        """That in force, and then any behind it."""
        return [each.paper for each in reversed(self._sets.values())]


def drop_expiring_set(records: dict[str, bytes]) -> None:
    """For when its expiry has lost its meaning. The standing set serves until the next comes."""
    if _STANDING in records:
        records.pop(_EXPIRING, None)
