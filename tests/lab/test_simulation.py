import math

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import expit

from fxladder import UserError, compare, load_desk, simulate, solve, solve_exact
from fxladder.desk.load import parse_desk
from fxladder.lab.simulation import loop, market, paths
from fxladder.lab.simulation.statistics import Totals, summarise
from fxladder.model.covariance import SECONDS_PER_DAY
from fxladder.model.parameters import BP, Model
from fxladder.model.policy import Policy
from tests.model.helpers import REFERENCE, table_of

G2, G5 = load_desk(REFERENCE / "g2.toml"), load_desk(REFERENCE / "g5.toml")


def hedging(name, **hedge):
    table = table_of(name)
    for pair in table["pairs"].values():
        pair["hedge"] |= hedge
    return parse_desk(table)


def left_alone(desk, eur, seconds):
    """EUR inventory after one step with no clients and no price noise, and the sums."""
    model, Y = Model.of(desk), np.array([0.0, eur])
    flows = market.flows_of(desk, model)
    dealer = market.dealer_of(desk, model, flows, solve(desk), "portfolio")
    chance = loop.RandomDraws(
        np.empty(0), np.empty(0, dtype=np.int64), np.empty(0), np.ones((1, 2))
    )
    sums = loop.Sums(*(each[0] for each in Totals.zeros(desk, 1)))
    loop.run(flows, dealer, chance, seconds / SECONDS_PER_DAY, Y, sums, np.empty((0, 2)))
    return Y[1], sums


def test_the_papers_desk_gives_the_expected_values():
    run = simulate(G5)
    assert run.objective_per_day == pytest.approx(851_000, rel=0.015)
    parts = run.fees_per_day, run.hedge_cost_per_day, run.impact_cost_per_day
    assert parts == pytest.approx((1_064_000, 50_000, 30_000), rel=0.04)
    assert run.risk_penalty_per_day == pytest.approx(133_000, rel=0.02)
    assert run.volume_by_tier == pytest.approx({"tier1": 17_300, "tier2": 10_800}, rel=0.02)
    assert run.internalisation == pytest.approx(0.91, abs=0.005)
    _, deviations, times_s = zip(*run.inventory.values(), strict=True)
    assert deviations == pytest.approx((10.5, 8.6, 9.8, 10.6), rel=0.03)
    assert (*times_s, run.risk.decorrelation_s) == pytest.approx((170, 260, 420, 215, 65), rel=0.1)
    assert sum(run.profit_by_currency.values()) == pytest.approx(run.profit_per_day)


def test_it_agrees_with_the_exact_value_of_the_policy():
    run = simulate(G2, 1e7)
    error = run.standard_errors["objective_per_day"]
    assert abs(run.objective_per_day - solve_exact(G2).policy_per_day) < 3 * error < 5_000


def test_short_runs_are_unbiased_and_scatter_as_their_standard_errors_say():
    # A path here is shorter than inventory takes to settle, so a flat start would show.
    runs = [simulate(G2, 1e4, seed) for seed in range(24)]
    penalties = np.array([run.risk_penalty_per_day for run in runs])
    errors = np.array([run.standard_errors["risk_penalty_per_day"] for run in runs])
    assert 0.65 < penalties.std(ddof=1) / errors.mean() < 1.45
    long_run = simulate(G2, 3e6).risk_penalty_per_day
    assert abs(penalties.mean() - long_run) < 3 * errors.mean() / math.sqrt(len(runs))


def test_a_seed_gives_the_same_result_on_any_number_of_cores(monkeypatch):
    def on(cores, seed):
        monkeypatch.setattr(paths.os, "cpu_count", lambda: cores)
        return simulate(G2, 1e5, seed)

    assert on(1, seed=5) == on(7, seed=5) != on(7, seed=6)


def test_every_simpler_policy_loses_and_shared_chance_sharpens_the_comparison():
    results = compare(load_desk(REFERENCE / "g3.toml"), 6e5)
    ours, refined = results.pop("portfolio").simulation, results.pop("refined")
    assert refined.difference_per_day > -3 * refined.standard_error
    for each in results.values():
        assert each.difference_per_day < -3 * each.standard_error
    assert results["no_hedging"].standard_error < ours.standard_errors["objective_per_day"]
    assert results["no_hedging"].simulation.internalisation == 1
    assert results["separate_books"].simulation.hedged_by_pair["EURGBP"] == 0


def test_one_currency_is_its_own_separate_book():
    separate = simulate(G2, 1e4, policy="separate_books")
    assert separate.objective_per_day == pytest.approx(simulate(G2, 1e4).objective_per_day)


