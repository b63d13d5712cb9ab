"""Sets of coefficients that the sets before them contradict."""

import json

import pytest

from fxladder.messages import encode
from tests.book.harness import SECOND, Rig, coefficients, command, guarded, holding

BULLISH = guarded({"currencies.EUR.drift_bp": 300})
ACCEPT = command("a", "accept_coefficients")


def solved(desk, id, **fields):
    return coefficients(desk, id, desk=json.loads(encode(desk)), **fields)


def with_own_set(desk=None):
    rig = Rig.open(desk or guarded())
    rig.send(solved(rig.desk, "own"))
    return rig


def test_a_set_that_would_take_a_position_waits_through_a_restart_until_it_is_accepted():
    rig = with_own_set()
    prices = rig.prices
    assert rig.send(solved(BULLISH, "bullish")).alarms == ["coefficients_held"]
    rig = rig.restarted()
    assert not rig.run(20)
    assert (rig.position["coefficients"], rig.prices) == ("own", prices)
    assert rig.position["tripped"] == ["coefficients_held"]
    assert rig.send(ACCEPT).answers[0]["ok"]
    rig = rig.restarted()
    assert (rig.run(20)[0]["side"], rig.position["coefficients"]) == ("buy", "bullish")
    assert not rig.send(solved(BULLISH, "the same again")).alarms
    assert rig.send(ACCEPT | {"id": "b"}).answers[0]["reason"] == "none_held"


@pytest.mark.parametrize("fields", [{}, {"valid_until_us": 2**53}])
def test_a_sound_set_ends_the_wait(fields):
    rig = with_own_set()
    rig.send(solved(BULLISH, "bullish"))
    rig.send(solved(rig.desk, "mended", **fields))
    rig = rig.restarted()
    rig.send()
    assert (rig.position["coefficients"], rig.position.get("tripped")) == ("mended", None)


def test_a_restart_with_the_desk_of_the_held_set_confirms_it():
    rig = with_own_set()
    rig.send(solved(BULLISH, "bullish"))
    rig.desk = BULLISH
    assert rig.restarted().position["coefficients"] == "bullish"


def test_our_own_desk_does_not_vouch_for_numbers_that_its_last_set_contradicts():
    rig = with_own_set()
    assert rig.send(solved(rig.desk, "bad", B=[0, 0.01, 0])).alarms == ["coefficients_held"]
    assert rig.restarted().position["coefficients"] == "own"


def test_a_small_view_or_the_end_of_a_large_one_needs_nobody():
    assert not with_own_set().send(solved(guarded({"currencies.EUR.drift_bp": 20}), "x")).alarms
    assert not with_own_set(BULLISH).send(solved(guarded(), "flat")).alarms


@pytest.mark.parametrize(("scale", "alarm"), [(4.1, 1), (3.9, 0), (0.26, 0), (0.24, 1), (0, 1)])
def test_a_set_with_a_far_different_skew_takes_effect_with_an_alarm(scale, alarm):
    rig = Rig.open(guarded({f"currencies.{code}.impact_bp": 0 for code in ("EUR", "GBP")}))
    assert rig.send(coefficients(rig.desk, "new", scale)).alarms == ["coefficients_jump"] * alarm
    assert rig.position["coefficients"] == "new"


def test_a_set_whose_skew_has_fallen_below_the_impact_is_held():
    rig = with_own_set()
    per_cent = guarded({"currencies.EUR.volatility_bp": 0.8, "currencies.GBP.volatility_bp": 0.7})
    assert rig.send(solved(per_cent, "per cent")).alarms == ["coefficients_held"]
    assert rig.position["coefficients"] == "own"


def test_the_climb_toward_a_close_and_the_fall_after_it_raise_no_alarm():
    penalties = {f"currencies.{code}.terminal_penalty_bp": 1 for code in ("EUR", "GBP")}
    rig = Rig.open(guarded(penalties))
    for scale in (2, 50, 1):
        assert not rig.send(coefficients(rig.desk, "live", scale, valid_until_us=2**53)).alarms


@pytest.mark.parametrize(("volatility_bp", "risk"), [(0.8, 0.8), (160, 1.6)])
def test_a_set_may_tighten_the_risk_limit_but_never_loosens_it(volatility_bp, risk):
    rig = with_own_set(guarded({"limits.risk": 0.7}))
    rig.send(solved(guarded({"currencies.EUR.volatility_bp": volatility_bp}), "theirs"), ACCEPT)
    rig = rig.restarted()
    assert "risk_limit" in rig.send(holding({"EUR": 100})).alarms
    assert (rig.position["risk"], rig.ladder("EURUSD")["bid"]) == (pytest.approx(risk), [])


@pytest.mark.parametrize(
    ("scales", "seconds_apart", "alarms"),
    [
        ([1.2, 1] * 10, 5, ["two_solvers"]),
        ([1.2, 1.2, 1.201, 1] * 5, 20, ["two_solvers"]),
        ([1.2, 1], 5, []),
        ([1.2, 1] * 3, 400, []),
        ([1.005, 1] * 3, 5, []),
        ([1.1, 1.2, 1.3, 1.25, 1.4, 1.1], 5, []),
    ],
    ids=["two", "at different paces", "an edit undone", "slow edits", "noise", "a market"],
)
def test_two_solvers_that_take_turns_raise_one_alarm(scales, seconds_apart, alarms):
    rig, raised = Rig.open(guarded()), []
    for scale in scales:
        raised += rig.send(after=seconds_apart * SECOND).alarms
        raised += rig.send(coefficients(rig.desk, "live", scale)).alarms
        rig = rig.restarted()
    assert raised == alarms
