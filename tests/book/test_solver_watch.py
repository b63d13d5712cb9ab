"""Sets of coefficients that the sets before them contradict."""

import json

import numpy as np
import pytest

from fxladder.messages import encode
from tests.book.harness import SECOND, Rig, coefficients, command, guarded, holding, solution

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


def at_rest_with(rig, id, euros=0, pounds=0):
    """Our own A, with the B that has the policy want this inventory."""
    B = -2 * solution(rig.desk).A @ [0, euros, pounds]
    return coefficients(rig.desk, id, B=B.tolist())


@pytest.mark.parametrize(
    ("euros", "held"), [(15, False), (16.2, True), (-15, False), (-16.2, True)]
)
def test_a_view_of_more_than_a_tenth_of_the_position_limit_is_held(euros, held):
    rig = Rig.open(guarded())
    assert rig.send(at_rest_with(rig, "view", euros)).alarms == ["coefficients_held"] * held


@pytest.mark.parametrize(("euros", "words"), [(50, "buy about 50 M"), (-900, "sell about 156 M")])
def test_the_alarm_says_what_a_flat_book_would_deal(euros, words):
    rig = Rig.open(guarded())
    assert words.encode() in rig.send(at_rest_with(rig, "view", euros)).bytes


def test_a_view_in_a_currency_with_a_small_limit_is_not_hidden_by_a_larger_one():
    rig = Rig.open(guarded({"currencies.GBP.position_limit": 20}))
    assert rig.send(at_rest_with(rig, "view", 10, 5)).alarms == ["coefficients_held"]


def test_a_view_that_is_in_force_vouches_for_no_opposite_one():
    rig = Rig.open(guarded())
    rig.send(at_rest_with(rig, "long", 50), ACCEPT)
    assert rig.send(at_rest_with(rig, "short", -50)).alarms == ["coefficients_held"]


@pytest.mark.parametrize("code", [1, 2], ids=["EUR", "GBP"])
@pytest.mark.parametrize(
    ("scale", "alarm"), [(5, "coefficients_jump"), (0.01, "coefficients_held")]
)
def test_a_far_skew_in_one_currency_is_enough(code, scale, alarm):
    rig = Rig.open(guarded())
    factors = np.where(np.arange(3) == code, scale**0.5, 1)
    A = solution(rig.desk).A * np.outer(factors, factors)
    assert rig.send(coefficients(rig.desk, "new", A=A.tolist())).alarms == [alarm]


def test_a_skew_that_has_always_been_below_the_impact_is_not_held():
    rig = Rig.open(guarded({"currencies.EUR.impact_bp": 0.5}))
    assert not rig.send(coefficients(rig.desk, "again", 0.9)).alarms


def test_a_set_with_no_skew_at_all_is_the_way_to_turn_skew_off_and_is_not_held():
    rig = Rig.open(guarded())
    assert rig.send(coefficients(rig.desk, "off", 0)).alarms == ["coefficients_jump"]


def test_a_skew_is_compared_with_the_standing_set_as_well_as_the_one_in_force():
    rig = Rig.open(guarded({f"currencies.{code}.impact_bp": 0 for code in ("EUR", "GBP")}))
    for scale in (3, 9, 0.5, 3):
        assert not rig.send(coefficients(rig.desk, "live", scale, valid_until_us=2**53)).alarms


def test_a_changed_desk_vouches_only_for_a_set_that_was_solved_for_it():
    rig = with_own_set()
    rig.desk = guarded({"risk_aversion": 21})
    assert rig.restarted().send(solved(BULLISH, "bullish")).alarms == ["coefficients_held"]


def test_two_solvers_that_differ_only_in_their_view_raise_the_alarm_and_it_ends_with_them():
    rig, raised = Rig.open(guarded()), []
    for euros in (-10, 0) * 2:
        raised += rig.send(at_rest_with(rig, "live", euros), after=5 * SECOND).alarms
    assert raised == ["two_solvers"]
    rig.send(after=21 * SECOND)
    assert "tripped" not in rig.position


