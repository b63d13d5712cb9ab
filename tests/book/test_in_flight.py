"""An order in flight may hold hedging back, but never causes an order."""

from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fxladder.book.hedging import orders as orders_module
from tests.book.harness import (
    DAY,
    EURO_HEDGE_ONLY,
    SECOND,
    YEN,
    M,
    Rig,
    around,
    command,
    done,
    fill,
    filled,
    g3,
    guarded,
    holding,
)


def one_order_in_flight(changes=None, euros=55):
    rig = Rig.open(g3(EURO_HEDGE_ONLY | (changes or {})), {"EUR": euros})
    (order,) = rig.send(*rig.rates(), after=DAY).orders
    return rig, order["id"], int(order["amount"])


@pytest.mark.parametrize("changes", [{}, {"limits.position": 60}])
def test_a_flat_book_orders_nothing_whatever_a_silent_venue_may_have_done(changes):
    rig = Rig.open(g3(changes), {"EUR": 150})
    assert rig.send(*rig.rates(), after=DAY).orders
    orders = rig.send(holding({"EUR": -150}, "flat")).orders
    assert not orders + rig.send(*rig.rates(), after=DAY).orders


@given(
    before=st.integers(-200, 200), after=st.integers(-200, 200), limit=st.sampled_from([140, 1e7])
)
def test_further_orders_overshoot_neither_if_those_in_flight_fill_nor_if_they_do_not(
    before, after, limit
):
    rig = Rig.open(g3(EURO_HEDGE_ONLY | {"limits.position": limit}), {"EUR": before})
    silent = rig.opening.orders + rig.send(*rig.rates(), after=DAY).orders
    further = rig.send(holding({"EUR": after - before}, "clients")).orders
    for _ in range(3):
        further += rig.send(*rig.rates(), after=DAY).orders
    for assumed in ([], silent):
        start, end = rig.inventory(assumed)["EUR"], rig.inventory(assumed + further)["EUR"]
        assert not further or 0 < end / start < 1
    if_filled = rig.inventory(silent)["EUR"]
    assert further or min(abs(after), abs(if_filled)) < 15 or after * if_filled < 0


