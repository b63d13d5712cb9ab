"""Which coefficients the book accepts, and which are in force."""

import json

import numpy as np
import pytest

from fxladder.messages import encode
from tests.book.harness import (
    DEMAND,
    SECOND,
    START,
    YEN,
    Rig,
    coefficients,
    command,
    g3,
    g3_table,
    holding,
    solution,
)

HELD = {"EUR": 40, "GBP": -10}


def test_a_and_b_alone_set_the_prices():
    rig = Rig.open(inventory=HELD, half_spread_bp=50)
    rig.send(coefficients(rig.desk, "none", 0))
    assert rig.position["coefficients"] == "none"
    # With nothing to lose, the markup is (1 + ω(0.9))/β = 0.177 bp.
    assert rig.prices["EURUSD", "tier1"] == ([1.09998] * 5, [1.10002] * 5)
    rig.send(coefficients(rig.desk, "B", 0, B=[0, 0.01, 0]), command("c", "accept_coefficients"))
    assert rig.ladder("EURUSD")["bid"][0] == 1.08899


def test_the_currencies_after_the_reference_may_come_in_any_order():
    rig = Rig.open(inventory=HELD)
    order, prices, A = [0, 2, 1], rig.prices, solution(rig.desk).A
    turned = {"currencies": ["USD", "GBP", "EUR"], "A": A[np.ix_(order, order)].tolist()}
    rig.send(coefficients(rig.desk, "turned", **turned))
    assert (rig.position["coefficients"], rig.prices) == ("turned", prices)


def test_the_solver_s_desk_replaces_demand_costs_and_covariance_in_the_same_step():
    theirs = g3(
        {
            "pairs.EURUSD.demand.tier1.beta_per_bp": 2,
            "pairs.EURUSD.hedge.psi_bp": 0.3,
            "currencies.GBP.volatility_bp": 35,
        }
    )
    rig, native = Rig(), Rig.open(theirs, HELD)
    table = json.loads(encode(theirs))
    for place, key in [
        (table, "currencies"),
        (table, "pairs"),
        (table["pairs"]["EURUSD"], "demand"),
    ]:
        place[key] = dict(reversed(place[key].items()))
    rig.send(coefficients(theirs, desk=table), *rig.rates(), holding(HELD))
    assert rig.prices == native.prices != Rig.open(inventory=HELD).prices
    assert rig.position["risk"] == native.position["risk"]
    assert rig.run(20) == native.run(20) != []


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"currencies": ["USD", "EUR", "CHF"]}, "other_desk"),
        ({"currencies": ["EUR", "USD", "GBP"]}, "other_desk"),
        ({"currencies": ["USD", "EUR", "EUR"]}, "other_desk"),
        ({"currencies": []}, "other_desk"),
        ({"desk": g3_table(YEN)}, "other_desk"),
        ({"desk": g3_table({"pairs.EURGBP": None})}, "other_desk"),
        ({"desk": g3_table({"pairs.EURGBP.demand": DEMAND})}, "other_desk"),
        ({"desk": g3_table({"sizes": [1, 2, 3, 4, 5]})}, "other_desk"),
        ({"desk": g3_table({"sizes_in": "base"})}, "other_desk"),
        ({"desk": g3_table({"pairs.EURGBP.demand.tier1.alpha": [1]})}, "bad_coefficients"),
        ({"A": []}, "bad_coefficients"),
        ({"A": [[0, 0, 0], [0, 1], [0, 0, 1]]}, "bad_coefficients"),
        ({"B": [0, 0]}, "bad_coefficients"),
        ({"B": [0, 1e300, 0]}, "bad_coefficients"),
        ({"A": [[0, 0, 0], [0, 1e-6, 1e-7], [0, 0, 1e-6]]}, "bad_coefficients"),
        ({"A": [[0, 0, 0], [0, 1e-6, 2e-6], [0, 2e-6, 1e-6]]}, "bad_coefficients"),
        ({"B": [0, float("nan"), 0]}, "not_json"),
        ({"B": [0, None, 0]}, "invalid"),
    ],
)
def test_nonsense_is_refused_and_the_last_good_set_stays(fields, reason):
    rig = Rig.open(inventory=HELD)
    prices = rig.prices
    assert rig.send(coefficients(rig.desk, "nonsense", 2, **fields)).rejected == [reason]
    rig.send(*rig.rates(), after=3600 * SECOND)
    assert (rig.position["coefficients"], rig.prices) == ("solved", prices)
    assert not rig.position["in_doubt"]


def test_an_expired_set_raises_an_alarm_and_gives_way_to_the_last_without_an_expiry():
    rig = Rig.open(inventory={"EUR": 4})
    rig.send(coefficients(rig.desk, "standing", 0.5))
    prices = rig.prices
    rig.send(coefficients(rig.desk, "long", 3, valid_until_us=START + 20 * SECOND))
    rig.send(coefficients(rig.desk, "short", 0, valid_until_us=START + 1000))
    assert rig.prices != prices
    assert rig.wake().alarms == ["coefficients_expired"]
    assert (rig.now, rig.position["coefficients"], rig.prices) == (START + 1000, "standing", prices)
    assert not rig.wake().alarms


def test_a_set_that_was_replaced_does_not_expire():
    rig = Rig.open()
    rig.send(coefficients(rig.desk, "a", valid_until_us=START + 1), coefficients(rig.desk, "b"))
    assert not rig.send(after=SECOND).alarms
    assert rig.position["coefficients"] == "b"


def test_when_the_only_set_expires_everything_is_withdrawn():
    rig = Rig()
    rig.send(coefficients(rig.desk, valid_until_us=START + 1000), *rig.rates())
    assert not rig.withdrawn
    rig.wake()
    assert rig.withdrawn == dict.fromkeys(rig.desk.pairs, "no_coefficients")


def test_a_set_for_a_changed_desk_takes_effect_when_the_engine_restarts_with_that_desk():
    rig, changed = Rig.open(), g3(YEN)
    assert rig.send(coefficients(changed, "early")).rejected == ["other_desk"]
    rig.desk = changed
    restarted = rig.restarted()
    restarted.send(*restarted.rates())
    assert (restarted.position["coefficients"], restarted.withdrawn) == ("early", {})


@pytest.mark.parametrize("replaced", [True, False], ids=["replaced", "expired"])
def test_a_set_that_has_gone_does_not_come_back_with_a_restart(replaced):
    rig = Rig.open()
    rig.send(coefficients(rig.desk, "brief", valid_until_us=START + SECOND))
    if replaced:
        rig.send(coefficients(rig.desk))
    else:
        rig.send(after=SECOND)
    rig = rig.restarted()
    assert (rig.send().alarms, rig.position["coefficients"]) == ([], "solved")
