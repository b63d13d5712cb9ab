"""The believed position, checked against the position and risk limits, and their alarms."""

import math
from dataclasses import dataclass, field

import numpy as np

from fxladder.book.ledger.suspense import SuspenseAccount
from fxladder.book.part import Handler, Part, PartState
from fxladder.book.risk.alarms import Alarms
from fxladder.book.risk.headroom import (
    CAPS,
    ExposureTables,
    follow_limits,
    follow_volatility,
    headroom,
    revalue,
    risks_of,
)
from fxladder.book.risk.limits import RiskLimits
from fxladder.book.risk.volatility import Volatility
from fxladder.desk import Desk
from fxladder.market.rates import Rates
from fxladder.market.reason_codes import code_of
from fxladder.model.parameters import BP, Floats


@dataclass
class ExposureState(PartState):
    position_limits: dict[str, float] = field(default_factory=dict)  # The limits last in force.
    # Millions of each currency that were held before its default limit fell. They force no hedge.
    inherited: dict[str, float] = field(default_factory=dict)


class Exposure(Part):
    def __init__(
        self,
        desk: Desk,
        state: ExposureState,
        limits: RiskLimits,
        rates: Rates,
        suspense: SuspenseAccount,
        volatility: Volatility,
        alarms: Alarms,
        Sigma: Floats,
    ) -> None:
        self._state = state
        self._limits = limits
        self._S = rates.S
        self._suspense = suspense
        self._alarms = alarms
        self._is_in_doubt = False
        self._index = {code: i for i, code in enumerate(desk.codes)}
        vectors = (np.zeros(len(Sigma)) for _ in range(5))
        held_m, self.Y, in_question_m, Y_if_confirmed, limits_m = vectors
        self.tables = ExposureTables(
            held_m=held_m,
            Y=self.Y,
            in_question_m=in_question_m,
            Y_if_confirmed=Y_if_confirmed,
            position_limits_m=limits_m,
            breached=np.zeros(len(Sigma), bool),
            Sigmas=np.array([Sigma] * 3),
            caps=np.zeros(1, CAPS),
        )
        follow_volatility(self.tables, volatility.tables)
        self._adopt_limits()
        self.hold_believed_balances()

    @property
    def calm_until_us(self) -> float:
        return 0 if self._state.inherited else math.inf

    def commands(self) -> dict[str, Handler]:
        return {"limits": lambda _: self._adopt_limits()}

    @property
    def inherited(self) -> list[str]:
        """The currencies that are over their limit only because its default has fallen."""
        return list(self._state.inherited)

    def use_solvers_covariance(self, Sigma: Floats) -> None:
        self.tables.Sigmas[1] = Sigma

    def hold_believed_balances(self) -> None:
        """Copy the believed balances, and the deals wholly in question, into the tick's tables."""
        tables, in_question_m = (
            self.tables,
            self._suspense.millions("trades", "fills", "adjustments"),
        )
        tables.held_m[:] = held_m = self._suspense.believed_millions()
        np.multiply(held_m, self._S, out=tables.Y)
        if in_question_m is not None or self._is_in_doubt:
            tables.caps["in_doubt"] = self._is_in_doubt = in_question_m is not None
            tables.in_question_m[:] = 0 if in_question_m is None else in_question_m
            revalue(tables, self._S)

    def allow_no_more_risk(self, reason: str | None) -> None:
        self.tables.caps["no_more_risk"] = code_of(reason)

    def _adopt_limits(self) -> None:
        """Load the limits in force, and note positions that exceed them because a default fell."""
        state, desk, held_m = self._state, self._limits.desk, self._suspense.believed_millions()
        Y = held_m * self._S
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
        """The M by which each currency is over its limit: positive if long, negative if short."""
        held = zip(self._limits.in_force.position.items(), Y.tolist()[1:], strict=True)
        return {code: y - math.copysign(limit, y) for (code, limit), y in held if abs(y) > limit}

    def forced_excess(self, code: str, held: float) -> float:
        """The M of a position that must be hedged: its excess, less any inherited part."""
        limit = self._limits.in_force.position[code]
        excess = held - math.copysign(limit, held) if abs(held) > limit else 0.0
        if (inherited := self._state.inherited.get(code, 0)) * excess <= 0:
            return excess
        beyond = float(held - inherited * self._S[self._index[code]])
        return min(excess, beyond, key=abs) if beyond * held > 0 else 0.0

    def report(self) -> bool:
        """Trip an alarm for each limit that is exceeded."""
        state, risk_limit_m = self._state, self._limits.in_force.risk
        follow_limits(self.tables)
        if not (state.inherited or self.tables.breached.any()):
            return False
        excess = self.excess(self.Y)
        # An inherited amount shrinks with the position, and ends once that is within its limit.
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
        risk_was_over = "risk_limit" in self._alarms.standing
        if risk_is_over := (risk := self.risk(self.Y)) > risk_limit_m:
            detail = f"the risk is {risk:,.3f} M, and its limit {risk_limit_m:,.3f} M"
            self._alarms.trip("risk_limit", None, detail, lingers=True)
        return risk_is_over and not risk_was_over
