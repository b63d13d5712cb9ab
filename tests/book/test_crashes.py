"""In a crash the book hedges toward flat, while that costs less than the risk. Else it does not."""

import tomllib
from collections import deque

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fxladder.desk import parse_desk
from fxladder.desk.starter import starter_desk
from tests.book.harness import (
    BP,
    KRONE,
    SECOND,
    M,
    Rig,
    around,
    coefficients,
    command,
    done,
    fill,
    filled,
    guarded,
    trade,
)
from tests.strategies import rate_of

OPENING, USUAL_HALF_BP, HELD = 1.27, 0.4, 30 * M
STARTER = parse_desk(tomllib.loads(starter_desk(["GBPUSD"])))
TICK_US = SECOND // 5


def opened(pounds, desk=STARTER):
    rig = Rig(desk)
    rig.send(coefficients(desk), around("GBPUSD", OPENING, USUAL_HALF_BP))
    rig.send(command("held", "adjust", amounts={"GBP": pounds}))
    return rig


def venue(order, tick):
    """Deals at the touch of the tick after the one that priced the order, if the limit allows."""
    sign, touch = (1, tick["ask"]) if order["side"] == "buy" else (-1, tick["bid"])
    if sign * (float(order["limit_price"]) - touch) < 0:
        return [done(order["id"], 0, "unfilled")]
    terms = order["side"], order["amount"], f"{touch:.6f}", order["pair"]
    return [fill("f" + order["id"], *terms, order=order["id"])]


def live_through(rig, mids, half_spreads_bp):
    """Returns the orders, and the change in the book's value by the last mid."""

    def value(mid):
        return float(rig.balances.get("GBP", 0)) * mid + float(rig.balances.get("USD", 0))

    before, orders, waiting = value(OPENING), [], deque()
    for mid, half_bp in zip(mids, half_spreads_bp, strict=True):
        tick = around("GBPUSD", float(mid), float(half_bp))
        reports = [report for order in waiting for report in venue(order, tick)]
        waiting = rig.send(tick, *reports, after=TICK_US).orders
        orders += waiting
    return orders, value(mids[-1]) - before


def crash(move, seconds, widest=50, seed=0):
    """A noisy slide and then a calm. The spread widens over the slide's first fifth."""
    ticks = seconds * SECOND // TICK_US
    share = np.minimum(np.arange(1, ticks + 50) / ticks, 1)
    noise = np.random.default_rng(seed).normal(0, abs(move) / ticks, len(share)) * (share < 1)
    spreads = USUAL_HALF_BP * (1 + (widest - 1) * np.minimum(5 * share, 1))
    return OPENING * np.exp(move * share + noise), spreads


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("move", "seconds"), [(0.02, 20), (0.03, 600), (0.04, 30), (0.05, 300), (0.09, 40), (0.15, 10)]
)
def test_a_crash_costs_under_three_fifths_of_what_holding_on_does(move, seconds, sign):
    rig, (mids, spreads) = opened(-sign * HELD), crash(sign * move, seconds)
    orders, profit = live_through(rig, mids, spreads)
    assert -profit < 0.6 * HELD * abs(mids[-1] - OPENING)
    assert {order["side"] for order in orders} == {"buy" if sign > 0 else "sell"}
    assert -sign * rig.balances.get("GBP", 0) >= 0  # Never past flat.


def test_a_spread_of_over_a_per_cent_is_paid_in_a_crash_that_is_far_larger():
    rig, (mids, spreads) = opened(HELD), crash(-0.09, 40, widest=300)
    assert -live_through(rig, mids, spreads)[1] < 0.6 * HELD * abs(mids[-1] - OPENING)


def test_a_crash_is_hedged_as_far_as_the_position_is_beyond_doubt():
    rig = opened(HELD)
    rig.send(trade("x", "hold", 5 * M, "1.27", "GBPUSD"))
    live_through(rig, *crash(-0.09, 40))
    assert 5 * M <= rig.balances["GBP"] <= 6 * M


@pytest.mark.parametrize(("off_bp", "every"), [(10, 60), (24, 60), (6, 2), (20, 2)])
def test_a_bad_tick_or_a_flicker_is_no_crash(off_bp, every):
    rig, seconds = opened(5 * M), np.arange(600) // 5
    mids = OPENING * (1 + 0.1 * BP * (seconds % 3) - off_bp * BP * (seconds % every == 1))
    assert live_through(rig, mids, [USUAL_HALF_BP] * 600)[0] == []


def test_the_desk_may_leave_a_crash_to_the_policy():
    table = tomllib.loads(starter_desk(["GBPUSD"])) | {"hedging": {"unwind_in_a_crash": False}}
    table["limits"]["flatten_on_loss"] = False
    rig = opened(HELD, parse_desk(table))
    live_through(rig, *crash(-0.04, 30))
    assert rig.balances["GBP"] > 0.9 * HELD


