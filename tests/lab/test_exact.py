import numpy as np
import pytest
from scipy.special import expit, wrightomega

import fxladder
from fxladder.desk import parse_desk
from fxladder.errors import UserError
from fxladder.lab.exact import solve_exact
from fxladder.lab.exact.grid import InventoryGrid
from fxladder.lab.exact.scheme import Scheme
from fxladder.lab.exact.sizing import runs_away
from fxladder.lab.exact.values import both_long_runs
from fxladder.model.parameters import BP, Model
from fxladder.model.policy import Policy
from tests.model.helpers import table_of
from tests.model.test_reference import THESIS, thesis_desk


def g2(eur=(), hedge=(), ask=(), **top):
    table = table_of("g2") | top
    table["currencies"]["EUR"].update(eur)
    table["pairs"]["EURUSD"]["hedge"].update(hedge)
    table["pairs"]["EURUSD"]["demand"]["tier1"]["ask"] = dict(ask)
    return parse_desk(table)


def lopsided(**top):
    return g2({"drift_bp": 60}, {"phi": 1.2}, {"alpha": -1, "per_day": 200}, **top)


def quiet_g3(cross_phi):
    table = table_of("g3")
    table["currencies"]["EUR"].update(volatility_bp=40)
    table["currencies"]["GBP"].update(volatility_bp=35, terminal_penalty_bp=0.01)
    table["pairs"]["EURGBP"]["hedge"]["phi"] = cross_phi
    return parse_desk(table)


def scheme_of(desk, extent_m, cell_m):
    solution = fxladder.solve(desk)
    policy = Policy(Model.of(desk), solution.A, solution.B)
    return Scheme(policy, desk.opening_prices(), InventoryGrid(len(desk.codes), extent_m, cell_m))


def long_run(desk, cell_m=None):
    return solve_exact(desk, cell_m, horizon=False)


@pytest.mark.parametrize(
    ("desk", "cell_m", "optimum", "policy"),
    [
        (g2(), None, 211_160, 211_070),
        (g2(risk_aversion=100), None, 140_230, 139_470),
        (g2({"volatility_bp": 240}), None, 113_930, 112_430),
        (parse_desk(table_of("g3")), 2, 417_540, 416_410),  # Twice its default cell, for speed.
    ],
    ids=["g2", "averse", "volatile", "g3"],
)
def test_the_values_match_the_reference(desk, cell_m, optimum, policy):
    exact = long_run(desk, cell_m)
    assert exact.optimum_per_day == pytest.approx(optimum, rel=0.003)
    assert exact.policy_per_day == pytest.approx(policy, rel=0.003)
    assert exact.optimum_per_day - exact.policy_per_day == pytest.approx(optimum - policy, rel=0.1)
    assert not exact.difference.pushes_prices


@pytest.mark.parametrize("row", THESIS, ids=lambda row: row["case"])
def test_the_optimal_strategy_matches_the_thesis(row):
    exact = long_run(thesis_desk(row), 1)
    bid_bp = exact.optimal.markups_bp["EURUSD"][0, 0, 0]
    flat_bp, long_bp = np.interp([0, 10], exact.axes["EUR"], bid_bp)
    rate = np.interp(10, exact.axes["EUR"], exact.optimal.hedge_rates["EURUSD"])
    assert flat_bp == pytest.approx(float(row["hjb_flat_bp"]), rel=0.02)
    assert long_bp - flat_bp == pytest.approx(float(row["hjb_skew_bp"]), rel=0.02)
    assert rate == pytest.approx(float(row["hjb_hedge"]), rel=0.02)


def test_our_strategy_on_the_grid_is_what_the_desk_quotes():
    desk = lopsided(sizes_in="base")
    exact = long_run(desk, 1)
    at, quote = list(exact.axes["EUR"]).index(-12), fxladder.quote(desk, {"EUR": -12})
    assert list(exact.policy.markups_bp["EURUSD"][0, 1, :, at]) == pytest.approx(
        quote.markups_bp["EURUSD"]["tier1"]["ask"]
    )
    assert exact.policy.hedge_rates["EURUSD"][at] == quote.hedge_rates["EURUSD"] != 0
    assert exact.policy.density.sum() == pytest.approx(1)
    assert exact.optimum_per_day > exact.policy_per_day