def test_a_silent_venue_gets_five_orders_and_raises_one_alarm():
    rig, steps = Rig.open(guarded(EURO_HEDGE_ONLY), {"EUR": 100}), []
    for _ in range(120):
        steps.append(rig.send(*rig.rates(), after=SECOND // 2))
    orders = [order for step in steps for order in step.orders]
    assert (len(orders), [a for step in steps for a in step.alarms]) == (5, ["unanswered_order"])
    assert rig.position["tripped"] == [f"unanswered_order:{order['id']}" for order in orders]
    (catching_up,) = rig.send(*filled(orders[0])).orders
    assert int(catching_up["amount"]) > 10 * int(orders[0]["amount"])


def test_each_pair_has_its_own_five_and_the_book_its_own_cap(monkeypatch):
    def pairs_ordered():
        return [o["pair"] for o in Rig.open(guarded(), {"EUR": 70, "GBP": 70}).run(20)]

    assert [pairs_ordered().count(pair) for pair in ("EURUSD", "GBPUSD")] == [5, 5]
    monkeypatch.setattr(orders_module, "MAX_ORDERS_IN_FLIGHT", 7)
    assert len(pairs_ordered()) == 7


def test_a_fill_that_names_no_order_does_not_count_twice():
    rig, order, amount = one_order_in_flight()
    rig.send(fill("f1", amount=M), fill("f2", amount=amount - M), done(order, amount))
    assert rig.position["orders_in_flight"] == 0
    rig.send(holding({"EUR": 30}, "more"))
    assert rig.run(10)


def test_such_a_fill_goes_to_the_order_that_it_completes():
    rig, first, amount = one_order_in_flight()
    rig.send(holding({"EUR": 11}, "more"))
    (second,) = rig.send(*rig.rates(), after=DAY).orders
    rig.send(fill("wrong side", "buy", amount), fill("f", amount=second["amount"]))
    assert {first, second["id"]} & rig.book.state.orders.keys() == {first}


def test_settling_all_that_is_overdue_does_not_hedge_again_what_the_venue_says_has_filled():
    rig, order, amount = one_order_in_flight()
    rig.send(done(order, amount))
    step = rig.send(*rig.rates(), command("s", "settle", overdue=True), after=DAY)
    assert (step.answers[0]["reason"], step.orders) == ("fills_missing", [])
    assert rig.send(command("by id", "settle", order=order)).answers[0]["ok"]


@pytest.mark.parametrize(("short_by", "in_flight"), [("0.01", 0), ("0.011", 1)])
@pytest.mark.parametrize("answered", [True, False])
def test_an_order_that_has_filled_to_within_a_minor_unit_is_settled(short_by, in_flight, answered):
    rig, order, amount = one_order_in_flight()
    its_fill = fill("f", amount=str(amount - Decimal(short_by)), order=order)
    rig.send(*[done(order, amount)] * answered, its_fill)
    assert rig.position["orders_in_flight"] == in_flight


@given(euros=st.integers(-40, 40), mid=st.floats(1.09, 1.11), tick=st.sampled_from([1e-5, 1e-4]))
def test_every_order_reaches_the_touch_and_passes_the_push_by_less_than_a_tick(euros, mid, tick):
    rig = Rig.open(g3(YEN | {"pairs.EURUSD.tick": tick}), {"EUR": euros})
    touch = around("EURUSD", mid, 0.12)
    for order in rig.send(touch, after=DAY).orders + rig.send(touch, after=DAY).orders:
        limit = float(order["limit_price"])
        assert limit >= touch["ask"] - 1e-11 if euros < 0 else limit <= touch["bid"] + 1e-11
        assert abs(limit - mid) < abs(rig.push("EURUSD")) * mid + tick


def dealt(rig, seconds):
    """Run with a venue that fills every order at once. Returns the orders and the alarms."""
    end, orders, alarms, reports = rig.now + seconds * SECOND, [], [], []
    while rig.now < end:
        step = rig.send(*rig.rates(), *reports, after=0 if reports else rig.book.wake_us - rig.now)
        reports = [report for order in step.orders for report in filled(order)]
        orders, alarms = orders + step.orders, alarms + step.alarms
    rig.send(*reports)
    return orders, alarms


def test_the_cap_on_orders_a_second_makes_them_fewer_and_larger():
    volumes = {}
    for cap in (2, 1000):
        rig = Rig.open(g3({"limits.orders_per_second": cap}), {"EUR": 400, "GBP": 300})
        orders, _ = dealt(rig, 10)
        times_us = [order["ts_us"] for order in orders]
        assert (min(b - a for a, b in zip(times_us, times_us[2:], strict=False)) >= SECOND) == (
            cap == 2
        )
        volumes[cap] = sum(int(order["amount"]) for order in orders)
    assert volumes[2] > 0.9 * volumes[1000]


@pytest.mark.parametrize(
    ("key", "reason"),
    [("hedged_per_minute", "hedge_volume_limit"), ("hedged_per_day", "daily_hedge_limit")],
)
def test_while_a_cap_stops_hedging_no_rung_adds_risk(key, reason):
    rig = Rig.open(g3(EURO_HEDGE_ONLY | {f"limits.{key}": 10}), {"EUR": 60})
    orders, alarms = dealt(rig, 40)
    assert (sum(int(order["amount"]) for order in orders), alarms) == (9 * M, [reason])
    ladder = rig.ladder("EURUSD")
    assert (len(ladder["bid"]), len(ladder["ask"]), ladder["reason"]) == (0, 5, reason)


def test_the_days_cap_holds_through_a_restart_until_the_day_ends_or_it_is_raised():
    def capped():
        rig = Rig.open(g3(EURO_HEDGE_ONLY | {"limits.hedged_per_day": 10}), {"EUR": 30})
        dealt(rig, 100)
        rig = rig.restarted()
        assert dealt(rig, 100) == ([], [])
        return rig

    rig = capped()
    rig.send(after=rig.position["profit"]["day_ends_us"] - rig.now)
    assert dealt(rig, 60)[0]
    assert "reason" not in rig.ladder("EURUSD")
    rig = capped()
    rig.desk = g3(EURO_HEDGE_ONLY | {"limits.hedged_per_day": 100})
    rig = rig.restarted()
    assert dealt(rig, 60)[0]
    assert "tripped" not in rig.position


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("other", [{"side": "buy"}, {"pair": "GBPUSD", "price": "1.3"}])
def test_a_fill_on_the_other_side_or_in_another_pair_settles_no_order(other, named):
    rig, order, amount = one_order_in_flight()
    rig.send(fill("f", amount=amount, **other, **({"order": order} if named else {})))
    assert order in rig.book.state.orders


def test_a_fill_that_names_no_order_passes_over_an_older_one_on_the_other_side():
    rig, first, amount = one_order_in_flight()
    rig.send(holding({"EUR": -110}, "short"))
    (second,) = rig.send(*rig.rates(), after=DAY).orders
    assert int(second["amount"]) == amount
    rig.send(fill("f", "buy", amount))
    assert list(rig.book.state.orders) == [first]


def test_a_fill_goes_to_the_order_that_it_names_although_it_would_complete_an_older_one():
    rig, first, _ = one_order_in_flight({"limits.largest_order": 12})
    (second,) = rig.send(*rig.rates(), after=DAY).orders
    rig.send(filled(second)[0])
    assert first in rig.book.state.orders
    assert second["id"] not in rig.book.state.orders


def test_orders_that_fall_overdue_together_are_one_alarm():
    rig, _, _ = one_order_in_flight({"limits.largest_order": 12})
    assert rig.send(*rig.rates(), after=5 * SECOND).orders
    assert rig.send(after=60 * SECOND).alarms == ["unanswered_order"]


def test_the_largest_order_goes_first_when_only_one_may_go():
    rig = Rig.open(g3({"limits.orders_per_second": 1}), {"EUR": 20, "GBP": 200})
    free = Rig.open(g3(), {"EUR": 20, "GBP": 200})
    orders = free.send(*free.rates(), after=20 * SECOND).orders
    (first,) = rig.send(*rig.rates(), after=20 * SECOND).orders
    assert len(orders) > 1
    assert int(first["amount"]) == max(int(order["amount"]) for order in orders)


def test_a_cap_that_is_met_between_messages_withdraws_rungs_in_every_pair_at_once():
    rig = Rig.open(
        g3(EURO_HEDGE_ONLY | {"limits.hedged_per_minute": 2, "ladders.lifetime_s": 20}),
        {"EUR": 300},
    )
    assert rig.send(after=2 * SECOND).alarms == ["hedge_volume_limit"]
    assert rig.ladder("GBPUSD")["reason"] == "hedge_volume_limit"


def test_an_order_in_flight_slows_the_next_as_if_it_had_filled():
    def pace(answered):
        rig = Rig.open(g3(EURO_HEDGE_ONLY), {"EUR": 100})
        (order,) = rig.send(after=20 * SECOND).orders
        if answered:
            rig.send(*filled(order))
        return rig.book.state.accruals["EURUSD"].per_day

    assert pace(answered=False) == pytest.approx(pace(answered=True))
