import gc
import tracemalloc
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from msgspec.structs import replace
from scipy.linalg import inv, sqrtm

from fxladder import DeskError, solve
from fxladder.desk import parse_desk
from tests.model import oracle
from tests.model.helpers import assert_coefficients, table_of
from tests.strategies import desks


def settled(desk):
    """The closed form, which leaves out drift and the Σ⊙A term."""
    root, Sigma = sqrtm(oracle.liquidity(desk)[1:, 1:]), oracle.covariance(desk)[1:, 1:]
    return np.sqrt(desk.risk_aversion) / 2 * inv(root) @ sqrtm(root @ Sigma @ root) @ inv(root)


def test_the_whole_path_is_right_under_changing_drift_a_full_penalty_and_lopsided_flows():
    desk = parse_desk(table_of("general"))
    random = np.random.default_rng(1)
    mu, root = np.append(0, random.normal(0, 2e-3, 5)), random.normal(0, 1e-3, (6, 6))
    root[0] = 0
    kappa = root @ root.T

    def drift(t):
        return mu * np.cos(2 * t / desk.horizon_days)

    times = desk.horizon_days * np.array([1, 0.99, 0.7, 0.3, 0])
    solution = solve(desk, drift=drift, terminal=kappa)
    for t, expected in zip(times, oracle.riccati(desk, times, drift, kappa), strict=True):
        assert_coefficients(solution.at(t), expected)


@pytest.mark.parametrize("penalty", [0, 1])
def test_the_whole_path_is_right_under_a_sudden_drift_and_a_penalty_far_above_a(penalty):
    desk = parse_desk(table_of("g3"))
    kappa = np.diag([0, penalty, 0])

    def drift(t):
        return np.array([0, 2e-3, -1e-3]) * (t < 0.0123)

    times = [0.05, 0.05 - 1e-8, 0.0499, 0.04, 0.0124, 0.0122, 0.01, 0]
    solution = solve(desk, drift=drift, terminal=kappa)
    with np.errstate(all="ignore"):  # The oracle's first trial steps overflow.
        path = oracle.riccati(desk, times, drift, kappa)
    for t, expected in zip(times, path, strict=True):
        assert_coefficients(solution.at(t), expected)


@settings(max_examples=15)
@given(desks())
def test_any_desk_solves_as_it_does_flow_by_flow(desk):
    desk = replace(desk, horizon_days=0.003)
    mu, kappa = oracle.vector(desk, "drift_bp"), np.diag(oracle.vector(desk, "terminal_penalty_bp"))
    [expected] = oracle.riccati(desk, [0], lambda t: mu, kappa)
    assert_coefficients(solve(desk).at(0), expected)


@given(desks())
def test_a_is_symmetric_positive_definite_and_zero_for_the_reference(desk):
    solution = solve(desk)
    assert (solution.A == solution.A.T).all()
    assert np.linalg.eigvalsh(solution.A[1:, 1:]).min() > 0
    assert np.abs([*solution.A[0], solution.B[0]]).max() < 1e-18


@pytest.mark.parametrize("horizon_days", [0.05, 366])
def test_a_settles_at_the_closed_form_and_stays_there(horizon_days):
    desk = parse_desk(table_of("g5") | {"horizon_days": horizon_days})
    expected = settled(desk)
    np.testing.assert_allclose(solve(desk).A[1:, 1:], expected, rtol=0, atol=1e-6 * expected.max())


def test_currencies_that_deal_only_with_each_other_solve_over_a_year():
    table = table_of("g3") | {"horizon_days": 366}
    del table["pairs"]["EURUSD"]["demand"], table["pairs"]["GBPUSD"]["demand"]
    solution = solve(parse_desk(table))
    # No client takes their sum away, so its cost grows with the time left, but for the Σ⊙A term.
    assert solution.A.sum() == pytest.approx(2 * solution.at(183)[0].sum(), rel=0.01)


