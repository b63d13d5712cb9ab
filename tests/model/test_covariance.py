import numpy as np
import pytest

from fxladder.desk.schema import Solver
from fxladder.model.covariance import CovarianceEstimate

SAMPLES_A_DAY = 86_400 / Solver().sample_s


def covariance(first, second, correlation):
    cross = first * second * correlation
    return np.array([[0, 0, 0], [0, first**2, cross], [0, cross, second**2]])


DESK = covariance(0.008, 0.007, 0.6)


def walk(Sigma, samples):
    steps = np.random.default_rng(1).multivariate_normal(np.zeros(3), Sigma, samples)
    return steps.cumsum(axis=0) / np.sqrt(SAMPLES_A_DAY)


def estimate(path, **settings):
    estimator = CovarianceEstimate(DESK, Solver(**settings))
    for log_prices in path:
        estimator.sample(log_prices)
    return estimator.volatilities_and_correlations()


def test_it_starts_as_the_desks():
    sigma, rho = estimate([])
    assert [*sigma, rho[1, 2]] == pytest.approx([0, 0.008, 0.007, 0.6])


def test_it_recovers_the_markets_covariance():
    path = walk(covariance(0.012, 0.005, -0.4), 20_000)
    sigma, rho = estimate(path, desk_weight=0, half_life_hours=60)
    assert sigma == pytest.approx([0, 0.012, 0.005], rel=0.04)
    assert rho[1, 2] == pytest.approx(-0.4, abs=0.04)


def test_neither_a_weekend_nor_the_jump_across_it_counts():
    friday, weekend = walk(DESK, 200), np.tile([0, np.nan, np.nan], (1440, 1))
    before, after = estimate(friday), estimate([*friday, *weekend, np.array([0, 0.05, -0.05])])
    np.testing.assert_array_equal(after[0], before[0])
    np.testing.assert_array_equal(after[1], before[1])


def test_a_silent_currency_keeps_its_volatility_while_the_others_move():
    sigma, _ = estimate(walk(4 * DESK, 2000) + np.array([0, 0, np.nan]), desk_weight=0)
    assert sigma[1] == pytest.approx(0.016, rel=0.1)
    assert sigma[2] == pytest.approx(0.007)


def test_it_is_pulled_toward_the_desks_by_desk_weight():
    path = walk(4 * DESK, 1000)
    seen, pulled = (estimate(path, desk_weight=weight)[0] for weight in (0, 0.25))
    assert pulled**2 == pytest.approx(0.25 * DESK.diagonal() + 0.75 * seen**2)


def test_volatility_is_clamped_on_both_sides():
    sigma, _ = estimate(walk(covariance(0.5, 0, 0), 2000), desk_weight=0)
    assert sigma == pytest.approx([0, 3 * 0.008, 0.5 * 0.007])


def test_it_stays_positive_semi_definite_whichever_rates_go_missing():
    random = np.random.default_rng(2)
    desk_Sigma = 5e-5 * (0.99 + 0.01 * np.eye(5))
    estimator = CovarianceEstimate(desk_Sigma, Solver(desk_weight=0, half_life_hours=0.1))
    for log_prices in random.multivariate_normal(np.zeros(5), desk_Sigma, 500).cumsum(axis=0):
        estimator.sample(np.where(random.random(5) < 0.3, np.nan, log_prices))
        assert np.linalg.eigvalsh(estimator.volatilities_and_correlations()[1]).min() > -1e-12


def test_the_caller_may_reuse_its_array():
    path, reused = walk(DESK, 100), np.empty(3)
    estimator = CovarianceEstimate(DESK, Solver())
    for reused[:] in path:
        estimator.sample(reused)
    np.testing.assert_array_equal(estimator.volatilities_and_correlations()[0], estimate(path)[0])
