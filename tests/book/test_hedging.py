"""When the book hedges, how much, at what limit, and what it makes of the answers."""

from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.book.harness import (
    BP,
    DAY,
    EURO_HEDGE_ONLY,
    SECOND,
    START,
    M,
    Rig,
    around,
    coefficients,
    command,
    desks_and_inventories,
    done,
    fill,
    g3,
    holding,
    rate,
)


def long_euros(millions=30, changes=None, half_spread_bp=0.05):
    return Rig.open(g3(EURO_HEDGE_ONLY | (changes or {})), {"EUR": millions}, half_spread_bp)


def after_a_pause(rig, *messages, half_spread_bp=0.05):
    """The orders once the messages have been followed by a day without a step."""
    orders = rig.send(*messages).orders
    return orders + rig.send(*rig.rates(half_spread_bp), after=DAY).orders


def sold(orders):
    return sum(int(o["amount"]) * (1 if o["side"] == "sell" else -1) for o in orders)


def clip_us(rig, clip=1):
    return clip * 1.1 / abs(rig.policy().hedge_rates["EURUSD"]) * DAY


def test_nothing_is_hedged_inside_the_zone_or_in_a_pair_without_hedge_costs():
    assert not after_a_pause(long_euros(3))
    assert not after_a_pause(long_euros(300, {"pairs.EURUSD.hedge": None}))


@pytest.mark.parametrize(("euros", "side"), [(30, "sell"), (-30, "buy")])
@pytest.mark.parametrize(
    ("changes", "clip"), [({}, 1), ({"hedging.clip": 2}, 2), ({"pairs.EURUSD.clip": 0.5}, 0.5)]
)
def test_a_clip_goes_when_the_policy_s_rate_has_added_up_to_it(euros, side, changes, clip):
    rig = long_euros(euros, changes)
    due = START + clip_us(rig, clip)
    while not (orders := rig.wake().orders):
        assert rig.now < due + 10
    (order,) = orders
    assert due - 10 < rig.now < due + 20_000
    assert (order["pair"], order["side"], order["amount"]) == ("EURUSD", side, f"{clip * M:.0f}")
    assert (order["ts_us"], order["expires_us"]) == (rig.now, rig.now + 5 * SECOND)


def test_what_has_added_up_goes_in_whole_clips_and_the_rest_is_kept():
    rig = long_euros(100)
    (order,) = rig.send(after=round(3.9 * clip_us(rig))).orders
    assert order["amount"] == "3000000"
    assert sold(rig.send(after=round(0.2 * clip_us(rig))).orders) == M


@pytest.mark.parametrize("swing", [-100, -200])
def test_the_sum_starts_afresh_when_the_rate_is_zero_or_turns(swing):
    rig = long_euros(100)
    most_of_a_clip = round(0.9 * clip_us(rig))
    assert not rig.send(holding({"EUR": swing}, "away"), after=most_of_a_clip).orders
    assert not rig.send(holding({"EUR": -swing}, "back")).orders
    assert not rig.send(after=most_of_a_clip).orders
    assert sold(rig.send(after=most_of_a_clip).orders) == M


def behind_a_wide_spread(clips):
    """A rig that has added up this much, and whose spread has just taken its rate to zero."""
    rig = long_euros(100)
    assert not rig.send(*rig.rates(3), after=round(clips * clip_us(rig))).orders
    assert rig.book.state.accruals["EURUSD"].per_day == 0
    return rig


def test_a_flickering_spread_is_hedged_at_the_policy_s_rate_for_the_time_that_it_is_narrow():
    rig, orders = long_euros(100), []
    for _ in range(7):
        orders += rig.send(*rig.rates(3), after=round(0.3 * clip_us(rig))).orders
        assert not rig.send(*rig.rates(3), after=SECOND).orders
        orders += rig.send(*rig.rates(), after=SECOND).orders
    assert sold(orders) == 2 * M


def test_clips_that_have_added_up_wait_for_a_narrow_spread_and_no_more_add_up_meanwhile():
    rig = behind_a_wide_spread(2.5)
    assert not rig.run(60, half_spread_bp=3)
    assert sold(rig.send(*rig.rates()).orders) == 2 * M


def test_clips_that_have_waited_carry_the_inventory_no_further_than_the_zone():
    rig = behind_a_wide_spread(12)
    rig.send(holding({"EUR": -88}, "away"))
    (order,) = rig.send(*rig.rates()).orders
    assert rig.policy([order]).hedge_rates["EURUSD"] < 0
    assert rig.policy([order, order | {"amount": M}]).hedge_rates["EURUSD"] == 0


