"""`flatten` hedges to within a clip of zero, inside the limits, and says how it ended."""

from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.book.harness import (
    BP,
    KRONE,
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
    trade,
)
from tests.strategies import rate_of

HEDGE = {"psi_bp": 0.3, "eta_bp": 1e-5}
WORLD = YEN | KRONE | {"pairs.USDJPY.hedge": HEDGE, "pairs.EURNOK.hedge": HEDGE}
FLATTEN = command("f", "flatten")


def rejected(order):
    return [done(order["id"], 0, "rejected")]


def silent(_order):
    return []


def play(rig, *messages, venue=filled, seconds=300):
    """Run until the flatten has ended, or is held up. Returns its orders, and its last step."""
    orders, end = [], rig.now + seconds * SECOND
    step = rig.send(*messages)
    while not {"flatten_done", "flatten_failed"}.intersection(step.alarms):
        assert rig.now < end
        orders += step.orders
        reports = [report for order in step.orders for report in venue(order)]
        step = rig.send(
            *rig.rates(), *reports, after=1000 if reports else rig.book.wake_us - rig.now
        )
    return orders, step


def clips_held(rig, code):
    pair = rig.desk.source_of(code)
    return abs(rig.inventory()[code]) / (
        rig.desk.clip_of(pair) * rate_of(pair[:3] + "USD") if pair[:3] != "USD" else 1
    )


@given(
    st.fixed_dictionaries(
        {c: st.integers(-900, 900).map(lambda n: n / 7) for c in ("EUR", "GBP", "JPY", "NOK")}
    )
)
def test_any_book_ends_within_a_clip_of_zero_and_no_pair_is_dealt_both_ways(inventory):
    rig = Rig.open(g3(WORLD))
    amounts = {code: round(y * M * rate_of("USD" + code)) for code, y in inventory.items()}
    orders, last = play(rig, command("a", "adjust", amounts=amounts), FLATTEN)
    assert last.alarms == ["flatten_done"]
    assert all(clips_held(rig, code) < 1 for code in inventory)
    sides = Counter(pair for pair, _ in {(order["pair"], order["side"]) for order in orders})
    assert set(sides.values()) <= {1}


def test_one_currency_is_flattened_and_the_rest_left_to_the_policy():
    rig = Rig.open(inventory={"EUR": 11, "GBP": -7})
    orders, last = play(rig, command("f", "flatten", currency="EUR"))
    assert [(o["pair"], o["side"], o["amount"]) for o in orders] == [("EURUSD", "sell", "10000000")]
    assert last.details == ["EUR: within a clip of zero"]
    assert rig.inventory()["GBP"] == pytest.approx(-7)


def test_it_keeps_within_the_hedging_limits_however_long_that_takes():
    rig = Rig.open(g3({"limits.largest_order": 5, "limits.hedged_per_minute": 12}))
    orders, last = play(rig, command("a", "adjust", amounts={"EUR": 50 * M}), FLATTEN, seconds=600)
    assert "flatten_done" in last.alarms
    value = {o["ts_us"]: float(o["amount"]) / M * 1.1 for o in orders}
    assert max(value.values()) <= 5
    assert (
        max(sum(m for us, m in value.items() if 0 <= us - at < 60 * SECOND) for at in value) <= 12
    )


@pytest.mark.parametrize(
    ("venue", "cause"),
    [(silent, "an order has had no answer"), (rejected, "orders in EURUSD come back unfilled")],
)
def test_it_reports_a_venue_that_does_not_deal_and_never_orders_more_than_is_held(venue, cause):
    rig = Rig.open(inventory={"EUR": 11})
    orders, last = play(rig, FLATTEN, venue=venue)
    assert last.details == [f"EUR: +11.00 M is left, as {cause}"]
    assert "flatten_failed:EUR" in rig.position["tripped"]
    assert {order["amount"] for order in orders} == {"10000000"}
    assert len(orders) == 1 or venue is rejected


@pytest.mark.parametrize("hours", [0.1, 60])
def test_it_keeps_trying_and_its_alarm_stands_until_it_can_go_on(hours):
    rig = Rig.open(inventory={"EUR": 11})
    assert not rig.send(around("EURUSD", tradable=False), FLATTEN).orders
    assert rig.send(after=round(hours * 3600 * SECOND)).alarms == ["flatten_failed"]
    rig = rig.restarted()
    rig.send(after=3600 * SECOND)
    assert rig.position["unhedged"] == {"EUR": "+11.00 M is left, as EURUSD has no rate to deal on"}
    (order,) = rig.send(*rig.rates()).orders
    assert rig.send(*filled(order)).alarms == ["flatten_done"]
    assert "tripped" not in rig.position


