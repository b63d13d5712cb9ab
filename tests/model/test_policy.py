import json
import math

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, wrightomega

from fxladder import UserError, load_desk, quote, solve
from fxladder.desk import parse_desk
from fxladder.model import kernel
from fxladder.model.parameters import Model
from fxladder.model.policy import Policy
from tests.model import oracle
from tests.model.helpers import REFERENCE, every_markup, table_of
from tests.strategies import desks

AMOUNTS = st.lists(st.floats(-100, 100), min_size=6, max_size=6)


def policy_of(desk):
    return Policy(Model.of(desk), *solve(desk).at(0))


def test_the_compiled_omega_is_scipys_over_the_whole_line():
    far = np.geomspace(40, 1e300, 300)
    xs = np.concatenate([-far, np.linspace(-40, 40, 4001), far])
    np.testing.assert_allclose([kernel.wrightomega(x) for x in xs], wrightomega(xs), rtol=1e-13)


@pytest.mark.parametrize("p", [-3e-4, 0.0, 2e-5, 1e-4])
def test_no_other_markup_earns_more_than_the_best(p):
    alpha, beta = -1.9, 11e4
    markups = kernel.best_markup(p, alpha, beta) + np.array([0, -1e-8, 1e-8])
    assert (expit(-alpha - beta * markups) * (markups - p)).argmax() == 0


@given(desks(), AMOUNTS)
def test_the_kernel_follows_the_equations_from_flat_to_absurd_inventories(desk, amounts):
    solution = solve(desk)
    A, B = solution.at(0)
    for scale in (0, 0.1, 1, 100, 1e7):
        Y = scale * np.array(amounts[: len(B)])
        found = quote(desk, dict(zip(desk.codes, Y, strict=True)), solution)
        markups = {flow[:4]: oracle.markup_bp(flow, A, B, Y) for flow in oracle.flows(desk)}
        assert every_markup(found.markups_bp) == pytest.approx(markups, rel=1e-9, abs=1e-7)
        most = kernel.MAX_HEDGE_RATE
        rates = {
            name: np.clip(oracle.hedge_rate(desk, name, A, B, Y), -most, most)
            for name, pair in desk.pairs.items()
            if pair.hedge
        }
        assert found.hedge_rates == pytest.approx(rates, rel=1e-8)


@given(desks(sizes_in="reference"), AMOUNTS)
def test_naming_every_pair_the_other_way_round_only_swaps_the_sides(desk, amounts):
    def flip(pair):
        return pair[3:] + pair[:3]

    table, other = msgspec.json.decode(msgspec.json.encode(desk)), {"bid": "ask", "ask": "bid"}
    for currency in table["currencies"].values():
        currency["source"] = flip(currency["source"])
    for pair in table["pairs"].values():
        for tier, demand in pair["demand"].items():
            pair["demand"][tier] = {other.get(key, key): value for key, value in demand.items()}
    table["pairs"] = {flip(name): pair for name, pair in table["pairs"].items()}

    inventory = dict(zip(desk.codes, amounts, strict=False))
    ours, theirs = quote(desk, inventory), quote(parse_desk(table), inventory)
    markups = {
        (flip(pair), tier, other[side], rung): markup
        for (pair, tier, side, rung), markup in every_markup(theirs.markups_bp).items()
    }
    assert every_markup(ours.markups_bp) == pytest.approx(markups, rel=0, abs=1e-7)
    rates = {flip(pair): -rate for pair, rate in theirs.hedge_rates.items()}
    assert ours.hedge_rates == pytest.approx(rates, rel=1e-6)


def test_sizes_in_the_base_quote_as_their_value_in_the_reference_does():
    in_base, valued = table_of("g5") | {"sizes_in": "base"}, table_of("g5")
    dollars = {"USD": 1, "EUR": 1.083, "GBP": 1.4715, "CHF": 1 / 1.002}
    for name, pair in valued["pairs"].items():
        pair["sizes"] = [size * dollars[name[:3]] for size in valued["sizes"]]
    ours, theirs = (quote(parse_desk(t), {"EUR": 20, "JPY": -5}) for t in (in_base, valued))
    assert every_markup(ours.markups_bp) == pytest.approx(every_markup(theirs.markups_bp))
    assert ours.hedge_rates == pytest.approx(theirs.hedge_rates)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("volatility", "first_million"), [(1, 9), (0.5, 28), (0.25, None)])
def test_hedging_starts_later_in_a_quieter_market_or_never(volatility, first_million, sign):
    table = table_of("g5")
    for currency in table["currencies"].values():
        currency["volatility_bp"] *= volatility
    found = policy_of(parse_desk(table)).hedging_starts("EUR", sign)
    if first_million is None:
        assert found is None
    else:
        assert (math.ceil(sign * found[0]), found[1]) == (first_million, "EURUSD")


def test_hedging_starts_where_the_push_reaches_psi():
    A = json.loads((REFERENCE / "g5.json").read_text())["A"]
    psi, k = 0.1e-4, 0.005e-4
    amount, _ = policy_of(load_desk()).hedging_starts("EUR", 1)
    assert amount == pytest.approx(psi / (2 * A[1][1] - k), rel=1e-4)


def test_impact_never_pays_the_desk_to_add_to_its_position():
    table = table_of("g2")
    table["currencies"]["EUR"]["impact_bp"] = 0.1
    policy = policy_of(parse_desk(table))
    [rate], [push] = policy.hedge_rates(np.array([0.0, 50.0]), policy.model.costs.psi)
    assert push > policy.model.costs.psi[0]
    assert rate == 0


def test_a_hedge_rate_stays_finite_where_the_formula_overflows():
    table = table_of("g2")
    table["currencies"]["EUR"]["impact_bp"] = 0
    table["pairs"]["EURUSD"]["hedge"] |= {"phi": 0.05, "eta_bp": 1e-12}
    assert quote(parse_desk(table), {"EUR": 1e9}).hedge_rates == {"EURUSD": -kernel.MAX_HEDGE_RATE}


def test_a_desk_that_never_hedges_has_no_hedge_rates():
    table = table_of("g2")
    del table["pairs"]["EURUSD"]["hedge"]
    desk = parse_desk(table)
    assert quote(desk, {"EUR": 100}).hedge_rates == {}
    assert policy_of(desk).hedging_starts("EUR", 1) is None


def test_risk_is_the_standard_deviation_of_a_days_profit():
    Sigma = Model.of(parse_desk(table_of("g3"))).Sigma
    expected = np.sqrt(0.08**2 + 0.07**2 - 2 * 0.6 * 0.08 * 0.07)
    assert kernel.risk(Sigma, np.array([500.0, 10, -10])) == pytest.approx(expected)


@pytest.mark.parametrize("inventory", [{"NOK": 1}, {"EUR": np.nan}, {"EUR": np.inf}])
def test_an_unknown_currency_or_an_amount_that_is_no_number_is_refused(inventory):
    with pytest.raises(UserError, match=f"inventory: '?{next(iter(inventory))}"):
        quote(load_desk(), inventory)


def test_a_solution_for_other_currencies_is_refused():
    with pytest.raises(UserError, match="other currencies"):
        quote(load_desk(), {}, solve(parse_desk(table_of("g2"))))
