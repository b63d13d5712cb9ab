"""Feeds and gateways that stay wrong, and what a person can then do."""

import pytest

from fxladder.book.ledger.suspense import Suspense
from tests.book.harness import (
    BP,
    SECOND,
    START,
    YEN,
    M,
    Rig,
    around,
    bust,
    coefficients,
    command,
    done,
    fill,
    filled,
    guarded,
    holding,
    solution,
    trade,
)
from tests.strategies import rate_of

YEN_PRICE = trade("x", "buy", M, "162", "EURGBP")


def feed(rig, tick, seconds):
    others = [rate for rate in rig.rates() if rate["pair"] != tick["pair"]]
    steps = [rig.send(tick, *others, after=SECOND) for _ in range(seconds)]
    return [a for step in steps for a in step.alarms], [o for step in steps for o in step.orders]


@pytest.mark.parametrize("wrong", [1 / rate_of("USDJPY"), rate_of("USDJPY") / 100])
def test_a_feed_that_stays_absurd_values_and_hedges_nothing_until_a_person_accepts_it(wrong):
    rig = Rig.open(guarded(YEN), {"JPY": -3})
    assert feed(rig, around("USDJPY", wrong), 20) == (["rate_jump", "market_shock"], [])
    assert (rig.inventory()["JPY"], list(rig.withdrawn)) == (pytest.approx(-3), ["USDJPY"])
    rig = rig.restarted()
    rig.send(command("r", "resume", pair="USDJPY"))
    assert rig.inventory()["JPY"] == pytest.approx(-3 * rate_of("USDJPY") / wrong)


def test_a_resume_after_the_feed_is_mended_does_not_accept_its_absurd_level():
    rig = Rig.open(guarded(YEN), {"JPY": -3})
    feed(rig, around("USDJPY", 1.47), 5)
    rig.send(around("USDJPY"), around("USDJPY", 1.47), command("r", "resume"))
    assert (rig.inventory()["JPY"], rig.position["halts"]) == (pytest.approx(-3), [])


def test_a_cross_whose_first_tick_was_absurd_comes_back_by_itself():
    rig = Rig(guarded({"pairs.EURGBP.own_rate": True}))
    rig.send(coefficients(rig.desk), around("EURGBP", 162))
    feed(rig, around("EURGBP"), 5)
    assert not rig.withdrawn


def test_a_side_that_stays_astray_never_becomes_usual():
    rig = Rig.open(guarded({"rates.frozen_after_s": 86_400}))
    for _ in range(200):
        rig.send(around("EURUSD") | {"ask": 1.1 * (1 + 45 * BP)}, after=10 * SECOND)
    assert rig.withdrawn["EURUSD"] == "wide_spread"


def test_a_wide_opening_is_soon_forgotten():
    rig = Rig.open(guarded(), half_spread_bp=10)
    feed(rig, around("EURUSD"), 30)
    assert rig.send(around("EURUSD") | {"ask": 1.1 * (1 + 45 * BP)}).alarms == ["wide_spread"]


def test_a_withdrawal_counts_although_it_is_out_of_order():
    rig = Rig.open(guarded())
    rig.send(around("GBPUSD", tradable=False, ts_us=START - 1))
    assert rig.withdrawn["GBPUSD"] == "stale_rate"


def test_a_deal_that_agrees_with_a_held_jump_is_believed():
    rig = Rig.open(guarded())
    assert rig.send(around("EURUSD", 1.115), trade("t", price="1.115")).alarms == ["rate_jump"]


def test_fills_that_are_all_in_question_are_not_hedged_again_and_again():
    rig, sold, reports = Rig.open(guarded(), {"EUR": 60}), 0, []
    for _ in range(300):
        orders = rig.send(*rig.rates(), *reports, after=SECOND).orders
        reports = [x | {"ts_us": rig.now // 1000} for order in orders for x in filled(order)]
        sold += sum(int(order["amount"]) for order in orders) / M
    assert rig.position["in_doubt"]
    assert 40 < sold < 60


def test_no_rung_adds_to_a_position_that_would_be_over_its_limit_if_confirmed():
    rig = Rig.open(guarded())
    rig.send(*(trade(str(n), amount=25 * M, ts_us=START // 1000) for n in range(8)))
    ladder = rig.ladder("EURUSD")
    assert (len(ladder["bid"]), len(ladder["ask"]), ladder["reason"]) == (0, 5, "in_doubt")
    assert rig.book.explain("EURUSD", None, "bid", 1).withdrawn_for == "in_doubt"


def test_one_deal_or_adjustment_can_be_confirmed_while_another_stays_in_question():
    rig = Rig.open(guarded())
    rig.send(YEN_PRICE, trade("real", price="1.2"), holding({"EUR": 500}, "large"))
    names = ["real", "large", "real", "unknown"]
    steps = [rig.send(command(f"c{n}", "confirm", deal=name)) for n, name in enumerate(names)]
    assert [s.answers[0].get("reason") for s in steps] == [None, None, *["not_in_question"] * 2]
    assert list(rig.position["in_question"]) == ["GBP"]
    assert rig.position["profit"]["spread"] == pytest.approx(-100_000, abs=0.1)


@pytest.mark.parametrize("since", [[], [trade("y", price="1.2")]])
def test_a_spell_under_a_release_without_a_suspense_account_leaves_no_phantom(since):
    rig = Rig.open(guarded())
    rig.send(YEN_PRICE, command("h", "halt"))
    rig.book.state.suspense = Suspense()
    rig = rig.restarted()
    rig.send(*since, bust("b", "x"), after=SECOND)
    assert "GBP" not in rig.position.get("in_question", {})


def test_one_fill_that_names_no_order_may_cover_several():
    rig = Rig.open(guarded({"limits.position": 100, "limits.largest_order": 6}), {"EUR": 112})
    orders = [x for x in rig.opening.orders + rig.run(3) if x["pair"] == "EURUSD"]
    rig.send(command("h", "halt"), fill("f", amount=sum(int(x["amount"]) for x in orders)))
    assert len(orders) > 1
    assert not [x for x in rig.book.state.orders.values() if x.pair == "EURUSD"]
    assert not rig.send(*(done(x["id"], x["amount"]) for x in orders)).alarms


def test_a_first_set_that_takes_a_view_is_believed_with_an_alarm():
    opening = Rig.open(guarded({"currencies.EUR.drift_bp": 300})).opening
    assert opening.alarms == ["coefficients_jump"]


def test_a_held_set_stays_held_when_the_only_other_expires():
    rig, bullish = Rig(guarded()), {"B": [0, -0.01, 0]}
    rig.send(coefficients(rig.desk, valid_until_us=START + 1), coefficients(rig.desk, **bullish))
    rig.send(after=1)
    rig = rig.restarted()
    rig.send(coefficients(rig.desk, "again", **bullish))
    assert (rig.position["coefficients"], rig.position["tripped"]) == (None, ["coefficients_held"])


def test_a_set_with_next_to_no_skew_is_no_trouble_to_judge():
    rig, A = Rig.open(guarded()), [[0, 0, 0], [0, 1e-320, 0], [0, 0, 0]]
    assert rig.send(coefficients(rig.desk, A=A, B=[0, 1e-3, 0])).alarms == ["coefficients_held"]


def test_cross_terms_that_turn_round_raise_an_alarm():
    rig = Rig.open(guarded())
    A = solution(rig.desk).A * [[1, 1, 1], [1, 1, -1], [1, -1, 1]]
    assert rig.send(coefficients(rig.desk, A=A.tolist())).alarms == ["coefficients_jump"]