def test_it_does_what_it_can_and_names_the_currency_that_cannot_be_hedged():
    rig = Rig.open(g3(YEN), {"EUR": 11, "JPY": 5})
    (order,) = rig.send(FLATTEN).orders
    last = rig.send(*filled(order))
    assert rig.position["unhedged"] == {"JPY": "+5.00 M is left, as USDJPY has no `hedge` table"}
    assert "flatten_done" not in last.alarms
    assert clips_held(rig, "EUR") < 1
    assert not rig.send(trade("t", amount=3 * M), after=2 * SECOND).orders  # The policy's again.
    assert rig.send(fill("by hand", "buy", 5 * M, "147.06", "USDJPY")).alarms == ["flatten_done"]


def test_a_currency_that_was_flat_is_flattened_again_if_a_client_deals_before_the_end():
    rig = Rig.open(inventory={"EUR": 11})
    (euros,) = rig.send(FLATTEN).orders
    step = rig.send(trade("t", "sell", 50 * M, "1.3", "GBPUSD"), *filled(euros))
    assert (step.alarms, [(o["pair"], o["amount"]) for o in step.orders]) == (
        [],
        [("GBPUSD", "50000000")],
    )
    assert rig.send(*filled(step.orders[0])).alarms == ["flatten_done"]


def test_a_currency_does_not_wait_for_an_offset_that_has_no_rate_to_deal_at():
    rig = Rig.open(g3(WORLD), {"EUR": -11, "NOK": 30})
    step = rig.send(around("EURNOK", tradable=False), FLATTEN)
    assert [(order["pair"], order["side"]) for order in step.orders] == [("EURUSD", "buy")]


def test_a_currency_that_the_desk_has_dropped_is_not_called_flat():
    rig = Rig.open(g3(WORLD), {"JPY": 20})
    rig.send(command("f", "flatten", currency="JPY"))
    rig.desk = g3()
    assert rig.restarted().send().alarms == ["stranded_balance"]


def test_a_halt_of_hedging_refuses_it_or_ends_it():
    rig = Rig.open(inventory={"EUR": 11})
    rig.send(FLATTEN)
    (answer,) = rig.send(command("h", "halt")).answers
    assert "ends the flattening of EUR, GBP. " in answer["detail"]
    assert [control["action"] for control in rig.position["controls"]] == ["halt"]
    (answer,) = rig.send(command("again", "flatten")).answers
    assert (answer["reason"], answer["detail"]) == (
        "cannot_flatten",
        "EUR: hedging is halted in EURUSD",
    )


def test_it_goes_on_after_a_restart_and_counts_the_order_in_flight():
    rig = Rig.open(g3({"limits.largest_order": 7}), {"EUR": 11})
    (first,) = rig.send(FLATTEN).orders
    rig = rig.restarted()
    (second,) = rig.run(5)
    assert (first["amount"], second["amount"]) == ("6000000", "4000000")
    assert rig.send(*filled(first), *filled(second)).alarms == ["flatten_done"]


def test_a_halt_only_delays_the_flattening_that_the_loss_limit_asks_for():
    rig = Rig.open(g3({"limits.daily_loss": 0.01}), {"EUR": 11})
    rig.send(command("h", "halt", scope="hedging"), around("EURUSD", 1.1 * (1 - 10 * BP)))
    assert not rig.send(command("h2", "halt")).orders + rig.run(200)
    assert rig.position["tripped"] == ["flatten_failed:EUR", "loss_limit"]
    step = rig.send(command("r", "resume", scope="hedging"), command("r2", "resume"))
    assert [order["amount"] for order in step.orders] == ["10000000"]


@pytest.mark.parametrize("asked", [True, False])
def test_the_loss_limit_flattens_unless_the_desk_says_not(asked):
    setting = {} if asked else {"limits.flatten_on_loss": False}
    rig = Rig.open(g3({"limits.daily_loss": 0.01} | setting), {"EUR": 11})
    step = rig.send(around("EURUSD", rate_of("EURUSD") * (1 - 10 * BP)))
    assert step.alarms == ["loss_limit"]
    assert [order["amount"] for order in step.orders] == ["10000000"] * asked
    assert [control["by"] for control in rig.position.get("controls", [])] == [
        "the loss limit"
    ] * asked
