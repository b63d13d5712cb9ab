"""Each limit trips, lets go, and is the same after a restart."""

from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fxladder.desk import load_desk
from fxladder.desk.trading_day import end_of_day_us
from tests.book.harness import (
    BP,
    DAY,
    SECOND,
    M,
    Rig,
    around,
    bust,
    command,
    fill,
    g3,
    holding,
    trade,
)
from tests.strategies import rate_of

SIZES = [1, 5, 10, 20, 50]
NO_HEDGING = command("quiet", "halt", scope="hedging")


def rungs(rig, pair):
    ladder = rig.ladder(pair)
    return len(ladder["bid"]), len(ladder["ask"]), ladder.get("reason")


def test_only_the_rungs_that_would_pass_the_position_limit_are_withdrawn():
    rig = Rig.open(g3({"limits.position": 100}))
    step = rig.send(NO_HEDGING, holding({"EUR": 85}))
    assert rungs(rig, "EURUSD") == rungs(rig, "EURGBP") == (3, 5, "position_limit")
    assert rungs(rig, "GBPUSD") == (5, 5, None)
    assert not step.alarms


def test_over_the_position_limit_only_rungs_that_reduce_it_stand_until_it_is_back():
    rig = Rig.open(g3({"currencies.GBP.position_limit": 100}))
    assert rig.send(NO_HEDGING, holding({"GBP": -120})).alarms == ["position_limit"]
    rig = rig.restarted()
    assert not rig.send(hold="catching_up").alarms
    assert not rig.send().alarms
    assert rig.position["tripped"] == ["position_limit:GBP"]
    assert rungs(rig, "GBPUSD") == (5, 0, "position_limit")
    assert rungs(rig, "EURGBP") == (0, 5, "position_limit")
    rig.send(holding({"GBP": 100}, "back"))
    assert rungs(rig, "GBPUSD") == rungs(rig, "EURGBP") == (5, 5, None)
    rig.run(11)
    assert "tripped" not in rig.position


def test_the_risk_limit_withdraws_what_adds_risk_in_any_pair_and_lets_go():
    rig = Rig.open(g3({"limits.risk": 0.7}))
    assert rig.send(NO_HEDGING, holding({"EUR": 100})).alarms == ["risk_limit"]
    assert rungs(rig, "EURUSD") == (0, 5, "risk_limit")
    assert rungs(rig, "GBPUSD") == (0, 5, "risk_limit")  # By correlation.
    rig.send(holding({"EUR": -100}, "back"))
    assert rungs(rig, "EURUSD") == rungs(rig, "GBPUSD") == (5, 5, None)
    rig.run(11)
    assert "tripped" not in rig.position


@given(eur=st.integers(-130, 130), gbp=st.integers(-130, 130))
def test_a_rung_stands_exactly_when_dealing_on_it_goes_no_further_over_a_limit(eur, gbp):
    def loads(y):
        variance = (80 * y["EUR"]) ** 2 + (70 * y["GBP"]) ** 2 + 6720 * y["EUR"] * y["GBP"]
        return abs(y["EUR"]) / 99.5, abs(y["GBP"]) / 99.5, variance**0.5 * BP / 0.9

    desk = g3({"limits.position": 99.5, "limits.risk": 0.9})
    rig = Rig.open(desk, {"EUR": eur, "GBP": gbp})
    held = rig.inventory()
    for pair in desk.pairs:
        for side, sign in (("bid", 1), ("ask", -1)):
            for n, size in enumerate(SIZES):
                after = held | {pair[:3]: held[pair[:3]] + sign * size}
                after[pair[3:]] -= sign * size
                over = max(a - max(b, 1) for a, b in zip(loads(after), loads(held), strict=True))
                if abs(over) > 1e-6:
                    assert (n < len(rig.ladder(pair)[side])) == (over < 0)


def losing_rig():
    """Long 100 M dollars of euros, with a loss limit of 0.3 M."""
    rig = Rig.open(g3({"limits.daily_loss": 0.3, "limits.flatten_on_loss": False}), {"EUR": 100})
    rig.send(NO_HEDGING)
    return rig


def euro_down(bp):
    return around("EURUSD", rate_of("EURUSD") * (1 - bp * BP))


