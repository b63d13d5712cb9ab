"""The position and risk limits, and how much more the book may take on within them."""

import math

import numpy as np
from numba import njit

from fxladder.book.risk.alarms import Complaints
from fxladder.book.risk.limits import RiskLimits
from fxladder.book.state import BookState
from fxladder.desk import Desk
from fxladder.model import kernel
from fxladder.model.parameters import Floats


class Exposure:
    """Risk is the larger of what the desk's Σ and a solver's make it, so no set can loosen it."""

    def __init__(self, desk: Desk, state: BookState, limits: RiskLimits, Sigma: Floats) -> None:
        self._state = state
        self._limits = limits
        self._index = {code: i for i, code in enumerate(desk.codes)}
        self._solver_Sigma: Floats | None = None
        self._Sigmas = [Sigma]

    def use(self, solver_Sigma: Floats | None) -> None:
        if solver_Sigma is not self._solver_Sigma:
            self._solver_Sigma, own = solver_Sigma, self._Sigmas[0]
            self._Sigmas = [own]
            if solver_Sigma is not None and not np.array_equal(solver_Sigma, own):
                self._Sigmas.append(solver_Sigma)

    def risk(self, Y: Floats) -> float:
        return max([kernel.risk(Sigma, Y) for Sigma in self._Sigmas])

    def safe_deal(self, Y: Floats) -> float:
        """A size within which no deal meets a limit, in M. It is below zero over a limit."""
        spare_risk = self._limits.in_force.risk - self.risk(Y)
        return min(
            [_safe_deal(self._limits.position_m, spare_risk, Sigma, Y) for Sigma in self._Sigmas]
        )

    def headroom(
        self, Y: Floats, receive: int, pay: int, no_more_risk: str | None = None
    ) -> tuple[float, str]:
        """The largest deal that goes no further over a limit, in M, and the limit that says so.

        `no_more_risk` names a reason, if there is one, to count the risk limit as reached.
        """
        rooms = []
        for Sigma in self._Sigmas:
            spare = (
                0.0
                if no_more_risk
                else max(self._limits.in_force.risk**2 - kernel.risk(Sigma, Y) ** 2, 0.0)
            )
            by_position, by_risk = _headroom(self._limits.position_m, spare, Sigma, Y, receive, pay)
            rooms += [(by_position, "position_limit"), (by_risk, no_more_risk or "risk_limit")]
        return min(rooms, key=lambda room: room[0])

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

    def inherit(self, millions: Floats, S: Floats) -> None:
        """Note each position that is over a new limit only because its default fell."""
        state, desk, Y = self._state, self._limits.desk, millions * S
        for code in self.excess(Y):
            i, limit_before = self._index[code], state.position_limits.get(code)
            if desk.limits.position or desk.currencies[code].position_limit:
                state.inherited.pop(code, None)
            elif limit_before is None:  # Release 0.2.0 stored no limits, but did store its alarms.
                if f"position_limit:{code}" not in state.tripped:
                    state.inherited[code] = float(millions[i])
            elif abs(Y[i]) <= limit_before:
                state.inherited[code] = float(millions[i])
        state.position_limits = dict(self._limits.in_force.position)

    def run_down_inherited(self, millions: Floats, Y: Floats) -> None:
        """What is inherited shrinks with the position, and ends once that is within its limit."""
        state, excess = self._state, self.excess(Y)
        state.inherited = {
            code: min(held, float(millions[self._index[code]]), key=abs)
            for code, held in state.inherited.items()
            if excess.get(code, 0) * held > 0
        }

    def report(self, Y: Floats, complaints: Complaints) -> None:
        for code, excess in self.excess(Y).items():
            detail = f"{code} is {abs(excess):,.2f} M over its limit"
            if code in self._state.inherited:
                detail += ", whose default has fallen; no hedge is forced for what was held before"
            complaints.trip("position_limit", code, detail, lingers=True)
        if (risk := self.risk(Y)) > self._limits.in_force.risk:
            detail = f"the risk is {risk:,.3f} M, and its limit {self._limits.in_force.risk:,.3f} M"
            complaints.trip("risk_limit", None, detail, lingers=True)


@njit(cache=True)
def _safe_deal(position: Floats, spare_risk: float, Sigma: Floats, Y: Floats) -> float:
    by_position, most_variance = math.inf, 1e-300
    for i in range(len(Y)):
        by_position = min(by_position, position[i] - abs(Y[i]))
        most_variance = max(most_variance, Sigma[i, i])
    # Each of a deal's two legs adds at most its own risk.
    by_risk = spare_risk / (2 * math.sqrt(most_variance))
    return min(by_position, by_risk)


@njit(cache=True)
def _headroom(
    position: Floats, spare_variance: float, Sigma: Floats, Y: Floats, i: int, j: int
) -> tuple[float, float]:
    """A limit that is already passed counts as standing where the book does now."""
    by_position = min(max(position[i], abs(Y[i])) - Y[i], max(position[j], abs(Y[j])) + Y[j])
    # A deal of z adds az² + 2bz to the variance.
    a, b = Sigma[i, i] + Sigma[j, j] - 2 * Sigma[i, j], 0.0
    for n in range(len(Y)):
        b += (Sigma[i, n] - Sigma[j, n]) * Y[n]
    return by_position, (math.sqrt(b * b + a * spare_variance) - b) / a if a > 0 else math.inf
