"""The limits on what goes to the venue."""

import pytest

from fxladder.errors import DeskError
from tests.book.harness import (
    DAY,
    EURO_HEDGE_ONLY,
    KRONE,
    SECOND,
    START,
    M,
    Rig,
    around,
    coefficients,
    command,
    done,
    fill,
    filled,
    g3,
    holding,
)
from tests.strategies import rate_of

# So costly that the policy itself never hedges.
DEAR = {"psi_bp": 500, "eta_bp": 1}
UNWILLING = EURO_HEDGE_ONLY | {"pairs.EURUSD.hedge": DEAR, "limits.position": 100}
EURO = rate_of("EURUSD")


def value(orders):
    return sum(float(order["amount"]) for order in orders) / M * EURO


def answered(rig, seconds, reason):
    """Answer each order at once, with no fill. Returns the orders' times in seconds."""
    start, times = rig.now, []
    while rig.now < start + seconds * SECOND:
        orders = rig.send(*rig.rates(), after=rig.book.wake_us - rig.now).orders
        while orders:
            times.append((rig.now - start) / SECOND)
            orders = rig.send(*(done(order["id"], 0, reason) for order in orders)).orders
    return times


@pytest.mark.parametrize(("held", "side"), [(110, "sell"), (-110, "buy")])
def test_a_currency_over_its_limit_is_hedged_back_to_it_whatever_the_policy_says(held, side):
    rig = Rig.open(g3(UNWILLING), {"EUR": held})
    (order,) = rig.opening.orders
    assert (order["pair"], order["side"]) == ("EURUSD", side)
    assert 10 <= value([order]) < 10 + EURO
    assert abs(float(order["limit_price"]) / EURO - 1) == pytest.approx(1.05e-4, abs=1e-5)
    assert not rig.run(5)  # It counts as filled.
    rig.send(*filled(order))
    assert not rig.run(11)
    assert "tripped" not in rig.position


def test_the_forced_hedge_is_in_the_source_pair_also_where_the_currency_is_its_quote():
    desk = g3(UNWILLING | KRONE | {"pairs.EURNOK.hedge": DEAR})
    (order,) = Rig.open(desk, {"NOK": 105}).opening.orders
    assert (order["pair"], order["side"]) == ("EURNOK", "buy")


@pytest.mark.parametrize("half_spread_bp", [30, 90])
def test_a_forced_hedge_reaches_the_touch_of_a_wide_market(half_spread_bp):
    rig = Rig.open(g3(UNWILLING | {"rates.jump_bp": 25}))
    (order,) = rig.send(around("EURUSD", None, half_spread_bp), holding({"EUR": 110})).orders
    assert float(order["limit_price"]) == pytest.approx(EURO * (1 - (half_spread_bp + 1) / 1e4))


def test_a_forced_hedge_does_not_chase_a_quote_that_is_no_market():
    rig = Rig.open(g3(UNWILLING | {"rates.jump_bp": 25}))
    assert not rig.send(around("EURUSD", half_spread_bp=110), holding({"EUR": 110})).orders
    assert rig.send(around("EURUSD")).orders


def test_a_clip_that_would_end_over_the_limit_on_the_other_side_is_not_sent():
    desk = g3(UNWILLING | {"limits.position": 2, "hedging.clip": 5})
    assert not Rig.open(desk, {"EUR": 2.5}).opening.orders
    assert Rig.open(desk, {"EUR": 4}).opening.orders


def test_a_forced_hedge_that_goes_unfilled_is_tried_again_each_second():
    rig = Rig.open(g3(UNWILLING), {"EUR": 110})
    assert not rig.send(done(rig.opening.orders[0]["id"], 0, "unfilled")).orders
    assert answered(rig, 3, "unfilled") == [1, 2, 3]


@pytest.mark.parametrize(
    "obstacle", [command("h", "halt", scope="hedging"), around("EURUSD") | {"tradable": False}]
)
def test_not_even_a_limit_hedges_under_a_halt_or_on_an_unfit_rate(obstacle):
    rig = Rig.open(g3(UNWILLING))
    assert not rig.send(obstacle, holding({"EUR": 110})).orders


