"""The model written out flow by flow in plain scipy. It shares no code with `fxladder.model`."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import wrightomega

BP = 1e-4


class Flow(NamedTuple):
    pair: str
    tier: str
    side: str
    rung: int
    e: np.ndarray
    z: float
    lam: float
    alpha: float
    beta: float


def vector(desk, key):
    return np.array([0, *(getattr(c, key) for c in desk.currencies.values())]) * BP


def covariance(desk):
    sigma = np.diag(vector(desk, "volatility_bp"))
    return sigma @ desk.correlation_matrix() @ sigma


def direction(desk, pair):
    return np.array([float(code == pair[:3]) - (code == pair[3:]) for code in desk.codes])


def flows(desk):
    for name, pair in desk.pairs.items():
        price = desk.opening_prices()[name[:3]] if desk.sizes_in == "base" else 1
        for tier, demand in pair.demand.items():
            for side, sign in (("bid", 1), ("ask", -1)):
                for rung, size in enumerate(pair.sizes or desk.sizes):
                    values = (demand.of(side, key) for key in ("per_day", "alpha", "beta_per_bp"))
                    lam, alpha, beta = (v[rung] if isinstance(v, list) else v for v in values)
                    e = sign * direction(desk, name)
                    yield Flow(name, tier, side, rung, e, size * price, lam, alpha, beta / BP)


def slopes(flow):
    """α₁ and α₂."""
    omega = wrightomega(-1 - flow.alpha)
    return -omega / (1 + omega), flow.beta * omega / (1 + omega) ** 3


def liquidity(desk):
    """M."""
    return sum(f.z * f.lam * slopes(f)[1] * np.outer(f.e, f.e) for f in flows(desk))


def riccati(desk, times, drift, kappa):
    """A and B at each of `times`, which must descend."""
    d, Sigma, M = len(desk.codes), covariance(desk), liquidity(desk)
    terms = [(f, *slopes(f)) for f in flows(desk)]

    def derivative(t, state):
        A, B, mu = state[: d * d].reshape(d, d), state[d * d :], drift(t)
        D = np.diag(mu)
        dA = 2 * A @ M @ A - Sigma * A - (D @ A + A @ D) - desk.risk_aversion / 2 * Sigma
        pull = sum(
            f.z * f.lam * (a1 + a2 * (f.z * f.e @ A @ f.e + f.e @ B)) * f.e for f, a1, a2 in terms
        )
        return np.append(dA, mu - D @ B + 2 * A @ pull)

    span, final = (desk.horizon_days, 0), np.append(kappa, np.zeros(d))
    path = solve_ivp(derivative, span, final, "DOP853", times, rtol=1e-10, atol=1e-17)
    return [(state[: d * d].reshape(d, d), state[d * d :]) for state in path.y.T]


def markup_bp(flow, A, B, Y):
    g = -(2 * A @ Y + B)
    p = flow.z * flow.e @ A @ flow.e - flow.e @ g
    return (p + (1 + wrightomega(-1 - flow.alpha - flow.beta * p)) / flow.beta) / BP


def hedge_rate(desk, pair, A, B, Y):
    hedge, e, g = desk.pairs[pair].hedge, direction(desk, pair), -(2 * A @ Y + B)
    p = e @ (g + vector(desk, "impact_bp") * Y * (1 + g))
    excess = np.maximum(abs(p) - hedge.psi_bp * BP, 0)
    with np.errstate(over="ignore"):
        xi = np.sign(p) * (excess / (hedge.eta_bp * BP * (1 + hedge.phi))) ** (1 / hedge.phi)
    return xi if np.sign(xi) * (e @ g) > 0 else 0.0