def test_finer_cells_agree_within_the_stated_error_whether_or_not_they_divide_the_sizes():
    coarse, odd, fine = (long_run(lopsided(), cell_m) for cell_m in (1, 0.7, 0.25))
    assert fine.grid_error_per_day < coarse.grid_error_per_day / 4
    for exact in (coarse, odd):
        assert abs(exact.optimum_per_day - fine.optimum_per_day) < exact.grid_error_per_day
        assert abs(exact.policy_per_day - fine.policy_per_day) < exact.grid_error_per_day


@pytest.mark.parametrize("volatility_bp", [80, 20])
def test_a_grid_twice_as_wide_changes_nothing(volatility_bp):
    desk = g2({"volatility_bp": volatility_bp})
    extent_m = long_run(desk).axes["EUR"][-1]
    narrow, wide = (
        [run.objective for run in both_long_runs(s, s.ours(s.policy))]
        for s in (scheme_of(desk, n * extent_m, 1) for n in (1, 2))
    )
    assert narrow == pytest.approx(wide, rel=2e-4)


def test_the_scheme_is_monotone_and_approaches_every_term_of_the_equation():
    table = table_of("g3") | {"sizes": [1, 1.3, 2, 3, 5], "sizes_in": "base"}
    # Far from real, so that every term is large enough to be missed.
    table["currencies"]["EUR"].update(volatility_bp=9000, drift_bp=1000, impact_bp=100)
    table["currencies"]["GBP"].update(volatility_bp=8000, drift_bp=-900, impact_bp=60)
    for pair in table["pairs"].values():
        pair["hedge"].update(psi_bp=100, eta_bp=500, phi=0.7)
        for tier in pair["demand"].values():
            tier.update(per_day=50, beta_per_bp=0.001, ask={"per_day": 20})
    desk = parse_desk(table | {"risk_aversion": 0.01, "horizon_days": 1})
    scheme = scheme_of(desk, 60, 1)
    model, grid, A, B = scheme.model, scheme.grid, scheme.policy.A, scheme.policy.B
    theta = -grid.quadratic(A) - grid.Y @ B
    chain = scheme.chain(scheme.best(theta))
    jumps = [*chain.hedges.items(), *chain.others.items()]
    assert min(rate.min() for _, rate in jumps) >= 0

    y, c, unit = np.array([0, 50, -40]), model.costs, np.eye(3)
    g = -(2 * A @ y + B)
    p = (unit[c.base] - unit[c.quote]) @ (g + model.k * y * (1 + g))
    xi = ((np.abs(p) - c.psi).clip(0) / (c.eta * (1 + c.phi))) ** (1 / c.phi)
    terms = [y @ model.mu, y @ (model.mu * g), -model.gamma / 2 * y @ model.Sigma @ y]
    terms += [-y @ (model.Sigma * A) @ y, (c.phi * c.eta * xi ** (1 + c.phi)).sum(), 0]
    for f in model.flows.values():
        z, e = f.z(desk.opening_prices()), unit[f.base] - unit[f.quote]
        cost = z * (e @ A @ e) - np.array([[e @ g], [-e @ g]])
        terms[-1] += (z * f.lam * wrightomega(-1 - f.alpha - f.beta * cost) / f.beta).sum()
    found = chain.reward + sum(rate * grid.rise(theta, offset) for offset, rate in jumps)
    at = np.abs(grid.Y - y).sum(axis=1).argmin()
    assert found[at] == pytest.approx(sum(terms), abs=np.abs(terms).min() / 20)


def test_the_reference_may_be_the_base_of_the_pair():
    table = table_of("g2") | {"reference": "EUR"}
    table["currencies"] = {"USD": table["currencies"]["EUR"] | {"drift_bp": 60}}
    table["pairs"]["EURUSD"]["demand"]["tier1"]["bid"] = {"alpha": -1}
    turned = long_run(parse_desk(table), 1)
    usual = long_run(g2({"drift_bp": 60}, ask={"alpha": -1}), 1)
    assert turned.optimum_per_day == pytest.approx(usual.optimum_per_day)
    assert turned.policy_per_day == pytest.approx(usual.policy_per_day)