def test_profit_is_split_into_spread_inventory_and_hedging_and_leaves_out_adjustments():
    rig, mid = Rig.open(inventory={"EUR": 100}), rate_of("EURUSD")
    rig.send(trade("t", "sell", 2 * M, f"{mid - 0.0002:.4f}"))
    rig.send(fill("f", "sell", 2 * M, f"{mid - 0.00005:.5f}"))
    rig.send(euro_down(10))
    rig.send(holding({"GBP": -40}, "more"))
    profit = rig.position["profit"]
    assert [profit[part] for part in ("spread", "inventory", "hedging")] == pytest.approx(
        [400, -100_000, -100]
    )


def test_the_loss_limit_halts_quoting_through_a_restart_a_recovery_and_a_new_day_until_resumed():
    rig = losing_rig()
    assert not rig.send(euro_down(29)).alarms
    assert rig.send(euro_down(31)).alarms == ["loss_limit"]
    assert rig.withdrawn == dict.fromkeys(rig.desk.pairs, "loss_limit")
    rig = rig.restarted()
    rig.send(*rig.rates())
    rig.send(*rig.rates(), after=DAY)
    assert rig.withdrawn == dict.fromkeys(rig.desk.pairs, "loss_limit")
    (refused,) = rig.send(command("r0", "resume", pair="EURUSD")).answers
    assert refused["detail"] == "the halts in force are: hedging, loss_limit"
    rig.send(command("r1", "resume", scope="quoting"))
    assert not rig.withdrawn
    assert "tripped" not in rig.position


@pytest.mark.parametrize("where", [{}, {"pair": "EURUSD"}, {"currency": "EUR"}])
def test_a_bare_resume_does_not_quote_past_a_loss_while_hedging_is_halted(where):
    rig = Rig.open(g3({"limits.daily_loss": 0.3}), {"EUR": 100})
    rig.send(command("h", "halt", scope="hedging", **where), euro_down(31))
    (refused,) = rig.send(command("r0", "resume")).answers
    assert (refused["ok"], refused["reason"]) == (False, "hedging_halted")
    assert set(rig.withdrawn.values()) == {"loss_limit"}
    action = "resume_currency" if "currency" in where else "resume"
    (answer,) = rig.send(command("r1", action, scope="hedging", **where)).answers
    assert answer["detail"].endswith("the halt for the day's loss; the book is being flattened")
    (answer,) = rig.send(command("r2", "resume")).answers
    assert answer["detail"].startswith("the day's profit of -310,000 is accepted")
    assert not rig.withdrawn


def test_the_end_of_an_operators_halt_does_not_accept_a_loss():
    rig = losing_rig()
    rig.send(command("h", "halt", scope="quoting"), euro_down(31))
    rig.send(command("r", "resume", scope="quoting"))
    assert set(rig.withdrawn.values()) == {"loss_limit"}


def test_profit_is_the_same_to_the_last_bit_in_whatever_order_the_rates_first_came():
    def profit(order):
        rig = Rig(load_desk())
        for rate in rig.rates()[::order]:
            rig.send(rate)
        rig.send(holding({"EUR": 7.1, "GBP": -3.3, "CHF": 9.7, "JPY": -11.3}))
        for n in range(1, 50):
            feeds = enumerate(rig.desk.feeds(), start=1)
            rig.send(*(around(pair, rate_of(pair) * (1 + n * k % 7 * BP)) for k, pair in feeds))
        return rig.position["profit"]

    assert profit(1) == profit(-1)


def test_a_position_that_hovers_at_its_limit_is_one_alarm():
    rig = Rig.open(g3({"limits.position": 100}), {"EUR": 99.999})
    rig.send(NO_HEDGING)
    steps = [rig.send(euro_down((-1) ** n), after=10_000) for n in range(20)]
    assert [alarm for step in steps for alarm in step.alarms] == ["position_limit"]


def test_the_policy_goes_on_hedging_under_a_loss_limit_that_does_not_flatten():
    rig = Rig.open(g3({"limits.daily_loss": 0.3, "limits.flatten_on_loss": False}), {"EUR": 100})
    rig.send(trade("fat finger", "sell", M, "2"))
    assert set(rig.withdrawn.values()) == {"loss_limit"}
    assert rig.run(5)


