"""Comparing each set of coefficients with those before it."""

from dataclasses import dataclass, field

import numpy as np

from fxladder.book.part import PartState
from fxladder.book.risk.alarms import Alarms
from fxladder.book.risk.limits import RiskLimits
from fxladder.model.parameters import BP, Floats
from fxladder.model.policy import Policy

FAR_RATIO = 4
FAR_TIE = 0.5
VIEW_IN_POSITION_LIMITS = 0.1
FIRST_VIEW_IN_POSITION_LIMITS = 0.2  # Larger, as a first set brings the desk's whole view at once.
RIDGE = 1e-6
LEAST_SKEW = 1e-12
NEGLIGIBLE_SKEW = 0.05 * BP
NOTICEABLE_CHANGE = 0.01
SETS_IN_TWO_TURNS = 4
TURNS_WITHIN_US = 600_000_000


@dataclass
class SolverWatchState(PartState):
    # Each change's time and skew.
    recent_sets: list[tuple[int, float]] = field(default_factory=list)
    coefficients_jumped: bool = False  # Until a person accepts the jump, or a set undoes it.
    coefficients_expired: bool = False  # Until the next set arrives.

    def step_clock(self, step_us: int) -> None:
        super().step_clock(step_us)
        self.recent_sets = [(us + step_us, skew) for us, skew in self.recent_sets]


