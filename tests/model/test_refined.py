"""The refined policy against its reference values and the exact optimum, and its fallbacks."""

import json

import numpy as np
import pytest
from msgspec.structs import replace

import fxladder
from fxladder.desk import parse_desk
from fxladder.lab.figures.shortfall import shortfall
from fxladder.model import kernel, refined
from fxladder.model.parameters import Model
from tests.model.helpers import REFERENCE, assert_coefficients, every_markup, table_of


def refined_desk(table, **solver):
    return parse_desk(table | {"solver": {"policy": "refined", **solver}})


@pytest.mark.parametrize("name", ["g2-thin", "g3-lopsided"])
def test_the_closure_markups_and_hedge_rates_match_the_reference(name):
    expected, desk = (
        json.loads((REFERENCE / f"{name}.json").read_text()),
        refined_desk(table_of(name)),
    )
    solution = fxladder.solve(desk)
    assert_coefficients(
        (solution.refinement.A, solution.refinement.B), (expected["A"], expected["B"])
    )
    assert np.array_equal(solution.A, fxladder.solve(parse_desk(table_of(name))).A)
    for case in expected["cases"]:
        quote = fxladder.quote(desk, case["inventory"], solution)
        markups = every_markup(case["markups_bp"])
        assert every_markup(quote.markups_bp) == pytest.approx(markups, rel=0, abs=1e-5)
        assert quote.hedge_rates == pytest.approx(case["hedge_rates"], rel=1e-4, abs=0)


def test_on_thin_flow_it_closes_the_gap_to_the_exact_optimum():
    _, optimum, paper, ours = shortfall(parse_desk(table_of("g2-thin")))
    assert optimum == pytest.approx(15_155, rel=0.005)
    assert paper == pytest.approx(17.66, abs=0.4)
    assert -0.2 < ours < 0.44


def test_a_comparison_shows_the_other_policy_whichever_the_desk_names():
    table = table_of("g2-thin")
    gain = fxladder.compare(parse_desk(table), 2e6)["refined"]
    loss = fxladder.compare(refined_desk(table), 2e6)["paper"]
    assert gain.difference_per_day == pytest.approx(-loss.difference_per_day)
    assert gain.difference_per_day == pytest.approx(2670, abs=3 * gain.standard_error)
    assert gain.difference_per_day > 3 * gain.standard_error


def test_the_exact_and_simulated_objectives_are_net_of_what_informed_clients_know():
    table = table_of("g2")
    for demand in table["pairs"]["EURUSD"]["demand"].values():
        demand["zeta_bp"] = 0.1
    exact = fxladder.solve_exact(desk := parse_desk(table), horizon=False)
    assert exact.policy_per_day == pytest.approx(132_000, abs=1000)
    flat = exact.policy.markups_bp["EURUSD"][0, 0, 0, len(exact.axes["EUR"]) // 2]
    assert flat == pytest.approx(fxladder.quote(desk, {}).markups_bp["EURUSD"]["tier1"]["bid"][0])
    run = fxladder.simulate(desk, 2e6)
    error = run.standard_errors["objective_per_day"]
    assert run.objective_per_day == pytest.approx(exact.policy_per_day, abs=4 * error)


@pytest.mark.parametrize("s", [-30.0, -10.0, -0.3, 0.0, 4.2, 9.99, 25.0])
def test_a_line_that_is_the_parabola_gives_the_papers_policy_inside_its_nodes_and_beyond(s):
    a, nodes, none = 2e-6, np.linspace(-10, 10, 2001)[None], np.zeros((0, 0))
    line, paper = (
        kernel.ValueFunction(none, np.zeros(0), *x) for x in ((nodes, -a * nodes**2), (none, none))
    )
    eg = -2 * a * s
    for sigma in (1, -1):
        costs = [kernel.deal_cost(theta, 0, a, eg, sigma, 5.0) for theta in (line, paper)]
        assert costs[0] == pytest.approx(costs[1], abs=0.02 * a)
    assert kernel.marginal_value(line, 0, a, eg) == pytest.approx(eg, abs=0.02 * a)


def test_a_desk_with_a_closing_time_keeps_the_papers_policy_and_says_why():
    table = table_of("g2")
    table["currencies"]["EUR"]["terminal_penalty_bp"] = 0.1
    desk = refined_desk(table, closing_time="17:00")
    solution = fxladder.solve(desk)
    assert (solution.refinement, "closing time" in solution.fallback) == (None, True)
    paper = replace(desk, solver=replace(desk.solver, policy="paper"))
    assert fxladder.quote(desk, {"EUR": 20}) == fxladder.quote(paper, {"EUR": 20})


@pytest.mark.parametrize(
    ("limit", "reason"),
    [
        ("closure.MAX_ROUNDS", "closure has not settled"),
        ("lines.MAX_STEPS", "line has not settled"),
    ],
)
def test_an_iteration_that_does_not_settle_falls_back(monkeypatch, limit, reason):
    monkeypatch.setattr(f"fxladder.model.refined.{limit}", 1)
    assert reason in fxladder.solve(refined_desk(table_of("g2-thin"))).fallback


def test_a_desk_with_no_volatility_falls_back():
    table = table_of("g2")
    table["currencies"]["EUR"]["volatility_bp"] = 0
    assert fxladder.solve(refined_desk(table)).fallback == "the desk has no volatility"


@pytest.mark.parametrize(
    ("name", "gains"), [("g2", False), ("g5", False), ("g2-thin", True), ("g3-lopsided", True)]
)
def test_the_quick_guess_tells_the_desks_on_which_the_paper_is_well_short(name, gains):
    desk = parse_desk(table_of(name))
    assert refined.would_gain(desk, Model.of(desk)) == gains


def test_a_horizon_too_short_for_the_papers_skew_to_build_up_falls_back():
    desk = refined_desk(table_of("g2") | {"horizon_days": 1e-6})
    assert "far more, or far less" in fxladder.solve(desk).fallback