def test_after_a_resume_the_loss_limit_allows_as_much_again_and_no_more():
    rig = losing_rig()
    rig.send(euro_down(31))
    rig.send(command("r", "resume", scope="quoting"))
    assert not rig.send(euro_down(60)).alarms
    assert rig.send(euro_down(62)).alarms == ["loss_limit"]


def test_a_loss_that_was_accepted_and_then_bust_leaves_the_limit_as_it_was():
    rig = losing_rig()
    assert rig.send(trade("fat finger", "sell", M, "11")).alarms == ["loss_limit"]
    rig.send(command("r", "resume", scope="quoting"))
    rig.send(bust("b", "fat finger"))
    assert rig.send(euro_down(31)).alarms == ["loss_limit"]


def test_a_loss_that_was_accepted_does_not_carry_into_the_next_day():
    rig = losing_rig()
    rig.send(euro_down(31))
    rig.send(command("r", "resume", scope="quoting"))
    rig.send(euro_down(31), after=rig.position["profit"]["day_ends_us"] - rig.now - 1)
    assert rig.send(euro_down(62), after=1).alarms == ["loss_limit"]


def test_a_trip_does_not_lapse_however_long_the_engine_is_catching_up():
    rig = Rig.open(g3({"limits.position": 100}))
    rig.send(NO_HEDGING, holding({"EUR": 120}))
    rig.send(hold="catching_up", after=60 * SECOND)
    assert rig.position["tripped"] == ["position_limit:EUR"]
    assert not rig.send(*rig.rates()).alarms


def test_rungs_in_the_base_are_cut_by_their_value():
    rig = Rig.open(g3({"limits.position": 100, "sizes_in": "base"}))
    rig.send(NO_HEDGING, holding({"GBP": 45}))  # 50 M pounds are 65 M dollars.
    assert rungs(rig, "GBPUSD") == (4, 5, "position_limit")
    rig.send(holding({"GBP": 30}, "more"))  # And 20 M are 26 M.
    assert rungs(rig, "GBPUSD") == (3, 5, "position_limit")


def test_the_loss_starts_afresh_each_day_and_survives_a_restart_within_it():
    rig = losing_rig()
    rig.send(euro_down(20))
    rig.send(after=rig.position["profit"]["day_ends_us"] - rig.now)
    assert not rig.send(euro_down(40)).alarms
    rig = rig.restarted()
    assert rig.send(euro_down(51), after=SECOND).alarms == ["loss_limit"]


def test_half_a_backlog_does_not_trip_the_loss_limit():
    rig = losing_rig()
    rig.send(trade("wrong", "sell", M, "11"), hold="catching_up")
    assert not rig.send(bust("b", "wrong")).alarms
    assert not rig.withdrawn


@pytest.mark.parametrize(
    ("now", "end"),
    [
        ("2026-01-05T21:59:59.999999", "2026-01-05T22:00"),
        ("2026-01-05T22:00", "2026-01-06T22:00"),
        ("2026-07-06T20:30", "2026-07-06T21:00"),
        ("2026-03-07T22:00", "2026-03-08T21:00"),  # A day of 23 hours.
        ("2026-10-31T21:00", "2026-11-01T22:00"),  # And one of 25.
    ],
)
def test_the_day_ends_at_five_in_new_york(now, end):
    now_us, end_us = (round(datetime.fromisoformat(t + "Z").timestamp() * 1e6) for t in (now, end))
    assert end_of_day_us(now_us) == end_us


def spread_bp(ladder, rung=0):
    return (ladder["ask"][rung] - ladder["bid"][rung]) / ladder["mid"] / BP