def test_a_pair_without_hedge_costs_is_never_hedged_but_the_alarm_is_raised():
    step = Rig.open(g3(UNWILLING), {"GBP": 110}).opening
    assert (step.orders, step.alarms) == ([], ["position_limit"])


def test_the_policy_cannot_hedge_its_way_past_a_limit():
    rig = Rig.open(g3(EURO_HEDGE_ONLY | {"limits.position": 10}))
    rig.send(
        coefficients(rig.desk, "bullish", B=[0, -20e-4, 0]), command("c", "accept_coefficients")
    )
    orders = rig.run(5)
    assert {order["side"] for order in orders} == {"buy"}
    assert 10 - EURO < value(orders) <= 10


def test_no_order_is_above_the_largest_and_the_rest_follows():
    rig = Rig.open(g3(UNWILLING | {"limits.largest_order": 6}), {"EUR": 114})
    assert "order_limit" in rig.opening.alarms
    orders = rig.opening.orders + rig.run(4)
    assert max(value([order]) for order in orders) <= 6
    assert (len(orders), value(orders) >= 14) == (3, True)
    rig.send(*(report for order in orders for report in filled(order)))
    rig.run(10)
    assert "tripped" not in rig.position


def test_a_limit_below_one_clip_is_refused_in_the_desk_file():
    with pytest.raises(DeskError, match=r"limits\.largest_order: one clip of EURUSD is 1\.083 M"):
        g3({"limits.largest_order": 1})


def test_hedging_stops_at_a_minutes_volume_through_a_restart_and_goes_on_after_the_minute():
    rig = Rig.open(g3(EURO_HEDGE_ONLY | {"limits.hedged_per_minute": 10}), {"EUR": 150})
    first = rig.run(20)
    assert 10 - EURO < value(first) <= 10
    assert "hedge_volume_limit" in rig.position["tripped"]
    rig = rig.restarted()
    assert not rig.run(40)
    assert value(rig.run(20)) == value(first)


def test_what_comes_back_unfilled_is_no_volume():
    caps = {"limits.hedged_per_minute": 10, "limits.hedged_per_day": 10}
    rig = Rig.open(g3(EURO_HEDGE_ONLY | caps | {"hedging.back_off_after": 1000}), {"EUR": 150})
    assert len(answered(rig, 30, "unfilled")) > 20
    assert "tripped" not in rig.position


@pytest.mark.parametrize("cap", ["hedged_per_minute", "hedged_per_day"])
def test_a_partial_fill_gives_back_only_the_volume_that_was_not_dealt(cap):
    rig = Rig.open(g3(UNWILLING | {f"limits.{cap}": 11.5}), {"EUR": 121})
    (order,) = rig.opening.orders
    assert order["amount"] == "10000000"
    rig.send(fill("f", amount=6 * M, order=order["id"]), done(order["id"], 6 * M, "unfilled"))
    assert [again["amount"] for again in rig.run(30)] == ["4000000"]


@pytest.mark.parametrize("reason", ["rejected", "unfilled", "expired", "filled"])
def test_a_run_of_empty_answers_gets_ever_longer_pauses_until_an_order_deals(reason):
    rig = Rig.open(g3(UNWILLING), {"EUR": 110})
    rig.send(done(rig.opening.orders[0]["id"], 0, reason))
    assert answered(rig, 21, reason) == [1, 2, 3, 4, 5, 7, 11, 19]
    assert "venue_back_off:EURUSD" in rig.position["tripped"]
    rig = rig.restarted()
    assert not rig.run(35 - 22.1)
    (order,) = rig.run(2)
    rig.send(fill("f", order=order["id"]), done(order["id"], M, "unfilled"))
    rig.send()
    assert "venue_back_off:EURUSD" not in rig.position["tripped"]
    assert len(answered(rig, 4, reason)) >= 4


