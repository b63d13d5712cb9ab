"""The limits and clips of a desk that states none, and what happens when a default falls."""

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fxladder.book.risk.limits import defaulted, limits_of
from fxladder.desk import load_desk
from tests.book.harness import (
    DEMAND,
    EURO_HEDGE_ONLY,
    M,
    Rig,
    around,
    coefficients,
    command,
    guarded,
    holding,
)

IN_BASE = {"sizes_in": "base"}
UNWILLING = EURO_HEDGE_ONLY | {"pairs.EURUSD.hedge": {"psi_bp": 500, "eta_bp": 1}}


def with_currency(price, volatility_bp=100, **pair):
    return {
        "currencies.XAU": {"volatility_bp": volatility_bp},
        "pairs.XAUUSD": {
            "tick": 0.01,
            "demand": DEMAND,
            "hedge": {"psi_bp": 0.5, "eta_bp": 1e-4},
            **pair,
        },
        "simulation.start.XAUUSD": price,
    }


def flat(limits):
    numbers = msgspec.structs.asdict(limits)
    return numbers.pop("position") | numbers


def test_the_defaults_of_the_papers_desk():
    assert flat(limits_of(load_desk())) == pytest.approx(
        {
            **{"EUR": 156.25, "GBP": 250 * 50 / 70, "CHF": 250 * 50 / 60, "JPY": 250 * 50 / 60},
            **{"risk": 1.25, "daily_loss": 2.5, "largest_order": 50, "orders_per_second": 10},
            **{"hedged_per_minute": 250, "hedged_per_day": 10_000},
        }
    )  # fmt: skip


def test_the_defaults_grow_with_the_rungs_or_the_clip():
    retail = guarded({"sizes": [0.01, 0.02, 0.05, 0.1, 0.2], "hedging.clip": 0.001})
    assert limits_of(retail).position["EUR"] == pytest.approx(5 * 0.2 * 50 / 80)
    assert limits_of(guarded({"hedging.clip": 20})).largest_order == 100


def test_a_wilder_currency_gets_a_smaller_position_down_to_one_large_deal():
    desks = [guarded({"currencies.EUR.volatility_bp": bp}) for bp in (0, 50, 100, 200, 2000)]
    assert [limits_of(desk).position["EUR"] for desk in desks] == [250, 250, 125, 62.5, 50]


@given(
    price=st.sampled_from([2600, 30, 3.3, 1.9, 0.09, 0.007, 4e-5]),
    volatility_bp=st.sampled_from([1, 50, 900]),
    own=st.fixed_dictionaries(
        {}, optional={"sizes": st.sampled_from([[0.005], [9000]]), "clip": st.sampled_from([500])}
    ),
    base=st.sampled_from([{}, IN_BASE, {"limits": {"position": 40}}]),
)
def test_adding_a_currency_or_a_pair_loosens_no_limit_of_the_others(
    price, volatility_bp, own, base
):
    before = flat(limits_of(guarded(base | {"pairs.EURGBP": None})))
    crosses = {f"pairs.{p}": {"tick": 0.01, "demand": DEMAND, **own} for p in ("XAUEUR", "EURGBP")}
    after = flat(limits_of(guarded(base | with_currency(price, volatility_bp, **own) | crosses)))
    assert all(after[name] <= limit for name, limit in before.items())
    assert (after["EUR"], after["GBP"]) == (before["EUR"], before["GBP"])


def test_a_small_ladder_of_its_own_does_not_shrink_the_books_limits():
    limits = limits_of(guarded(IN_BASE | with_currency(2600, sizes=[0.001, 0.005])))
    assert (limits.position["XAU"], limits.risk, limits.largest_order) == (32.5, 1.25, 50)


@pytest.mark.parametrize(
    ("price", "changes", "clip"),
    [
        (2600, {}, 0.001),
        (30, {}, 0.1),
        (4.9, {}, 1),
        (0.055, {}, 1),
        (0.007, {}, 100),
        (0.007, {"limits.largest_order": 0.5, "pairs.EURUSD.clip": 0.1} | EURO_HEDGE_ONLY, 10),
        (0.007, IN_BASE, 10),
        (2600, {"hedging.clip": 2}, 2),
        (2600, {"pairs.XAUUSD.clip": 1}, 1),
    ],
)
def test_the_default_clip_suits_the_value_of_the_base(price, changes, clip):
    assert guarded(with_currency(price) | changes).clip_of("XAUUSD") == clip


def test_a_base_with_no_opening_rate_gets_its_clip_from_the_live_one():
    gold = with_currency(2600)
    del gold["simulation.start.XAUUSD"]
    desk = guarded(gold)
    rig = Rig(desk)
    rig.rates = lambda *_: [around("EURUSD"), around("GBPUSD"), around("XAUUSD", 2600)]
    rig.send(coefficients(desk), command("c", "adjust", amounts={"XAU": 20_000}))
    assert rig.run(150)[0]["amount"] == "1000"