def test_the_spread_floor_widens_both_sides_of_a_blown_out_market_and_lets_go():
    rig = Rig.open(g3({"ladders.least_spread_share": 0.5}), {"EUR": 5})
    usual = rig.ladder("EURUSD")
    rig.send(around("EURUSD", half_spread_bp=10))
    wide = rig.ladder("EURUSD")
    assert (wide["widened"], wide.get("reason")) == ("spread_floor", None)
    assert all(10 - 1e-6 <= spread_bp(wide, rung) < 10.1 for rung in range(5))
    middle = usual["bid"][0] + usual["ask"][0]
    assert wide["bid"][0] + wide["ask"][0] == pytest.approx(middle, abs=1.01e-5)
    assert spread_bp(rig.ladder("EURGBP")) >= 10  # By the market that its sources imply.
    assert "widened" not in rig.ladder("GBPUSD")
    rig.send(around("EURUSD"))
    assert "widened" not in rig.ladder("EURUSD")
    assert (rig.ladder("EURUSD")["bid"], rig.ladder("EURUSD")["ask"]) == (
        usual["bid"],
        usual["ask"],
    )


def test_a_resume_once_the_loss_is_back_within_its_limit_accepts_none_of_it():
    rig = losing_rig()
    rig.send(euro_down(31))
    rig.send(euro_down(20))
    rig.send(command("r", "resume", scope="quoting"))
    assert rig.send(euro_down(31)).alarms == ["loss_limit"]


def test_a_resume_of_hedging_accepts_no_loss():
    rig = Rig.open(g3({"limits.daily_loss": 0.3}), {"EUR": 100})
    rig.send(euro_down(31))
    (answer,) = rig.send(command("r", "resume", scope="hedging")).answers
    assert (answer["ok"], rig.position["halts"]) == (False, ["loss_limit"])


def test_half_a_backlog_does_not_trip_the_position_limit():
    rig = Rig.open(g3({"limits.position": 100}))
    assert not rig.send(holding({"EUR": 120}), hold="catching_up").alarms
    assert not rig.send(holding({"EUR": -120}, "back")).alarms


def test_a_risk_that_hovers_at_its_limit_is_one_alarm():
    rig = Rig.open(g3({"limits.risk": 0.8}), {"EUR": 99.999})
    rig.send(NO_HEDGING)
    steps = [rig.send(euro_down((-1) ** n), after=10_000) for n in range(6)]
    assert [alarm for step in steps for alarm in step.alarms] == ["risk_limit"]


def test_a_rate_that_takes_the_book_over_its_risk_limit_reprices_every_pair():
    rig = Rig.open(g3({"limits.risk": 0.8}), {"EUR": 97})
    rig.send(NO_HEDGING)
    assert rungs(rig, "GBPUSD") == (2, 5, "risk_limit")
    rig.send(euro_down(-400))
    assert rungs(rig, "GBPUSD") == (0, 5, "risk_limit")


def test_the_largest_rung_of_any_pair_in_any_currency_is_held_to_the_limit():
    own = {"sizes_in": "base", "pairs.EURUSD.sizes": [1, 2, 3, 4, 90], "limits.position": 80}
    assert rungs(Rig.open(g3(own)), "EURUSD") == (4, 4, "position_limit")


def test_a_deal_in_a_currency_that_has_no_price_yet_is_no_profit():
    rig = Rig(g3())
    rig.send(around("EURUSD"), trade("t", pair="EURGBP", price="0.8"))
    assert rig.position["profit"]["spread"] == 0


@pytest.mark.parametrize("sign", [1, -1])
def test_over_its_limit_a_position_may_turn_round_to_as_far_over_on_the_other_side(sign):
    rig = Rig.open(g3({"currencies.EUR.position_limit": 10}), {"EUR": sign * 30})
    assert len(rig.ladder("EURUSD")["ask" if sign > 0 else "bid"]) == 5


def test_a_rung_is_cut_by_the_risk_limit_while_the_book_is_still_far_from_it():
    assert rungs(Rig.open(g3({"limits.risk": 0.3})), "EURUSD") == (4, 4, "risk_limit")


def test_the_risk_of_a_rung_in_a_cross_allows_for_the_correlation_of_its_legs():
    rigs = [Rig.open(g3({"limits.risk": risk})) for risk in (0.33, 0.35)]  # 50 M at 67.7 bp.
    assert [rungs(rig, "EURGBP") for rig in rigs] == [(4, 4, "risk_limit"), (5, 5, None)]


def test_one_resume_is_enough_however_far_the_loss_has_gone_since_the_halt():
    rig = losing_rig()
    rig.send(euro_down(31))
    rig.send(euro_down(70))
    rig.send(command("r", "resume", scope="quoting"))
    assert not rig.withdrawn
