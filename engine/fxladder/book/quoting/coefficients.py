"""The solver's sets of coefficients: which one is in force, and which are kept in reserve."""

from contextlib import suppress
from typing import NamedTuple

from msgspec.structs import replace

from fxladder.book.part import Handler, Part, PartState
from fxladder.book.quoting.set_checks import difference_from, policies_of
from fxladder.book.quoting.solver_watch import SolverWatch
from fxladder.book.risk.alarms import Alarms
from fxladder.compiling import NEVER_US
from fxladder.desk import Desk
from fxladder.desk.edits import unapplied
from fxladder.messages import Coefficients, Command, Refusal, decode
from fxladder.model.policy import Policy

# The roles of stored sets. Standing: the last set with no expiry. Expiring: a later set with one.
# Early: a set for a changed desk file, which the solver reads before the engine is restarted. Held:
# a set that would make the book take a position, and waits to be accepted.
_ROLES = _STANDING, _EXPIRING, _EARLY, _HELD = "standing", "expiring", "early", "held"
_BEFORE_JUMP = "before_jump"  # The set from before a jump, kept to tell when the jump is undone.


class InForce(NamedTuple):
    id: str
    ts_us: int
    valid_until_us: int | None
    policy: Policy
    paper: Policy  # The same as `policy`, unless the set is refined.
    desk: Desk | None
    fallback: str | None


