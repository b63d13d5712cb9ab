"""Wide ticks, crosses that stray from their legs, and feeds that stop making sense."""

import pytest

from tests.book.harness import (
    BP,
    DAY,
    SECOND,
    START,
    YEN,
    Rig,
    around,
    coefficients,
    guarded,
    holding,
    rate,
    trade,
)

EURO_PAIRS = ("EURUSD", "EURGBP")
CROSS = 1.1 / 1.3
OWN_RATE = {"pairs.EURGBP.own_rate": True}


def astray(side, bp):
    tick = around("EURUSD")
    return tick | {side: tick[side] * (1 + (bp if side == "ask" else -bp) * BP)}


@pytest.mark.parametrize("side", ["bid", "ask"])
def test_a_side_far_astray_moves_no_mid_and_withdraws_the_pair_while_it_lasts(side):
    rig = Rig.open(guarded(), {"EUR": 5})
    prices, alarms = rig.prices, []
    for _ in range(60):
        alarms += rig.send(astray(side, 45), around("GBPUSD"), after=SECOND).alarms
        assert rig.withdrawn == dict.fromkeys(EURO_PAIRS, "wide_spread")
    assert (alarms, rig.inventory()["EUR"]) == (["wide_spread"], pytest.approx(5, rel=1e-4))
    rig.send(around("EURUSD"))
    assert rig.prices == prices


@pytest.mark.parametrize("side", ["bid", "ask"])
def test_a_side_a_little_astray_moves_no_mid_and_our_prices_suit_either_reading(side):
    rig, tick = Rig.open(guarded()), astray(side, 12)
    assert not rig.send(tick).alarms
    ladder, mids = rig.ladder("EURUSD"), (1.1, (tick["bid"] + tick["ask"]) / 2)
    assert (ladder["mid"], ladder["widened"]) == (pytest.approx(1.1), "spread_floor")
    assert ladder["bid"][0] - 1e-5 < min(mids) < max(mids) < ladder["ask"][0] + 1e-5


@pytest.mark.parametrize("sign", [1, -1])
def test_a_wide_market_that_leaves_the_mid_behind_takes_it_along(sign):
    rig = Rig.open(guarded())
    rig.send(around("EURUSD", 1.1 * (1 + sign * 15 * BP), half_spread_bp=5))
    assert rig.ladder("EURUSD")["mid"] == pytest.approx(1.1 * (1 + sign * 10.05 * BP), abs=2e-6)


@pytest.mark.parametrize(
    ("usual_bp", "half_bp", "moves"), [(0, 1.2, 1), (0, 1.3, 0), (2, 9.9, 1), (2, 10.1, 0)]
)
def test_wide_is_five_times_the_usual_spread_and_a_tenth_of_a_jump(usual_bp, half_bp, moves):
    rig = Rig.open(guarded(), half_spread_bp=usual_bp)
    rig.send(around("EURUSD", 1.1001, half_bp))
    assert rig.ladder("EURUSD")["mid"] == pytest.approx(1.1001 if moves else 1.1)


def test_a_spread_that_stays_wide_becomes_the_usual_one_but_not_by_one_tick_after_a_gap():
    rig = Rig.open(guarded({"rates.frozen_after_s": 86_400}))
    for after in (DAY, SECOND):
        rig.send(around("EURUSD", half_spread_bp=15), around("GBPUSD"), after=after)
        assert rig.withdrawn["EURUSD"] == "wide_spread"
    for _ in range(180):
        rig.send(*rig.rates(15), after=10 * SECOND)
    assert not rig.withdrawn