@pytest.mark.parametrize(
    ("away", "after", "back"),
    [
        (holding({"EUR": -100}, "inside"), 0, holding({"EUR": 100}, "back")),
        (holding({"EUR": -200}, "turned"), 0, holding({"EUR": 200}, "back")),
        (command("h", "halt", scope="hedging"), 0, command("r", "resume", scope="hedging")),
        (around("GBPUSD"), 31 * SECOND, around("GBPUSD")),
    ],
    ids=["inside", "turned", "halted", "stale"],
)
def test_clips_that_wait_are_dropped_with_the_reason_for_them(away, after, back):
    rig = behind_a_wide_spread(2.5)
    assert not rig.send(away, after=after).orders
    assert not rig.send(back, *rig.rates()).orders
    assert rig.run(2)


def test_a_wide_live_spread_takes_the_place_of_psi():
    wide = long_euros(100, half_spread_bp=0.8)
    costly = long_euros(100, {"pairs.EURUSD.hedge.psi_bp": 0.8})
    assert wide.book.wake_us == pytest.approx(costly.book.wake_us, abs=1)
    amount = sold(after_a_pause(wide, half_spread_bp=0.8))
    assert 0 < amount == sold(after_a_pause(costly)) < sold(after_a_pause(long_euros(100)))


@pytest.mark.parametrize(("euros", "limit"), [(300, "1.09987"), (-300, "1.10013")])
def test_the_limit_is_the_touch_plus_the_slippage(euros, limit):
    rig = long_euros(euros)
    (order,) = rig.send(rate("EURUSD", 1.09998, 1.10002), after=SECOND).orders
    assert Decimal(order["limit_price"]) == Decimal(limit)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_limit_is_never_further_from_the_mid_than_the_push(sign):
    rig = long_euros(-30 * sign, {"hedging.slippage_bp": 50})
    (order,) = after_a_pause(rig)
    reach = sign * (float(order["limit_price"]) - 1.1)
    assert 0 <= 1.1 * abs(rig.push("EURUSD")) - reach < 1e-5
    assert Decimal(order["limit_price"]) % Decimal("0.00001") == 0


@pytest.mark.parametrize("euros", [30, -30, 5000])
def test_after_a_pause_hedging_stops_within_one_clip_outside_the_zone(euros):
    rig = long_euros(euros)
    (order,) = after_a_pause(rig)
    assert rig.policy([order]).hedge_rates["EURUSD"] * euros < 0
    assert rig.policy([order, order | {"amount": M}]).hedge_rates["EURUSD"] == 0
    assert not after_a_pause(rig)


def test_after_a_pause_no_pair_does_the_share_of_another():
    rig = Rig.open(inventory={"EUR": 200, "GBP": 200})
    inventory = rig.inventory(after_a_pause(rig))
    assert 0 < inventory["EUR"] < 20
    assert 0 < inventory["GBP"] < 20


@settings(max_examples=60)
@given(desks_and_inventories(), st.sampled_from([DAY, SECOND, 60 * SECOND, 400 * DAY]))
def test_hedges_never_overshoot_the_zone_however_long_the_pause(case, pause):
    rig = Rig.open(*case, half_spread_bp=0)
    orders = rig.send(*rig.rates(0), after=pause).orders
    before, after = rig.policy().hedge_rates, rig.policy(orders).hedge_rates
    for order in orders:
        pair, sign = order["pair"], 1 if order["side"] == "buy" else -1
        assert sign * before[pair] > 0
        assert sign * after[pair] >= 0
        assert int(order["amount"]) % M == 0
        reach = sign * (float(order["limit_price"]) / rig.ladder(pair)["mid"] - 1)
        assert reach <= min(abs(rig.push(pair)), BP) + 1e-10


def test_nothing_is_sent_on_a_stale_rate_nor_saved_up_for_when_it_returns():
    rig = long_euros(100)
    assert not rig.send(around("GBPUSD"), after=30 * SECOND).orders
    assert not rig.send(*rig.rates(), after=DAY).orders
    assert rig.run(2)


def test_nothing_is_sent_while_catching_up_nor_saved_up_for_afterwards():
    rig = long_euros(100)
    assert not rig.send(after=10 * SECOND, hold="catching_up").orders
    assert not rig.send(after=10 * SECOND).orders
    assert rig.run(2)