@pytest.mark.parametrize("scales", [[1.5, 1.02, 2.5], [1.1, 2, 1.12], [2, 1.02, 1.5]])
def test_a_set_that_goes_back_only_once_is_not_two_solvers(scales):
    rig = Rig.open(guarded())
    assert not any(rig.send(coefficients(rig.desk, "live", scale)).alarms for scale in scales)


def test_a_stricter_covariance_goes_with_the_set_that_brought_it():
    rig = with_own_set()
    rig.send(solved(guarded({"currencies.EUR.volatility_bp": 160}), "wild"), holding({"EUR": 10}))
    assert rig.position["risk"] == pytest.approx(0.16)
    rig.send(solved(rig.desk, "own again"))
    assert rig.position["risk"] == pytest.approx(0.08)


def test_rungs_are_cut_by_the_stricter_covariance_before_its_limit_is_reached():
    wild = {"currencies.EUR.volatility_bp": 400, "limits.risk": 1.25, "limits.position": 100}
    rig = with_own_set(guarded({"limits.position": 100, "limits.risk": 1.25}))
    rig.send(solved(guarded(wild), "wild"))
    assert len(rig.ladder("EURUSD")["bid"]) == 4  # 50 M at 400 bp is a risk of 2 M.


def test_a_view_with_no_skew_to_hold_it_in_is_held():
    rig = Rig.open(guarded())
    step = rig.send(coefficients(rig.desk, "bare", 0, B=[0, 1e-6, 0]))
    assert step.alarms == ["coefficients_held"]


def test_a_stricter_covariance_ends_when_its_set_expires():
    rig, wild = with_own_set(), guarded({"currencies.EUR.volatility_bp": 160})
    rig.send(solved(wild, "wild", valid_until_us=rig.now + SECOND), holding({"EUR": 10}))
    assert rig.restarted().position["risk"] == pytest.approx(0.16)
    rig.send(after=SECOND)
    assert rig.position["risk"] == pytest.approx(0.08)


def test_a_set_with_an_expiry_that_was_accepted_is_not_held_again_after_a_restart():
    rig = with_own_set()
    rig.send(solved(BULLISH, "bullish", valid_until_us=2**53), ACCEPT)
    assert rig.restarted().position["coefficients"] == "bullish"


def tripped_an_hour_on(rig):
    rig = rig.restarted()
    rig.send(after=3600 * SECOND)
    return rig.position.get("tripped", [])


@pytest.mark.parametrize("ending", ["accepted", "undone"])
def test_a_jump_stands_until_it_is_accepted_or_undone(ending):
    rig = Rig.open(guarded({f"currencies.{code}.impact_bp": 0 for code in ("EUR", "GBP")}))
    rig.send(coefficients(rig.desk, "far", 5))
    assert not rig.send(coefficients(rig.desk, "still far", 6)).alarms
    assert tripped_an_hour_on(rig) == ["coefficients_jump"]
    rig = rig.restarted()
    step = rig.send(ACCEPT if ending == "accepted" else coefficients(rig.desk, "mended", 1.1))
    assert (step.alarms, tripped_an_hour_on(rig)) == ([], [])
    assert list(rig.book.coefficients) == ["standing"]


def test_an_expiry_ends_a_live_sets_jump_and_stands_until_the_solver_is_heard_again():
    rig = Rig.open(guarded())
    rig.send(coefficients(rig.desk, "live", 5, valid_until_us=rig.now + SECOND))
    assert rig.position["tripped"] == ["coefficients_jump"]
    rig.send(after=SECOND)
    assert tripped_an_hour_on(rig) == ["coefficients_expired"]
    rig.send(coefficients(rig.desk, "live", valid_until_us=2**53))
    assert tripped_an_hour_on(rig) == []


def test_a_first_sets_view_stands_until_a_set_without_one_comes():
    rig = Rig.open(BULLISH)
    assert tripped_an_hour_on(rig) == ["coefficients_jump"]
    rig.send(solved(guarded(), "flat"))
    assert tripped_an_hour_on(rig) == []