def test_empty_answers_make_one_run_whatever_their_reasons_and_so_do_token_fills():
    rig = Rig.open(g3(UNWILLING), {"EUR": 110})
    (order,), alarms = rig.opening.orders, []
    for reason, amount in [("rejected", 0), ("expired", 0), ("filled", 9), ("unfilled", 0)] * 2:
        fills = [fill("f" + order["id"], amount=amount, order=order["id"])] if amount else []
        alarms += rig.send(*fills, done(order["id"], amount, reason)).alarms
        while not (orders := rig.run(1)):
            pass
        (order,) = orders
    assert alarms == ["venue_back_off"]
    assert rig.position["counts"]["hedge_rejections"] == 2


def test_a_back_off_holds_the_policy_too_and_only_in_its_own_pair():
    rig = Rig.open(g3({"hedging.back_off_after": 1}), {"EUR": 300, "GBP": 300})
    for _ in range(3):
        while not (orders := [o for o in rig.run(0.1) if o["pair"] == "EURUSD"]):
            pass
        rig.send(done(orders[0]["id"], 0, "rejected"))
    assert {order["pair"] for order in rig.run(3.9)} == {"GBPUSD", "EURGBP"}


def test_an_order_that_is_never_answered_raises_one_alarm_and_waits_for_an_operator():
    rig = Rig.open(g3(UNWILLING), {"EUR": 110})
    (order,) = rig.opening.orders
    assert not rig.send(after=15 * SECOND - 1).alarms
    assert rig.wake().alarms == ["unanswered_order"]
    rig = rig.restarted()
    assert not rig.send(*rig.rates()).alarms
    assert not rig.run(5)
    assert f"unanswered_order:{order['id']}" in rig.position["tripped"]

    balances = rig.balances
    step = rig.send(command("s", "settle", order=order["id"]))
    assert step.answers[0]["ok"]
    assert rig.balances == balances
    assert [again["amount"] for again in step.orders] == [order["amount"]]
    assert rig.position["tripped"] == ["position_limit:EUR"]
    (answer,) = rig.send(command("s2", "settle", order=order["id"])).answers
    assert answer["reason"] == "unknown_order"


def test_an_order_that_is_done_but_lacks_its_fills_is_unanswered_until_they_come():
    rig = Rig.open(g3(UNWILLING), {"EUR": 110})
    its_fill, its_done = filled(rig.opening.orders[0])
    assert rig.send(its_done, after=15 * SECOND).alarms == ["unanswered_order"]
    rig.send(its_fill)
    rig.run(11)
    assert "tripped" not in rig.position


@pytest.mark.parametrize("cap", ["largest_order", "hedged_per_minute", "hedged_per_day"])
def test_a_cap_goes_by_the_value_of_the_clips_and_not_their_number(cap):
    rig = Rig.open(g3(UNWILLING | {f"limits.{cap}": 10.5}), {"EUR": 110.5})  # Ten clips are 11 M.
    assert [order["amount"] for order in rig.opening.orders] == ["9000000"]


def test_the_days_cap_withdraws_rungs_in_the_step_that_meets_it():
    rig = Rig.open(g3(UNWILLING | {"limits.hedged_per_day": 5}), {"EUR": 110})
    assert "daily_hedge_limit" in rig.opening.alarms
    assert rig.ladder("GBPUSD")["reason"] == "daily_hedge_limit"


@pytest.mark.parametrize("dealt", [True, False])
def test_the_days_cap_stands_after_a_fill_but_lets_go_after_a_refund(dealt):
    rig = Rig.open(g3(UNWILLING | {"limits.hedged_per_day": 5}), {"EUR": 110})
    (order,) = rig.opening.orders
    reports = filled(order)[::-1] if dealt else [done(order["id"], 0, "unfilled")]
    rig.send(*reports, holding({"EUR": -50}, "less"))
    rig.send(after=11 * SECOND)
    assert rig.position.get("tripped", []) == ["daily_hedge_limit"] * dealt


