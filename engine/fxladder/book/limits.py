"""The desk's limits, and how much more the book may take on within them."""

import math

import numpy as np
from numba import njit

from fxladder.book.complaints import Complaints
from fxladder.desk import Desk, legs
from fxladder.messages import LimitsInForce
from fxladder.model import kernel
from fxladder.model.parameters import BP, Floats

CLIPS_IN_A_LARGE_DEAL = 20
LARGE_DEALS_IN_A_POSITION = 5
RISK_LIMITS_IN_A_LOSS = 2


def limits_of(desk: Desk) -> LimitsInForce:
    """Those that the desk sets, and for the rest defaults in proportion to its deals."""
    given, prices = desk.limits, desk.opening_prices()
    large_deal = max(
        max(
            desk.sizes_of(name)[-1] * prices[desk.size_currency(name)] if pair.demand else 0,
            desk.clip_of(name) * prices.get(legs(name)[0], 0) * CLIPS_IN_A_LARGE_DEAL,
        )
        for name, pair in desk.pairs.items()
    )
    shared = given.position or LARGE_DEALS_IN_A_POSITION * large_deal
    position = {code: c.position_limit or shared for code, c in desk.currencies.items()}
    # One basis point at the least, or a desk of pegs would have limits of nothing.
    risk = given.risk or max(
        position[code] * max(c.volatility_bp, 1) * BP for code, c in desk.currencies.items()
    )
    return LimitsInForce(
        position=position,
        risk=risk,
        daily_loss=given.daily_loss or RISK_LIMITS_IN_A_LOSS * risk,
        largest_order=given.largest_order or large_deal,
        hedged_per_minute=given.hedged_per_minute or LARGE_DEALS_IN_A_POSITION * large_deal,
    )


class Exposure:
    """The position and risk limits."""

    def __init__(self, limits: LimitsInForce) -> None:
        self._codes = list(limits.position)
        self._position = np.array([math.inf, *limits.position.values()])
        self._risk = limits.risk

    def safe_deal(self, Sigma: Floats, Y: Floats) -> float:
        """A size within which no deal meets a limit, in M. It is below zero over a limit."""
        return _safe_deal(self._position, self._risk - kernel.risk(Sigma, Y), Sigma, Y)

    def headroom(self, Sigma: Floats, Y: Floats, receive: int, pay: int) -> tuple[float, str]:
        """The largest deal that goes no further over a limit, in M, and the limit that says so."""
        spare = max(self._risk**2 - kernel.risk(Sigma, Y) ** 2, 0.0)
        by_position, by_risk = _headroom(self._position, spare, Sigma, Y, receive, pay)
        if by_position <= by_risk:
            return by_position, "position_limit"
        return by_risk, "risk_limit"

    def excess(self, Y: Floats) -> dict[str, float]:
        """By how many M each currency is over its limit: above zero if long."""
        held = zip(self._codes, Y.tolist()[1:], self._position.tolist()[1:], strict=True)
        return {code: y - math.copysign(limit, y) for code, y, limit in held if abs(y) > limit}

    def report(self, Sigma: Floats, Y: Floats, complaints: Complaints) -> None:
        for code, excess in self.excess(Y).items():
            detail = f"{code} is {abs(excess):,.2f} M over its limit"
            complaints.trip("position_limit", code, detail, lingers=True)
        if (risk := kernel.risk(Sigma, Y)) > self._risk:
            detail = f"the risk is {risk:,.3f} M, and its limit {self._risk:,.3f} M"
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
