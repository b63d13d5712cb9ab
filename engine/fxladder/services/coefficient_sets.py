"""What the solver publishes."""

import itertools
import math
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from fxladder.desk import Desk
from fxladder.messages import Coefficients
from fxladder.model.covariance import SECONDS_PER_DAY, CovarianceEstimate
from fxladder.model.parameters import BP
from fxladder.model.riccati import Solution


def coefficients(
    desk: Desk, solution: Solution, now_us: int, t_days: float = 0, valid_us: int | None = None
) -> Coefficients:
    A, B = solution.at(t_days)
    return Coefficients(
        id=f"{'desk' if valid_us is None else 'live'}-{now_us}",
        ts_us=now_us,
        currencies=solution.currencies,
        A=A.tolist(),
        B=B.tolist(),
        desk=desk,
        valid_until_us=None if valid_us is None else now_us + valid_us,
    )


def days_to_close(desk: Desk, now_us: int) -> float:
    """Until the desk's next closing time; infinite if it has none."""
    if desk.solver.closing_time is None:
        return math.inf
    zone, closing = ZoneInfo(desk.solver.timezone), time.fromisoformat(desk.solver.closing_time)
    today = datetime.fromtimestamp(now_us / 1e6, UTC).astimezone(zone).date()
    closes = (datetime.combine(today + timedelta(days), closing, zone) for days in (0, 1))
    waits_s = (close.timestamp() - now_us / 1e6 for close in closes)
    return next(wait_s for wait_s in waits_s if wait_s > 0) / SECONDS_PER_DAY


def followed_desk(desk: Desk, estimate: CovarianceEstimate, prices: dict[str, float]) -> Desk:
    """The desk with the market's covariance, and its sizes valued at the market's prices."""
    sigma, rho = estimate.volatilities_and_correlations()
    numbered = list(enumerate(desk.currencies, start=1))
    prices = desk.opening_prices() | prices
    start = {code + desk.reference: prices[code] for code in desk.currencies if code in prices}
    return replace(
        desk,
        currencies={
            code: replace(desk.currencies[code], volatility_bp=float(sigma[i] / BP))
            for i, code in numbered
        },
        correlations={
            a + b: float(rho[i, j]) for (i, a), (j, b) in itertools.combinations(numbered, 2)
        },
        simulation=replace(desk.simulation, start=start),
    )