def test_the_days_cap_lets_go_when_the_day_ends_although_nothing_is_to_be_hedged():
    rig = Rig.open(g3(UNWILLING | {"limits.hedged_per_day": 5}), {"EUR": 110})
    rig.send(*filled(rig.opening.orders[0]), holding({"EUR": -50}, "less"))
    rig.send(after=DAY)
    assert "tripped" not in rig.position


def test_what_comes_back_unfilled_from_yesterday_adds_nothing_to_todays_cap():
    rig = Rig.open(g3(UNWILLING | {"limits.hedged_per_day": 5}), {"EUR": 150})
    (old,) = rig.opening.orders
    assert value(rig.send(*rig.rates(), after=DAY).orders) == pytest.approx(4.4)
    assert not rig.send(done(old["id"], 0, "expired"), after=2 * SECOND).orders


def test_a_second_answer_to_an_order_gives_back_no_more_volume():
    rig = Rig.open(g3(UNWILLING | {"limits.hedged_per_day": 11.5}), {"EUR": 121})
    (order,) = rig.opening.orders
    rig.send(*(done(order["id"], amount, "unfilled") for amount in (6 * M, 0)))
    assert [again["amount"] for again in rig.run(3)] == ["4000000"]


def test_an_answer_that_comes_before_its_fills_is_no_empty_answer():
    rig = Rig.open(g3(UNWILLING | {"hedging.back_off_after": 1}), {"EUR": 110})
    assert not rig.send(filled(rig.opening.orders[0])[1]).alarms


@pytest.mark.parametrize(
    ("amount", "alarms"), [(499_000, ["venue_back_off"]), (500_000, [])], ids=["token", "useful"]
)
def test_a_twentieth_of_an_order_is_a_useful_fill(amount, alarms):
    rig = Rig.open(g3(UNWILLING | {"hedging.back_off_after": 1}), {"EUR": 110})
    order = rig.opening.orders[0]["id"]
    assert rig.send(fill("f", amount=amount, order=order), done(order, amount)).alarms == alarms


def test_the_pause_grows_to_64_seconds_with_one_order_at_a_time_and_its_alarm_lapses():
    rig = Rig.open(g3(UNWILLING | {"hedging.back_off_after": 1}), {"EUR": 110})
    (order,) = rig.opening.orders
    for seconds in (1, 2, 4, 8, 16, 32, 64, 64):
        rig.send(done(order["id"], 0, "rejected"))
        assert not rig.send(*rig.rates(), after=seconds * SECOND - 1).orders
        (order,) = rig.send(after=1).orders
    assert not rig.send(holding({"EUR": 20}, "more"), after=2 * SECOND).orders
    rig.send(command("s", "settle", order=order["id"]), holding({"EUR": -130}, "flat"))
    rig.send(after=64 * SECOND)
    assert "tripped" not in rig.position


def test_an_order_that_deals_ends_the_run_of_empty_answers_wholly():
    rig = Rig.open(g3(UNWILLING | {"hedging.back_off_after": 2}), {"EUR": 110})
    rig.send(done(rig.opening.orders[0]["id"], 0, "rejected"))
    (order,) = rig.send(after=SECOND).orders
    (order,) = rig.send(*filled(order), holding({"EUR": 10}, "more"), after=SECOND).orders
    assert not rig.send(done(order["id"], 0, "rejected")).alarms


def test_an_order_gets_a_new_id_and_expires_after_its_lifetime():
    rig = Rig.open(g3(UNWILLING | {"hedging.order_lifetime_s": 3}), {"EUR": 110})
    (first,), (second,) = (
        rig.opening.orders,
        rig.send(holding({"EUR": 5}, "x"), after=SECOND).orders,
    )
    assert [order["id"].partition("-")[2] for order in (first, second)] == ["1", "2"]
    assert (second["expires_us"], rig.position["counts"]["hedge_orders"]) == (
        rig.now + 3 * SECOND,
        2,
    )


def test_a_forced_hedge_keeps_to_the_cap_on_orders_in_flight():
    rig = Rig.open(g3(UNWILLING | {"hedging.orders_in_flight": 1}), {"EUR": 110})
    assert not rig.send(holding({"EUR": 20}, "more"), after=2 * SECOND).orders