@pytest.mark.parametrize("moved", ["EURGBP", "EURUSD", "GBPUSD"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_cross_is_withdrawn_while_it_is_further_from_its_legs_than_carry_explains(moved, sign):
    rig = Rig.open(guarded(OWN_RATE))
    mid = rig.ladder(moved)["mid"]
    assert not rig.send(around(moved, mid * (1 + sign * 7.9 * BP))).alarms
    assert rig.send(around(moved, mid * (1 + sign * 8.1 * BP))).alarms == ["cross_gap"]
    assert rig.withdrawn == {"EURGBP": "cross_gap"}
    rig = rig.restarted()
    rig.send()
    assert rig.withdrawn == {"EURGBP": "cross_gap"}
    rig.send(around(moved))
    assert not rig.withdrawn


def test_a_cross_may_have_its_own_carry():
    rig = Rig.open(guarded(OWN_RATE | {"pairs.EURGBP.carry_bp": 20}))
    assert not rig.send(around("EURGBP", CROSS * (1 + 19 * BP))).alarms


def test_a_stray_cross_is_not_hedged_in():
    def hedged_pairs(gap_bp):
        rig = Rig.open(guarded(OWN_RATE))
        rig.send(around("EURGBP", CROSS * (1 + gap_bp * BP)), holding({"EUR": 99, "GBP": -99}))
        return {order["pair"] for order in rig.send(after=20 * SECOND).orders}

    assert hedged_pairs(0) - hedged_pairs(20) == {"EURGBP"}


def test_a_cross_waits_for_a_leg_that_has_jumped_but_stale_legs_contradict_nothing():
    rig = Rig.open(guarded(OWN_RATE))
    rig.send(around("GBPUSD", 1.31))
    assert rig.withdrawn == {"GBPUSD": "rate_jump", "EURGBP": "rate_jump"}
    rig.send(around("GBPUSD"))
    assert not rig.send(around("EURGBP", CROSS * (1 + 20 * BP)), after=30 * SECOND).alarms
    assert "EURGBP" not in rig.withdrawn


@pytest.mark.parametrize("prices", [{"bid": p, "ask": p} for p in (0, -1, None, "n/a")] + [{}])
def test_a_rate_that_is_not_tradable_withdraws_its_pair_whatever_its_prices(prices):
    rig = Rig.open(guarded(), {"EUR": 5})
    step = rig.send({"type": "rate", "pair": "EURUSD", "tradable": False, **prices})
    assert (step.rejected, rig.withdrawn) == ([], dict.fromkeys(EURO_PAIRS, "stale_rate"))
    assert rig.inventory()["EUR"] == pytest.approx(5)


@pytest.mark.parametrize("first", [around("EURUSD", 9, tradable=False), rate("EURUSD", 9, 8)])
def test_an_unusable_first_tick_values_nothing(first):
    rig = Rig(guarded())
    rig.send(coefficients(rig.desk), first, around("GBPUSD"), trade("t"))
    assert "EUR" not in rig.inventory()
    assert not rig.send(around("EURUSD")).alarms
    assert (rig.withdrawn, rig.position["profit"]["inventory"]) == ({}, 0)


@pytest.mark.parametrize(
    "unusable",
    [
        around("EURUSD", ts_us=START // 1000),
        around("EURUSD", ts_us=START * 1000),
        around("EURUSD", ts_us="2023-11-14T22:13:20Z"),
        rate("EURUSD", 0, 0),
        rate("EURUSD", float("nan"), 1.1),
    ],
)
def test_a_run_of_unusable_ticks_withdraws_the_pair_in_two_seconds(unusable):
    rig = Rig.open(guarded())
    rig.send(unusable)
    rig.send(unusable, around("GBPUSD"), after=SECOND)
    assert (rig.withdrawn, rig.ladder("EURUSD")["valid_until_us"]) == ({}, START + 2 * SECOND)
    rig = rig.restarted()
    rig.send()
    assert (rig.wake().alarms, rig.now) == (["unusable_rates"], START + 2 * SECOND)
    assert rig.withdrawn == dict.fromkeys(EURO_PAIRS, "unusable_rates")
    rig.send(around("EURUSD"))
    assert not rig.withdrawn


def test_unusable_ticks_that_stand_alone_or_are_of_another_pair_withdraw_nothing():
    rig = Rig.open(guarded())
    for _ in range(3):
        step = rig.send(*rig.rates(), rate("EURUSD", 0, 0), *[rate("AUDNZD", 0, 0)] * 2)
        assert (step.alarms + rig.send(after=5 * SECOND).alarms, rig.withdrawn) == ([], {})


def test_a_run_of_records_that_name_no_pair_withdraws_all_until_any_rate_is_good():
    rig, garbage = Rig.open(guarded()), ("market-rates", b"\x00\x01 another format")
    rig.send(garbage)
    assert rig.send(garbage, after=2 * SECOND).alarms == ["unusable_rates"]
    assert rig.withdrawn == dict.fromkeys(rig.desk.pairs, "unusable_rates")
    rig.send(around("GBPUSD"))
    assert not rig.withdrawn


@pytest.mark.parametrize(("half_bp", "withdrawn"), [(10, {}), (15, {"USDJPY": "wide_spread"})])
def test_a_spread_is_judged_as_a_share_of_the_price_and_takes_no_other_pair(half_bp, withdrawn):
    rig = Rig.open(guarded(YEN | {"rates.jump_bp": 25}))
    rig.send(around("USDJPY", None, half_bp), around("EURUSD"))
    assert rig.withdrawn == withdrawn


@pytest.mark.parametrize(("crossed_bp", "withdrawn"), [(1, set()), (3, {"USDJPY"})])
def test_how_far_a_rate_may_be_crossed_is_a_share_of_the_price(crossed_bp, withdrawn):
    rig = Rig.open(guarded(YEN | {"rates.crossed_tolerance_bp": 2}))
    rig.send(around("USDJPY", None, -crossed_bp / 2))
    assert set(rig.withdrawn) == withdrawn


def test_a_minute_of_absurd_spreads_does_not_make_a_wide_one_usual():
    rig = Rig.open(guarded())
    for _ in range(6):
        rig.send(around("EURUSD", half_spread_bp=500), around("GBPUSD"), after=10 * SECOND)
    rig.send(around("EURUSD", half_spread_bp=15))
    assert rig.withdrawn == dict.fromkeys(EURO_PAIRS, "wide_spread")


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (around("EURUSD", half_spread_bp=20), "wide_spread"),
        (around("EURGBP", CROSS * (1 + 12 * BP)), "cross_gap"),
        (rate("EURUSD", 0, 0), "unusable_rates"),
        (("market-rates", b"garbage"), "unusable_rates"),
    ],
)
def test_a_fault_that_comes_and_goes_is_one_alarm(bad, reason):
    rig, alarms = Rig.open(guarded(OWN_RATE)), []
    for _ in range(3):
        alarms += rig.send(bad).alarms + rig.send(bad, after=2 * SECOND).alarms
        alarms += rig.send(*rig.rates(), after=SECOND).alarms
    assert alarms == [reason]


def test_a_feed_that_has_not_yet_ticked_hides_no_alarm_of_another():
    rig = Rig(guarded())
    rig.send(coefficients(rig.desk), around("GBPUSD"))
    assert rig.send(around("GBPUSD", 1.4)).alarms == ["rate_jump"]


def test_a_cross_that_is_back_with_its_legs_has_no_alarm_left():
    rig = Rig.open(guarded(OWN_RATE))
    rig.send(around("EURGBP", CROSS * (1 + 12 * BP)))
    rig.send(*rig.rates(), after=11 * SECOND)
    assert "tripped" not in rig.position


def test_a_cross_that_is_not_tradable_is_not_said_to_stray_from_legs_that_move_on():
    rig = Rig.open(guarded(OWN_RATE))
    step = rig.send(around("EURGBP", tradable=False), around("EURUSD", 1.1 * (1 + 12 * BP)))
    assert (step.alarms, rig.withdrawn) == ([], {"EURGBP": "stale_rate"})


@pytest.mark.parametrize("first", ["EURGBP", "EURUSD"])
def test_a_cross_with_its_own_rate_is_not_quoted_until_both_currencies_have_a_price(first):
    rig = Rig(guarded(OWN_RATE))
    rig.send(coefficients(rig.desk), around(first), around("EURGBP"))
    assert rig.withdrawn["EURGBP"] == "no_rate"


def test_the_touch_of_a_cross_is_that_of_dealing_through_its_legs():
    rig = Rig.open(guarded(), half_spread_bp=2)
    bid, mid, ask, _ = rig.book.rates.markets["EURGBP"]
    assert [bid, mid, ask] == pytest.approx([CROSS * (1 + n * BP) for n in (-4, 0, 4)])


@pytest.mark.parametrize("side", ["bid", "ask"])
def test_the_cost_of_hedging_in_a_lopsided_market_is_that_of_its_further_side(side):
    rig = Rig.open(guarded())
    rig.send(astray(side, 12))
    assert rig.book.rates.markets["EURUSD"].half_spread == pytest.approx(12.05 * BP, rel=1e-3)