class CoefficientSets(Part):
    """Chooses the set in force, and keeps in `records` the bytes of each that may be needed."""

    def __init__(
        self,
        desk: Desk,
        state: PartState,
        records: dict[str, bytes],
        watch: SolverWatch,
        alarms: Alarms,
    ) -> None:
        self._state = state
        self._alarms = alarms
        self._desk = desk
        self._records = records
        self._watch = watch
        self._sets: dict[str, InForce] = {}
        self._held: InForce | None = None
        self._harm = ""  # Why the held set is held.
        self._before_jump: InForce | None = None
        self.other_desk: str | None = None
        """How the early set differs from the engine's desk, such as `currencies`."""
        before_jump = records.pop(_BEFORE_JUMP, None)
        for role, record in [(role, records.pop(role)) for role in _ROLES if role in records]:
            with suppress(Refusal):
                new = self._checked(decode("control", record), record)
                if role == _HELD and not self._vouched_for(new):
                    self._hold(new, record)
                else:
                    self._put_in_force(new, record)
        if before_jump and watch.has_jumped:
            self._recall(before_jump)
        self._had_fallback = bool(self.fallback)

    @property
    def conditions(self) -> list[str]:
        return self._watch.conditions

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
        # The `[engine]` table may differ between engines, so it is not compared.
        return unapplied(ours, replace(standing.desk, engine=ours.engine))

    def take(self, message: Coefficients, record: bytes) -> None:
        new = self._checked(message, record)
        self._watch.note_turn(new.paper)
        harm = self._harm_of(new, self._known())
        # A first set is accepted, since there is none to fall back on.
        if harm and (self._sets or self._held) and not self._vouched_for(new):
            self._hold(new, record)
        else:
            self._watch_for_jump(new, harm)
            self._put_in_force(new, record)

    def commands(self) -> dict[str, Handler]:
        return {"accept_coefficients": self._accept}

    def review(self, *, live: bool) -> bool:
        """Drop an expired set, and raise an alarm when the solver begins to fall back."""
        if has_expired := self.wake_us <= self._state.now_us:
            del self._records[_EXPIRING]
            expired = self._sets.pop(_EXPIRING)
            self._watch.note_expiry()
            if self.current and self._undoes_jump(self.current):
                self._end_jump()
            self._alarms.raise_once("coefficients_expired", f"set {expired.id!r} has expired")
        if self.fallback and not self._had_fallback:
            detail = f"the paper's policy stands in, as {self.fallback}"
            self._alarms.raise_once("policy_fallback", detail)
        self._had_fallback = bool(self.fallback)
        return has_expired

    def report(self) -> bool:
        if self._held:
            detail = f"set {self._held.id!r} {self._harm}; it waits to be accepted"
            self._alarms.trip("coefficients_held", None, detail)
        return False

    def _accept(self, _: Command) -> str:
        """Put in force the set that is held, and accept any jump."""
        if not (self._held or self._watch.has_jumped):
            raise Refusal("none_held", "")
        if self._held:
            self._put_in_force(self._held, self._records[_HELD])
        self._end_jump()
        return "the newest set is accepted, and in force"

    def _checked(self, message: Coefficients, record: bytes) -> InForce:
        if difference := difference_from(self._desk, message):
            if message.valid_until_us is None:
                self._records[_EARLY], self.other_desk = record, difference
            raise Refusal("other_desk", f"its {difference} are not those of the engine's desk")
        paper, policy = policies_of(self._desk, message)
        times_us = message.ts_us, message.valid_until_us
        return InForce(message.id, *times_us, policy, paper, message.desk, message.fallback)

    def _watch_for_jump(self, new: InForce, harm: str | None) -> None:
        goes_back = False
        if self._undoes_jump(new):
            goes_back = self._before_jump is not None
            self._end_jump()
        jump = harm or self._watch.difference(new.paper, _papers(self._known()))
        if jump and not goes_back:
            self._watch.note_jump(new.id, jump)
            if self._sets and not self._before_jump:
                role = _STANDING if _STANDING in self._sets else _EXPIRING
                self._before_jump = self._sets[role]
                self._records[_BEFORE_JUMP] = self._records[role]

    def _undoes_jump(self, new: InForce) -> bool:
        before = [self._before_jump] if self._before_jump else []
        return self._watch.has_jumped and not (
            self._harm_of(new, before) or self._watch.difference(new.paper, _papers(before))
        )

    def _end_jump(self) -> None:
        self._watch.end_jump()
        self._records.pop(_BEFORE_JUMP, None)
        self._before_jump = None

    def _recall(self, before_jump: bytes) -> None:
        """Restore the set from before a jump, unless the desk has changed since."""
        message = decode("control", before_jump)
        if not difference_from(self._desk, message):
            with suppress(Refusal):
                self._before_jump = self._checked(message, before_jump)
                self._records[_BEFORE_JUMP] = before_jump

    def _harm_of(self, new: InForce, known: list[InForce]) -> str | None:
        """The unwanted position, if any, that a set's paper or refined policy would take."""
        harm = self._watch.harm(new.paper, _papers(known))
        if harm or not new.policy.refinement:
            return harm
        return self._watch.view(new.policy, [each.policy for each in known] + _papers(known))

    def _vouched_for(self, new: InForce) -> bool:
        """Whether the engine has been restarted with the changed desk that this set is for."""
        standing = self._sets.get(_STANDING)
        return bool(standing and standing.desk not in (None, self._desk) and new.desk == self._desk)

    def _hold(self, new: InForce, record: bytes) -> None:
        self._held, self._records[_HELD] = new, record
        self._harm = self._harm_of(new, self._known()) or "was far from the last"

    def _put_in_force(self, new: InForce, record: bytes) -> None:
        role = _STANDING if new.valid_until_us is None else _EXPIRING
        if role == _STANDING:
            for each in _ROLES:
                self._records.pop(each, None)
            self._sets.clear()
            self.other_desk = None
        self._records.pop(_HELD, None)
        self._records[role], self._sets[role], self._held = record, new, None

    def _known(self) -> list[InForce]:
        """The set in force, and then any standing set that it overrides."""
        return list(reversed(self._sets.values()))


def _papers(sets: list[InForce]) -> list[Policy]:
    return [each.paper for each in sets]


def drop_expiring_set(records: dict[str, bytes]) -> None:
    """Drop the expiring set after a clock step, if there is a standing set to fall back on."""
    if _STANDING in records:
        records.pop(_EXPIRING, None)