def test_a_forced_hedge_keeps_to_the_cap_on_orders_a_second():
    desk = g3(UNWILLING | {"pairs.GBPUSD.hedge": DEAR, "limits.orders_per_second": 1})
    rig = Rig.open(desk, {"EUR": 110, "GBP": 110})
    assert [order["pair"] for order in rig.opening.orders] == ["EURUSD"]
    assert not rig.send(after=SECOND - 1).orders
    assert [order["pair"] for order in rig.send(after=1).orders] == ["GBPUSD"]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_forced_clip_may_cross_zero_only_as_far_as_the_limit(sign):
    desk = g3(UNWILLING | {"limits.position": 2, "hedging.clip": 5})  # A clip is 5.5 M dollars.
    assert [len(Rig.open(desk, {"EUR": sign * m}).opening.orders) for m in (3.4, 3.6)] == [0, 1]


@pytest.mark.parametrize(("held", "side"), [(100.5, "sell"), (-100.5, "buy")])
def test_an_excess_of_less_than_a_million_is_hedged_the_right_way(held, side):
    (order,) = Rig.open(g3(UNWILLING), {"EUR": held}).opening.orders
    assert (order["side"], order["amount"]) == (side, "1000000")


def test_the_filled_part_of_an_order_in_flight_counts_once():
    rig = Rig.open(g3(UNWILLING), {"EUR": 110})
    rig.send(fill("f", amount=6 * M, order=rig.opening.orders[0]["id"]))
    (order,) = rig.send(holding({"EUR": 5.5}, "more"), after=SECOND).orders
    assert order["amount"] == "5000000"


@pytest.mark.parametrize(
    ("cap", "alarm"),
    [("largest_order", "order_limit"), ("hedged_per_minute", "hedge_volume_limit")],
)
def test_a_cap_that_binds_again_and_again_is_one_alarm(cap, alarm):
    rig = Rig.open(g3(UNWILLING | {f"limits.{cap}": 5}), {"EUR": 150})
    steps = [rig.opening, *(rig.send(after=SECOND // 2) for _ in range(6))]
    assert [each for step in steps for each in step.alarms].count(alarm) == 1


def test_the_book_wakes_when_the_cap_on_orders_a_second_lets_the_next_one_go():
    desk = g3(UNWILLING | {"pairs.GBPUSD.hedge": DEAR, "limits.orders_per_second": 2})
    rig = Rig.open(desk, {"EUR": 110})
    (second,) = rig.send(holding({"GBP": 110}, "more"), after=SECOND // 2).orders
    rig.send(*filled(second), *filled(rig.opening.orders[0]))
    assert rig.book.state.recent_orders_us == [START, START + SECOND // 2]
    assert rig.book.wake_us == START + SECOND


def test_an_order_in_flight_in_a_currency_that_has_been_dropped_holds_nothing_back():
    rig = Rig.open(g3(UNWILLING | KRONE | {"pairs.EURNOK.hedge": DEAR}), {"NOK": 105})
    rig.desk = g3(UNWILLING)
    step = rig.restarted().send(coefficients(rig.desk), holding({"EUR": 110}, "more"))
    assert [order["pair"] for order in step.orders] == ["EURUSD"]


def test_a_pair_that_has_never_had_a_rate_is_not_hedged_in_and_the_others_are():
    rig = Rig(g3())
    rig.send(coefficients(rig.desk), around("EURUSD"), holding({"EUR": 100}))
    assert [order["pair"] for order in rig.send(after=9 * SECOND).orders] == ["EURUSD"]


def test_the_book_wakes_at_the_moment_when_an_order_is_overdue():
    patience = {"hedging.order_lifetime_s": 0.1, "hedging.answer_within_s": 0.2}
    rig = Rig.open(g3(UNWILLING | patience), {"EUR": 110})
    assert (rig.wake().alarms, rig.now) == (["unanswered_order"], START + 300_000)
