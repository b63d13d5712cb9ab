"""The position and risk limits, and how much more the book may take on within them."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fxladder.book.part import PartState
from fxladder.book.reason_codes import IN_DOUBT, POSITION_LIMIT, RISK_LIMIT, code_of
from fxladder.book.risk.alarms import Alarms
from fxladder.book.risk.limits import RiskLimits
from fxladder.compiling import Rows, columns, compiled
from fxladder.desk import Desk
from fxladder.model import kernel
from fxladder.model.parameters import BP, Floats

Risks = tuple[float, float, float]  # By each of the `Sigmas`.

CAPS = columns(
    risk_m=float,
    no_more_risk=int,  # A reason, if there is one, to count the risk limit as reached.
    in_doubt=bool,  # Whether whole deals are in question. They may be real: rungs allow for them.
)


class ExposureTables(NamedTuple):
    held_m: Floats  # Millions of each currency, less what is in question.
    Y: Floats  # Their value in M of the reference. Prices, hedges and limits go by this.
    Y_if_confirmed: Floats
    position_limits_m: Floats
    Sigmas: Floats  # The desk's, the solver's and a crash's. All bind, so none loosens the limit.
    caps: Rows  # One row.


@compiled
def revalue(exposure: ExposureTables, S: Floats) -> None:
    for i in range(len(S)):
        exposure.Y[i] = exposure.held_m[i] * S[i]


@compiled
def risks_of(exposure: ExposureTables, Y: Floats) -> Risks:
    Sigmas = exposure.Sigmas
    return kernel.risk(Sigmas[0], Y), kernel.risk(Sigmas[1], Y), kernel.risk(Sigmas[2], Y)


@compiled
def is_over_a_limit(exposure: ExposureTables) -> bool:
    over = max(risks_of(exposure, exposure.Y)) > exposure.caps[0].risk_m
    for i in range(len(exposure.Y)):
        over |= abs(exposure.Y[i]) > exposure.position_limits_m[i]
    return bool(over)


@compiled
def room_for_a_client(
    exposure: ExposureTables, risks: Risks, risks_if_confirmed: Risks, receive: int, pay: int
) -> tuple[float, int]:
    """The largest deal to offer, in M, and the reason why it is no larger."""
    caps = exposure.caps[0]
    room_m, reason = headroom(exposure, exposure.Y, risks, receive, pay, caps.no_more_risk)
    if caps.in_doubt:
        Y = exposure.Y_if_confirmed
        doubted_m, _ = headroom(exposure, Y, risks_if_confirmed, receive, pay, 0)
        if doubted_m < room_m:
            return doubted_m, IN_DOUBT
    return room_m, reason


@compiled
def headroom(
    exposure: ExposureTables, Y: Floats, risks: Risks, i: int, j: int, no_more_risk: int
) -> tuple[float, int]:
    """The most of currency i to take for j, in M, and the limit that says so.

    A limit that is already passed counts as standing where the book does now.
    """
    limits_m, limit_m = exposure.position_limits_m, exposure.caps[0].risk_m
    room_m = min(max(limits_m[i], abs(Y[i])) - Y[i], max(limits_m[j], abs(Y[j])) + Y[j])
    reason = POSITION_LIMIT
    for k in range(len(risks)):
        Sigma = exposure.Sigmas[k]
        spare_variance = 0.0 if no_more_risk else max(limit_m**2 - risks[k] ** 2, 0.0)
        # A deal of z adds az² + 2bz to the variance.
        a, b = Sigma[i, i] + Sigma[j, j] - 2 * Sigma[i, j], 0.0
        for n in range(len(Y)):
            b += (Sigma[i, n] - Sigma[j, n]) * Y[n]
        by_risk_m = (math.sqrt(b * b + a * spare_variance) - b) / a if a > 0 else math.inf
        if by_risk_m < room_m:
            room_m, reason = by_risk_m, no_more_risk or RISK_LIMIT
    return room_m, reason


@dataclass
class ExposureState(PartState):
    position_limits: dict[str, float] = field(default_factory=dict)  # Those last run under.
    inherited: dict[str, float] = field(default_factory=dict)  # Millions that force no hedge.


class Exposure:
    def __init__(
        self, desk: Desk, state: ExposureState, limits: RiskLimits, alarms: Alarms, Sigma: Floats
    ) -> None:
        self._state = state
        self._limits = limits
        self._alarms = alarms
        self._index = {code: i for i, code in enumerate(desk.codes)}
        held_m, Y, Y_if_confirmed, limits_m = (np.zeros(len(Sigma)) for _ in range(4))
        Sigmas, caps = np.array([Sigma] * 3), np.zeros(1, CAPS)
        self.tables = ExposureTables(held_m, Y, Y_if_confirmed, limits_m, Sigmas, caps)
        self.Y = Y
        self.in_a_crash = False

    @property
    def inherited(self) -> list[str]:
        """The currencies that are over their limit only because its default has fallen."""
        return list(self._state.inherited)

    def use_solvers_covariance(self, Sigma: Floats) -> None:
        self.tables.Sigmas[1] = Sigma

    def use_crash_covariance(self, Sigma: Floats | None) -> bool:
        """With None, the desk's own stands in for it. True if that is a change."""
        Sigmas = self.tables.Sigmas
        if Sigma is None and not self.in_a_crash:
            return False
        Sigmas[2], self.in_a_crash = Sigmas[0] if Sigma is None else Sigma, Sigma is not None
        return True

    def hold(self, held_m: Floats, S: Floats, in_question: Floats | None) -> None:
        """Take the believed balances, and the value of any deals that are wholly in question."""
        tables = self.tables
        tables.held_m[:], tables.Y[:] = held_m, held_m * S
        tables.caps["in_doubt"] = in_question is not None
        if in_question is not None:
            tables.Y_if_confirmed[:] = tables.Y + in_question

    def allow_no_more_risk(self, reason: str | None) -> None:
        self.tables.caps["no_more_risk"] = code_of(reason)

    def adopt_limits(self, held_m: Floats, S: Floats) -> None:
        """Take the limits in force, and note each position that a fallen default leaves over."""
        state, desk, Y = self._state, self._limits.desk, held_m * S
        self.tables.position_limits_m[:] = self._limits.position_m
        self.tables.caps["risk_m"] = self._limits.in_force.risk
        for code in self.excess(Y):
            i, limit_before = self._index[code], state.position_limits.get(code)
            if desk.limits.position or desk.currencies[code].position_limit:
                state.inherited.pop(code, None)
            elif limit_before is None:  # Release 0.2.0 stored no limits, but did store its alarms.
                if f"position_limit:{code}" not in self._alarms.standing:
                    state.inherited[code] = float(held_m[i])
            elif abs(Y[i]) <= limit_before:
                state.inherited[code] = float(held_m[i])
        state.position_limits = dict(self._limits.in_force.position)

    def risk(self, Y: Floats) -> float:
        return max(risks_of(self.tables, Y))

    def raised_volatility_bp(self) -> dict[str, float]:
        """The volatilities that the solver or a crash puts above the desk's own."""
        desks, *others = np.sqrt(self.tables.Sigmas.diagonal(axis1=1, axis2=2)) / BP
        rows = zip(
            self._index,
            desks.round(2).tolist(),
            np.max(others, axis=0).round(2).tolist(),
            strict=True,
        )
        return {code: highest for code, own, highest in rows if highest > own}

    def headroom_m(self, Y: Floats, receive: int, pay: int) -> float:
        return headroom(self.tables, Y, risks_of(self.tables, Y), receive, pay, 0)[0]

    def excess(self, Y: Floats) -> dict[str, float]:
        """By how many M each currency is over its limit: above zero if long."""
        held = zip(self._limits.in_force.position.items(), Y.tolist()[1:], strict=True)
        return {code: y - math.copysign(limit, y) for (code, limit), y in held if abs(y) > limit}

    def forced_excess(self, Y: Floats, S: Floats) -> dict[str, float]:
        """The part of each excess that must be hedged: all but what the book has inherited."""
        excess = self.excess(Y)
        for code in excess.keys() & self._state.inherited.keys():
            i = self._index[code]
            beyond = float(Y[i] - self._state.inherited[code] * S[i])
            if self._state.inherited[code] * excess[code] > 0:
                excess[code] = min(excess[code], beyond, key=abs) if beyond * Y[i] > 0 else 0.0
        return {code: m for code, m in excess.items() if m}

    def report(self) -> None:
        """Trip an alarm for each limit that is passed."""
        state, risk_limit_m = self._state, self._limits.in_force.risk
        if not (state.inherited or is_over_a_limit(self.tables)):
            return
        excess = self.excess(self.Y)
        # What is inherited shrinks with the position, and ends once that is within its limit.
        state.inherited = {
            code: min(held, float(self.tables.held_m[self._index[code]]), key=abs)
            for code, held in state.inherited.items()
            if excess.get(code, 0) * held > 0
        }
        for code, excess_m in excess.items():
            detail = f"{code} is {abs(excess_m):,.2f} M over its limit"
            if code in state.inherited:
                detail += ", whose default has fallen; no hedge is forced for what was held before"
            self._alarms.trip("position_limit", code, detail, lingers=True)
        if (risk := self.risk(self.Y)) > risk_limit_m:
            detail = f"the risk is {risk:,.3f} M, and its limit {risk_limit_m:,.3f} M"
            self._alarms.trip("risk_limit", None, detail, lingers=True)