def thirty_currencies(horizon_days):
    codes = ["".join(letters) for letters in product("ABCD", repeat=3)][:29]
    table = table_of("g2")
    table |= {
        "horizon_days": horizon_days,
        "currencies": {code: {"volatility_bp": 50 + 2 * n} for n, code in enumerate(codes)},
        "correlations": {a + b: 0.4 for a, b in combinations(codes, 2)},
        "pairs": {code + "USD": table["pairs"]["EURUSD"] for code in codes},
        "simulation": {},
    }
    return parse_desk(table)


@pytest.mark.parametrize(("horizon_days", "penalty"), [(1, 0), (366, 0), (366, 1)])
def test_thirty_currencies_solve_in_few_steps(horizon_days, penalty, monkeypatch):
    monkeypatch.setattr("fxladder.model.riccati.MAX_STEPS", 1000)
    desk = thirty_currencies(horizon_days)
    A, expected = solve(desk, terminal=np.diag([0] + 29 * [penalty])).A, settled(desk)
    np.testing.assert_allclose(A[1:, 1:], expected, rtol=0, atol=1e-6 * expected.max())


def test_a_solver_that_runs_all_day_keeps_little_memory_from_each_solve():
    desk = thirty_currencies(1e-4)
    solve(desk)  # The first one imports.
    tracemalloc.start()
    solve(desk).at(5e-5)
    gc.collect()
    kept_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept_bytes < 100_000


def test_a_few_days_of_drift_in_a_year_are_not_passed_over():
    desk, mu = parse_desk(table_of("g3") | {"horizon_days": 366}), np.array([0, 0.1, -0.05])
    solution = solve(desk, drift=lambda t: mu * (100 < t < 104))
    assert_coefficients(solution.at(102), solve(desk, drift=lambda t: mu).at(102))
    assert_coefficients(solution.at(0), solve(desk).at(0))


def test_the_path_starts_exactly_at_the_penalty_and_repeats_to_the_last_bit():
    desk, kappa = parse_desk(table_of("g3")), np.diag([0, 1e-5, 3e-5])
    first, second = solve(desk, terminal=kappa), solve(desk, terminal=kappa)
    np.testing.assert_equal(first.at(desk.horizon_days), (kappa, np.zeros(3)))
    np.testing.assert_equal(first.at(0), second.at(0))


@pytest.mark.parametrize(
    "options",
    [{"terminal": [[1e-6]]}, {"terminal": np.full((2, 2), np.nan)}, {"drift": lambda t: [1e-4]}],
)
def test_a_drift_or_penalty_of_the_wrong_shape_or_not_finite_is_refused(options):
    with pytest.raises(ValueError, match="must be finite numbers of shape"):
        solve(parse_desk(table_of("g2")), **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("reward", [1e-4, 1e300])
def test_a_terminal_reward_that_has_no_solution_is_refused(reward):
    with pytest.raises(DeskError, match="blows up"):
        solve(parse_desk(table_of("g2")), terminal=np.diag([0, -reward]))


def test_a_solution_that_takes_too_many_steps_is_given_up(monkeypatch):
    monkeypatch.setattr("fxladder.model.riccati.MAX_STEPS", 2)
    with pytest.raises(DeskError, match="could not be solved"):
        solve(parse_desk(table_of("g2")))


@pytest.mark.parametrize("t_days", [-0.01, 0.06, np.nan])
def test_the_solution_is_not_extrapolated(t_days):
    with pytest.raises(ValueError, match="t must be between"):
        solve(parse_desk(table_of("g2"))).at(t_days)


def test_a_solution_does_not_call_its_drift_again():
    desk, mu = parse_desk(table_of("g2")), np.array([0, 2e-3])
    expected = solve(desk, drift=lambda t: mu).at(0.01)
    solution = solve(desk, drift=lambda t: mu)
    mu *= -1
    np.testing.assert_equal(solution.at(0.01), expected)