@pytest.fixture
def hedged():
    """A rig, and the id and amount of the order in flight that takes it to the zone's edge."""
    rig = long_euros(55)
    (order,) = after_a_pause(rig)
    return rig, order["id"], int(order["amount"])


def test_an_order_in_flight_moves_neither_balances_nor_ladders(hedged):
    rig, _, _ = hedged
    rig.run(10)
    assert rig.balances == {"EUR": 50 * M}
    assert rig.prices == long_euros(55).prices


def test_silence_is_not_a_cancel_even_across_a_restart(hedged):
    rig, _, _ = hedged
    assert not after_a_pause(rig)
    assert not after_a_pause(rig.restarted())
    assert rig.position["orders_in_flight"] == 1


@pytest.mark.parametrize("reason", ["unfilled", "expired", "rejected"])
def test_an_order_that_ends_unfilled_is_hedged_again(hedged, reason):
    rig, order, amount = hedged
    assert sold(after_a_pause(rig, done(order, 0, reason))) == amount


def test_a_partial_fill_leaves_the_rest_in_flight_until_the_order_is_done(hedged):
    rig, order, amount = hedged
    assert not after_a_pause(rig, fill("f", amount=10 * M, order=order))
    assert rig.balances["EUR"] == 40 * M
    assert sold(after_a_pause(rig, done(order, 10 * M, "expired"))) == amount - 10 * M


def test_an_order_done_before_its_fills_counts_until_they_add_up(hedged):
    rig, order, amount = hedged
    first = fill("f1", amount=amount - M, order=order)
    for message in (done(order, amount), first, first, done(order, 0, "expired")):
        assert not after_a_pause(rig, message)
        assert rig.position["orders_in_flight"] == 1
    assert not after_a_pause(rig, fill("f2", order=order))
    assert (rig.position["orders_in_flight"], rig.balances["EUR"]) == (0, 50 * M - amount)


def test_a_report_of_more_than_was_ordered_is_not_hedged_the_other_way(hedged):
    rig, order, amount = hedged
    assert not after_a_pause(rig, done(order, 150 * amount))


def test_a_fill_counts_late_twice_beyond_its_order_or_with_none_of_ours(hedged):
    rig, order, _ = hedged
    late = fill("late", amount=60 * M, order=order)
    step = rig.send(done(order, 0, "expired"), late, late, fill("own"), fill("x", order="theirs"))
    assert not step.rejected
    assert rig.balances == {"EUR": -12 * M, "USD": 68_200_000}


def test_reports_of_other_deals_do_not_settle_our_order(hedged):
    rig, order, amount = hedged
    others = [fill("own", amount=2 * amount), fill("wrong side", "buy", amount, order=order)]
    assert not after_a_pause(rig, done("theirs", 0), done(order, amount), *others)
    assert rig.position["orders_in_flight"] == 1


def test_order_ids_are_short_ascii_and_never_reused_even_when_the_state_is_lost():
    rig = long_euros(500)
    orders = rig.run(3)
    (snapshot := rig.book.snapshot).begin_term(START)
    restarted = Rig(rig.desk, snapshot).run(3)
    rebuilt = Rig(rig.desk, now=START + 10 * SECOND)
    rebuilt.send(coefficients(rig.desk), holding({"EUR": 500}))
    runs = [orders, restarted, rebuilt.run(3)]
    ids = [order["id"] for run in runs for order in run]
    assert all(len(run) > 1 for run in runs)
    assert len(set(ids)) == len(ids)
    assert all(id.isascii() and len(id) <= 20 for id in ids)


def test_a_restart_saves_nothing_up_for_the_time_that_the_engine_was_down():
    rig = long_euros(100)
    rig.now += 20 * SECOND
    assert not rig.restarted().send().orders


def test_the_policy_hedges_toward_a_limit_no_further_than_if_its_orders_in_flight_fill():
    rig = long_euros(0, {"limits.position": 10})
    view = coefficients(rig.desk, "bullish", B=[0, -20 * BP, 0])
    rig.send(view, command("c", "accept_coefficients"))
    assert sold(after_a_pause(rig) + after_a_pause(rig)) == -9 * M


def test_the_zone_is_the_push_as_a_multiple_of_the_cost_of_hedging():
    for half_spread_bp, cost_bp in [(0.05, 0.1), (0.2, 0.2)]:
        for euros in (1, -1, 100):
            rig = long_euros(euros, half_spread_bp=half_spread_bp)
            expected = rig.push("EURUSD") / (cost_bp * BP)
            assert rig.position["zone"] == {"EURUSD": pytest.approx(expected, abs=0.001)}