def test_a_high_volatility_is_hedged_and_cuts_rungs_before_the_breaker_trips():
    rig = opened(HELD)
    mids = OPENING * (1 + 8 * BP * abs(np.arange(40) // 5 % 8 - 4) - 32 * BP)
    live_through(rig, mids, [USUAL_HALF_BP] * 40)
    assert rig.balances.get("GBP", 0) <= 2 * M
    assert rig.position["high_volatility_bp"]["GBP"] > 1000
    ladder = rig.ladder("GBPUSD", "corporate")
    assert (ladder["reason"], 0 < len(ladder["ask"]) < 4) == ("risk_limit", True)
    live_through(rig, [OPENING] * 200, [USUAL_HALF_BP] * 200)
    assert "high_volatility_bp" not in rig.position
    assert len(rig.ladder("GBPUSD", "corporate")["ask"]) == 4


def test_one_jump_on_the_news_is_no_crash():
    rig = opened(5 * M)
    mids = OPENING * (1 + 0.2 * BP * (np.arange(100) // 5 % 2) - 20 * BP * (np.arange(100) > 50))
    assert live_through(rig, mids, [USUAL_HALF_BP] * 100)[0] == []


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_three_times_the_usual_volatility_is_left_to_the_policy(seed):
    rig = opened(3 * M)
    steps = np.random.default_rng(seed).normal(0, 3 * 55 * BP / (86_400 * 5) ** 0.5, 600)
    assert live_through(rig, OPENING * np.exp(steps.cumsum()), [USUAL_HALF_BP] * 600)[0] == []


@pytest.mark.parametrize("half_spread_bp", [5, 40, 90])
def test_a_withdrawn_currency_is_hedged_until_the_spread_costs_more_than_the_risk(half_spread_bp):
    rig = opened(0)
    live_through(rig, *crash(-0.04, 30, widest=1))
    calm = around("GBPUSD", OPENING * np.exp(-0.04), half_spread_bp)
    for _ in range(60):  # Until only the shock's halt is left.
        rig.send(calm, after=20 * SECOND)
    (order,) = rig.send(command("a", "adjust", amounts={"GBP": 16 * M})).orders
    # The half-spread and 1 bp of slippage over γσ², where σ is a day's 55 bp; to the next clip.
    worth_keeping = (half_spread_bp + 1) * BP / (20 * (55 * BP) ** 2) / 1.22 * M
    assert 0 <= 16 * M - int(order["amount"]) - worth_keeping < M


def test_a_crash_leaves_other_currencies_to_the_policy_and_obeys_a_halt():
    free, halted = (Rig.open(guarded(), {"EUR": 3, "GBP": 5}) for _ in range(2))
    halted.send(command("h", "halt", scope="hedging", currency="GBP"))
    ticks = [around("GBPUSD", 1.3 * (1 - 10 * n * BP)) for n in range(20)]
    orders = [
        [o["pair"] for t in ticks for o in rig.send(t, after=TICK_US).orders]
        for rig in (free, halted)
    ]
    assert orders == [["GBPUSD"], []]


def test_a_currency_priced_through_the_crashing_one_is_unwound_in_two_steps():
    desk = guarded(KRONE | {"pairs.EURNOK.hedge": {"psi_bp": 1, "eta_bp": 1e-5}})
    rig, reports = Rig.open(desk, {"NOK": 8}), []
    for n in range(60):
        euro = around("EURUSD", rate_of("EURUSD") * (1 - 5 * n * BP))
        orders = rig.send(euro, *reports, after=TICK_US).orders
        reports = [report for order in orders for report in filled(order)]
    assert max(abs(rig.inventory()[code]) for code in ("EUR", "NOK")) < 2


def test_no_order_goes_out_on_a_burst_of_wild_ticks_or_after_a_withdrawal():
    rig = opened(HELD)
    wild = [around("GBPUSD", OPENING * (1 - 30 * n * BP)) for n in range(1, 17)]
    assert not [order for tick in wild[:15] for order in rig.send(tick, after=TICK_US).orders]
    withdrawn = around("GBPUSD", tradable=False, ts_us=rig.now + TICK_US + 1)
    assert not rig.send(wild[15], withdrawn, after=TICK_US).orders
    assert rig.send(around("GBPUSD", OPENING * 0.949), after=TICK_US).orders


def test_a_restart_in_a_crash_changes_nothing():
    kept, restarted = opened(HELD), opened(HELD)
    mids, spreads = crash(-0.02, 20)
    for rig in (kept, restarted):
        rig.send(command("h", "halt", scope="hedging"))
        live_through(rig, mids[:20], spreads[:20])
    restarted = restarted.restarted()
    assert restarted.position["high_volatility_bp"] == kept.position["high_volatility_bp"]
    assert restarted.position["risk"] == kept.position["risk"] > 2


def test_a_client_who_sells_into_a_withdrawn_market_is_hedged_too():
    rig = opened(0)
    live_through(rig, *crash(-0.01, 10, widest=1))
    (order,) = rig.send(trade("late", "sell", 10 * M, "1.2574", "GBPUSD")).orders
    assert (order["side"], int(order["amount"]) >= 9 * M) == ("sell", True)