class SolverWatch:
    def __init__(self, state: SolverWatchState, limits: RiskLimits, alarms: Alarms) -> None:
        self._state = state
        self._codes = list(limits.in_force.position)
        self._limits = limits
        self._alarms = alarms

    @property
    def _limits_m(self) -> Floats:
        return self._limits.position_m[1:]

    @property
    def conditions(self) -> list[str]:
        """The solver's standing alarms. Only a set or a command ends one, so ticks skip them."""
        jumped, expired = self._state.coefficients_jumped, self._state.coefficients_expired
        return ["coefficients_jump"] * jumped + ["coefficients_expired"] * expired

    @property
    def has_jumped(self) -> bool:
        return self._state.coefficients_jumped

    def harm(self, new: Policy, known: list[Policy]) -> str | None:
        """In words, how `new` would take a position that no known set asks for, or None."""
        return self.view(new, known) or self._push(new, known)

    def view(self, new: Policy, known: list[Policy]) -> str | None:
        """The position that a flat book would take under `new`, if no known policy asks for it."""
        wanted, before = self._wanted_m(new), [0 * self._limits_m, *map(self._wanted_m, known)]
        beyond = abs(wanted - wanted.clip(np.min(before, axis=0), np.max(before, axis=0)))
        i = int((beyond / self._limits_m).argmax())
        share = VIEW_IN_POSITION_LIMITS if known else FIRST_VIEW_IN_POSITION_LIMITS
        if beyond[i] > share * self._limits_m[i]:
            side = "buy" if wanted[i] > 0 else "sell"
            return (
                f"would have a flat book {side} about {abs(wanted[i]):,.0f} M of {self._codes[i]}"
            )
        if new.refinement:
            peaks_m = abs(new.refinement.peaks)
            if peaks_m.max() > max([share * self._limits_m.min(), *map(_twice_its_peak, known)]):
                pair = new.model.pairs[peaks_m.argmax()]
                return f"would have a flat book deal about {peaks_m.max():,.0f} M of {pair}"
        return None

    def _push(self, new: Policy, known: list[Policy]) -> str | None:
        if not known:
            return None
        # Where impact outweighs the skew, the policy deals to push prices toward its position.
        least = np.min([_skew_per_m(policy) for policy in known], axis=0) / FAR_RATIO
        pushes = _skew_per_m(new) < np.minimum(least, new.model.k[1:])
        if pushes.any() and (new.A.any() or new.B.any()):
            code = self._codes[pushes.argmax()]
            return f"has so little skew in {code} that hedges could add to the position"
        return None

    def note_jump(self, set_id: str, difference: str) -> None:
        self._state.coefficients_jumped = True
        self._alarms.raise_once(
            "coefficients_jump", f"set {set_id!r} is in force, and {difference}"
        )

    def end_jump(self) -> None:
        self._state.coefficients_jumped = False

    def note_expiry(self) -> None:
        self._state.coefficients_expired = True

    def note_turn(self, policy: Policy) -> None:
        """Record a set's skew, and trip an alarm if sets alternate as if from two solvers."""
        state, now_us = self._state, self._state.now_us
        state.coefficients_expired = False
        skew = float((_skew_per_m(policy) * self._limits_m + abs(policy.B[1:])).sum())
        recent = [each for each in state.recent_sets if each[0] > now_us - TURNS_WITHIN_US]
        if recent and abs(skew - recent[-1][1]) <= NOTICEABLE_CHANGE * skew:
            recent.pop()
        state.recent_sets = [*recent, (now_us, skew)][-SETS_IN_TWO_TURNS:]
        if len(state.recent_sets) == SETS_IN_TWO_TURNS:
            a, b, c, d = (skew for _, skew in state.recent_sets)
            if max(abs(a - c), abs(b - d)) < abs(c - d) / 4:
                detail = "the coefficients keep changing back and forth; are two solvers running?"
                # The alarm must stand until the next change, or each change would raise it anew.
                until_us = now_us + 2 * (now_us - state.recent_sets[1][0])
                self._alarms.trip("two_solvers", None, detail, until_us=until_us)

    def difference(self, new: Policy, known: list[Policy]) -> str | None:
        """In words, how the skews of `new` are far from those of every known set, or None."""
        if not known:
            return None
        skew, before = _skew_per_m(new), np.array([_skew_per_m(policy) for policy in known])
        # Toward a close, the skew may legitimately rise as far as the terminal penalty.
        penalty = 2 * known[0].model.kappa.diagonal()[1:]
        far = skew > FAR_RATIO * np.maximum(before.max(axis=0), penalty)
        far |= skew < before.min(axis=0) / FAR_RATIO
        if far.any():
            i = int(far.argmax())
            now = f"skews {self._codes[i]} by {skew[i] / BP:.3g} bp for each million held"
            return f"{now}, where the last had {before[0, i] / BP:.3g}"
        # The terminal penalty has no cross terms, so those may legitimately fade too.
        ties = [_ties(policy) for policy in known] + [np.eye(len(skew))] * bool(penalty.any())
        change = abs(_ties(new) - _ties(new).clip(np.min(ties, axis=0), np.max(ties, axis=0)))
        if change.max() > FAR_TIE:
            i, j = np.unravel_index(change.argmax(), change.shape)
            return f"has {self._codes[i]} skew {self._codes[j]} quite otherwise than the last did"
        return None

    def _wanted_m(self, policy: Policy) -> Floats:
        """The inventory at which the policy is at rest, −A⁻¹B/2, clipped to the limits."""
        if abs(policy.B).max() <= NEGLIGIBLE_SKEW:
            return np.zeros_like(self._limits_m)
        A = policy.A[1:, 1:]
        # A peg makes A singular.
        ridge = RIDGE * max(A.diagonal().max(), LEAST_SKEW) * np.eye(len(A))
        wanted = np.linalg.solve(2 * A + ridge, -policy.B[1:]).astype(np.float64)
        return wanted.clip(-self._limits_m, self._limits_m)


def _twice_its_peak(policy: Policy) -> float:
    return 2 * float(abs(policy.refinement.peaks).max()) if policy.refinement else 0.0


def _skew_per_m(policy: Policy) -> Floats:
    return 2 * policy.A.diagonal()[1:]


def _ties(policy: Policy) -> Floats:
    """How each currency's inventory skews the others, scaled as correlations are."""
    scale = np.sqrt(np.maximum(policy.A.diagonal()[1:], LEAST_SKEW))
    return np.asarray(policy.A[1:, 1:] / np.outer(scale, scale))