def test_hedging_follows_its_differential_equation():
    table = table_of("g2")
    table["currencies"]["EUR"]["impact_bp"] = 0
    desk = parse_desk(table)
    A, costs = solve(desk).A[1, 1], Model.of(desk).costs
    psi, eta = costs.psi[0], costs.eta[0]
    edge, left = psi / (2 * A), math.exp(-A / eta * 120 / SECONDS_PER_DAY)
    eur, sums = left_alone(desk, edge + 30, 120)
    assert eur - edge == pytest.approx(30 * left, rel=0.01)
    cost = psi * 30 * (1 - left) + A / 2 * 30**2 * (1 - left**2)
    assert sums.hedge_cost[0] == pytest.approx(cost, rel=0.01)


@pytest.mark.parametrize("phi", [0.05, 0.5, 1])
def test_instant_hedging_stops_at_the_edge_of_the_zone(phi):
    desk = hedging("g2", eta_bp=1e-12, phi=phi)
    solution = solve(desk)
    edge, _ = Policy(Model.of(desk), solution.A, solution.B).hedging_starts("EUR", 1)
    eur, sums = left_alone(desk, 100, 10)
    assert edge - 1e-3 < eur < edge + 0.01
    assert sums.hedged_volume[0] == pytest.approx(100 - edge, rel=1e-3)


@pytest.mark.parametrize("hedge", [{}, {"eta_bp": 1e-12}, {"eta_bp": 1e-12, "phi": 3}])
def test_shorter_hedging_steps_change_nothing(hedge, monkeypatch):
    desk = hedging("g3", **hedge)
    coarse = simulate(desk, 2e4)
    monkeypatch.setattr(market, "STEP_SHARE", market.STEP_SHARE / 4)
    fine = simulate(desk, 2e4)
    assert coarse.hedged_volume == pytest.approx(fine.hedged_volume, rel=0.005)
    assert coarse.objective_per_day == pytest.approx(fine.objective_per_day, rel=0.005)


def test_a_general_desk_deals_and_drifts_as_its_file_says(monkeypatch):
    monkeypatch.setattr(paths, "MAX_WARM_UP_EVENTS", 100)  # Nothing below needs it settled.
    desk = load_desk(REFERENCE / "general.toml")
    model, prices = Model.of(desk), desk.opening_prices()
    # Without skew the markups never move, so the volume is known.
    run = simulate(desk, 3e5, policy="no_skew")
    policy = Policy(model, solve(desk).A, solve(desk).B)
    for pair, f in model.flows.items():
        delta = policy.markups(pair, np.zeros(len(desk.codes)), prices)
        deals, z = f.lam * expit(-f.alpha - f.beta * delta), f.z(prices)
        error = math.sqrt((deals * z**2).sum() * SECONDS_PER_DAY / run.seconds)
        assert run.volume_by_pair[pair] == pytest.approx((deals * z).sum(), abs=4 * error)
    drift = sum(c.drift_bp * BP * run.inventory[code].mean for code, c in desk.currencies.items())
    assert run.drift_per_day == pytest.approx(1e6 * drift, rel=0.02)
    assert drift != 0


def test_samples_are_bounded_and_a_short_warm_up_is_owned_up_to(monkeypatch):
    assert simulate(G2, 1e4).settled
    monkeypatch.setattr(paths, "MAX_SAMPLES", 1280)
    monkeypatch.setattr(paths, "MAX_WARM_UP_EVENTS", 10)
    run = simulate(G2, 1e5)
    assert (run.paths.shape, run.settled) == ((64, 10, 2), False)


def test_an_interrupt_ends_a_long_run():
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulate(G5, 1e9, progress=interrupt)


def test_an_unknown_policy_is_refused():
    with pytest.raises(UserError, match="one of portfolio, paper, refined, separate_books"):
        simulate(G2, policy="best")


def test_statistics_find_a_known_decorrelation_time_and_survive_an_idle_desk():
    Y = np.zeros((4, 20_000, 2))
    idle = summarise(G2, 1e5, Totals.zeros(G2, 4), Y, step_s=2)
    assert (idle.internalisation, idle.risk.decorrelation_s) == (None, None)
    noise = np.random.default_rng(0).standard_normal(Y.shape[:2])
    Y[..., 1] = lfilter([1], [1, -math.exp(-1 / 5.5)], noise)
    run = summarise(G2, 1e5, Totals.zeros(G2, 4), Y, step_s=2)
    assert run.inventory["EUR"].decorrelation_s == pytest.approx(11, rel=0.05)
    assert run.risk.decorrelation_s == pytest.approx(5.5, rel=0.05)