def test_the_limits_that_are_only_defaults_are_known():
    stated = {"limits": dict.fromkeys(["risk", "daily_loss", "largest_order", "hedged_per_day"], 9)}
    assert defaulted(guarded(stated)) == ["position", "hedged_per_minute"]
    own = {f"currencies.{code}.position_limit": 9 for code in ("EUR", "GBP")}
    assert defaulted(guarded(stated | own)) == ["hedged_per_minute"]


def after_a_restart_with(changes, euros=150):
    rig = Rig.open(guarded(UNWILLING), {"EUR": euros})
    rig.desk = guarded(UNWILLING | changes)
    return rig.restarted()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_position_that_a_fallen_default_leaves_over_is_not_forced_but_what_is_added_is(sign):
    rig = after_a_restart_with({"currencies.EUR.volatility_bp": 125}, sign * 150)  # 100 M now.
    step = rig.send(around("EURUSD", 1.102))
    assert ("position_limit" in step.alarms, step.orders) == (True, [])
    assert not rig.ladder("EURUSD")["bid" if sign > 0 else "ask"]
    rig = rig.restarted()
    assert not rig.run(5) + rig.send(holding({"EUR": -sign * 30}, "less")).orders
    (order,) = rig.send(holding({"EUR": sign * 10.9}, "more")).orders
    assert int(order["amount"]) == 10 * M


def test_once_within_its_limit_the_position_inherits_nothing():
    rig = after_a_restart_with({"currencies.EUR.volatility_bp": 125})
    rig.send(holding({"EUR": -60}, "less"))
    assert rig.send(holding({"EUR": 12}, "more")).orders


@pytest.mark.parametrize(
    ("changes", "euros"),
    [({"limits.position": 100}, 150), ({"currencies.EUR.volatility_bp": 125}, 160)],
    ids=["a limit that the desk lowered", "over the old default too"],
)
def test_any_other_excess_is_forced_after_a_restart(changes, euros):
    assert after_a_restart_with(changes, euros).run(2)


@pytest.mark.parametrize("euros", [160, -160])
def test_an_excess_over_the_old_default_too_is_forced_on_either_side(euros):
    rig = after_a_restart_with({"currencies.EUR.volatility_bp": 125}, euros)
    rig.book.state.orders.clear()  # The one that the old limit forced.
    assert sum(int(order["amount"]) for order in rig.run(2)) == 55 * M


@pytest.mark.parametrize("stated", ["limits.position", "currencies.EUR.position_limit"])
def test_a_limit_that_the_desk_then_states_ends_what_was_inherited(stated):
    rig = after_a_restart_with({"currencies.EUR.volatility_bp": 125})
    assert not rig.send().orders
    rig.desk = guarded(UNWILLING | {stated: 120})
    assert [order["amount"] for order in rig.restarted().send().orders] == ["28000000"]


@pytest.mark.parametrize(("tripped", "forced"), [({}, False), ({"position_limit:EUR": 0}, True)])
def test_a_state_with_no_stored_limits_inherits_an_excess_only_if_it_had_no_alarm(tripped, forced):
    rig = Rig.open(guarded(UNWILLING), {"EUR": 150})
    rig.book.state.position_limits, rig.book.snapshot.state.tripped = {}, dict(tripped)
    rig.desk = guarded(UNWILLING | {"currencies.EUR.volatility_bp": 125})
    assert bool(rig.restarted().send().orders) == forced


def test_a_stated_limit_sets_the_defaults_that_follow_from_it():
    stated = {"limits.position": 40, "limits.hedged_per_minute": 30, "limits.largest_order": 7}
    limits = limits_of(guarded(stated | {"currencies.GBP.position_limit": 9}))
    assert flat(limits) == pytest.approx(
        {
            **{"EUR": 40, "GBP": 9, "risk": 0.2, "daily_loss": 0.4, "largest_order": 7},
            **{"hedged_per_minute": 30, "hedged_per_day": 1200, "orders_per_second": 10},
        }
    )  # fmt: skip


def test_the_limits_of_the_whole_book_go_by_the_first_currency():
    own = {"pairs.EURUSD.sizes": [1, 2, 3, 4, 20], "pairs.GBPUSD.sizes": [1, 2, 3, 4, 10]}
    assert limits_of(guarded(own)).largest_order == 20


def test_a_stated_cap_on_the_day_and_one_currencys_own_limit_leave_the_rest_as_defaults():
    desk = guarded({"limits.hedged_per_day": 70, "currencies.EUR.position_limit": 9})
    assert (limits_of(desk).hedged_per_day, "position" in defaulted(desk)) == (70, True)


def test_a_currency_whose_source_is_not_quoted_goes_by_its_own_pairs_that_are():
    small = {"pairs.GBPUSD.demand": None, "pairs.EURGBP.sizes": [1, 2, 3, 4, 14]}
    limits = limits_of(guarded(small | {"pairs.EURUSD.sizes": [1, 2, 3, 4, 8]}))
    assert limits.position == pytest.approx({"EUR": 5 * 8 * 50 / 80, "GBP": 5 * 14 * 50 / 70})


def test_an_excess_that_came_with_a_backlog_just_before_a_restart_is_forced():
    rig = Rig.open(guarded(UNWILLING))
    rig.send(holding({"EUR": 160}), hold="catching_up")
    assert rig.restarted().send().orders