def test_the_charge_for_risk_is_what_the_optimum_loses_to_gamma():
    best = long_run(g2()).optimal
    less, more = (long_run(g2(risk_aversion=gamma)).optimum_per_day for gamma in (19, 21))
    charge = best.profit_per_day - best.objective_per_day
    assert charge == pytest.approx(20 * (less - more) / 2, rel=0.005)  # The envelope theorem.


def test_profit_has_the_mean_and_variance_that_its_generating_function_gives():
    table = table_of("g2") | {"sizes": [1, 2, 3, 4, 5]}
    del table["pairs"]["EURUSD"]["hedge"]
    desk = parse_desk(table)
    exact, f = long_run(desk, 1), Model.of(desk).flows["EURUSD"]
    y, delta = exact.axes["EUR"], np.nan_to_num(exact.policy.markups_bp["EURUSD"], nan=1e3) * BP

    def growth(s):
        """ln E[exp(s × profit)] a day: the top eigenvalue of the tilted generator."""
        Q = np.diag((s * 80 * BP * y) ** 2 / 2)
        for flow in np.ndindex(f.lam.shape):
            rate, z = f.lam[flow] * expit(-f.alpha[flow] - f.beta[flow] * delta[flow]), flow[2] + 1
            jump = np.eye(len(y), k=-z if flow[1] else z)
            Q += (rate * np.exp(s * z * delta[flow]))[:, None] * jump - np.diag(rate)
        return np.linalg.eigvals(Q).real.max()

    up, down = growth(1), growth(-1)
    assert exact.policy.profit_per_day == pytest.approx(1e6 * (up - down) / 2, rel=1e-4)
    assert exact.policy.profit_std_per_day == pytest.approx(1e6 * np.sqrt(up + down), rel=1e-4)


def test_a_long_horizon_adds_only_the_advantage_of_starting_flat():
    short, long = (solve_exact(g2(horizon_days=days), 1) for days in (0.05, 0.2))
    assert short.horizon_optimum_per_day > short.horizon_policy_per_day > short.optimum_per_day
    assert (long.horizon_optimum_per_day - long.optimum_per_day) * 0.2 == pytest.approx(
        (short.horizon_optimum_per_day - short.optimum_per_day) * 0.05, rel=0.05
    )


def test_over_an_instant_each_deal_costs_its_terminal_penalty():
    desk = g2({"terminal_penalty_bp": 0.02}, horizon_days=1e-6)
    exact, f = solve_exact(desk, 1), Model.of(desk).flows["EURUSD"]
    H = wrightomega(-1 - f.alpha - f.beta * f.sizes * 0.02 * BP) / f.beta
    values = [exact.horizon_optimum_per_day, exact.horizon_policy_per_day]
    assert values == pytest.approx([1e6 * (f.sizes * f.lam * H).sum()] * 2, rel=0.002)


@pytest.mark.parametrize(
    ("desk", "expected"),
    [
        (g2(risk_aversion=2), False),  # The edge is k/2 = √(ηγσ²/2), at γ = 1.95.
        (g2(risk_aversion=1.9), True),
        (g2(risk_aversion=1, horizon_days=0.001), False),
        (g2({"terminal_penalty_bp": 0.003}, risk_aversion=1), False),
        (g2(hedge={"phi": 0.6}), True),
        (g2({"impact_bp": 0}, {"phi": 0.6}), False),
        (parse_desk(table_of("g3")), False),
        (parse_desk(table_of("g3") | {"risk_aversion": 1}), True),
        (quiet_g3(cross_phi=1), False),
        (quiet_g3(cross_phi=0.6), True),  # No pair runs away alone.
    ],
)
def test_impact_runs_away_where_it_outweighs_risk_and_costs(desk, expected):
    assert runs_away(Model.of(desk)) is expected


@pytest.mark.parametrize("desk", [g2({"volatility_bp": 0}), g2(risk_aversion=0.01)])
def test_a_desk_whose_inventory_never_settles_is_refused(desk):
    with pytest.raises(UserError, match="ill-posed"):
        long_run(desk)
