"""A deal that the market contradicts is booked, but sends no hedge and makes no profit."""

from fractions import Fraction

import pytest

from fxladder.book import DedupStore
from fxladder.messages import encode
from tests.book.harness import (
    BP,
    DAY,
    SECOND,
    START,
    YEN,
    M,
    Rig,
    amend,
    around,
    bust,
    coefficients,
    command,
    fill,
    guarded,
    holding,
    trade,
)

LIMIT = 156.25  # The default for EUR: five deals of 50 M, times 50 bp over its 80.
CONFIRM = command("ok", "confirm", deal="x")
YEN_PRICE = trade("x", "buy", M, "162", "EURGBP")


def profit(rig):
    return sum(rig.position["profit"][part] for part in ("spread", "inventory", "hedging"))


def in_question(rig):
    return {code: Fraction(x) for code, x in rig.position.get("in_question", {}).items()}


@pytest.mark.parametrize(
    ("deal", "code", "amount"),
    [
        (trade("x", "buy", M, "150"), "USD", 148_900_000),
        (trade("x", "buy", M, "0.11"), "USD", -990_000),
        (trade("x", "sell", M, "0.909"), "USD", 191_000),
        (trade("x", "sell", M, "1.11"), "USD", -10_000),
        (trade("x", "sell", 1_100_000, "0.01", currency="USD"), "EUR", -109 * M),
        (trade("x", "buy", M, counter_amount=110 * M), "USD", 108_900_000),
        (trade("x", "sell", 100 * M, counter_amount=1_100_000), "EUR", 99 * M),
        (fill("x", "buy", M, "150"), "USD", -148_900_000),
    ],
)
def test_only_the_part_of_a_deal_that_is_off_the_market_is_in_question(deal, code, amount):
    rig, unguarded = Rig.open(guarded()), Rig.open()
    step = rig.send(deal)
    unguarded.send(deal)
    assert rig.balances == unguarded.balances
    assert in_question(rig) == {code: amount}
    assert step.alarms == ["in_doubt"]
    assert rig.position["doubts"][0].startswith("deal 'x' ")
    assert profit(rig) == pytest.approx(0, abs=0.01)
    assert not step.orders + rig.run(20)


def test_what_is_in_question_moves_no_price_and_no_profit_through_a_restart():
    rig, sound = Rig.open(guarded()), Rig.open(guarded())
    rig.send(YEN_PRICE)
    sound.send(trade("x", "buy", M, f"{1.1 / 1.3:.9f}", "EURGBP"))
    rig = rig.restarted()
    for each in (rig, sound):
        each.send(around("EURUSD"), around("GBPUSD", 1.302))
    assert (rig.prices, rig.position.get("tripped")) == (sound.prices, None)
    assert profit(rig) == pytest.approx(profit(sound), abs=0.01)
    assert rig.position["inventory"]["GBP"] == pytest.approx(162 * 1.302)


def test_the_believed_part_is_still_hedged():
    rig, sound = Rig.open(guarded()), Rig.open(guarded())
    rig.send(trade("x", "sell", 50 * M, "11"))
    sound.send(trade("x", "sell", 50 * M))
    assert rig.run(10) == sound.run(10) != []


def test_a_false_profit_does_not_hide_a_real_loss():
    rig = Rig.open(guarded({"limits.daily_loss": 0.1}), {"EUR": 100})
    rig.send(command("h", "halt", scope="hedging"), trade("x", "buy", M, "150"))
    assert rig.send(around("EURUSD", 1.1 * (1 - 20 * BP))).alarms == [
        "loss_limit",
        "flatten_failed",
    ]


@pytest.mark.parametrize(
    "correction",
    [
        bust("b", "x"),
        amend("a", "x", "buy", M, "0.84615385", "EURGBP"),
        command("a", "adjust", amounts={"GBP": -162 * M}),
    ],
)
@pytest.mark.parametrize("at_once", [False, True])
def test_a_correction_ends_the_doubt_with_no_hedge_and_no_profit(correction, at_once):
    rig = Rig.open(guarded())
    orders = [] if at_once else rig.send(YEN_PRICE).orders + rig.run(5)
    orders += rig.send(YEN_PRICE, correction).orders + rig.run(20)
    assert (orders, rig.position["in_doubt"], in_question(rig)) == ([], False, {})
    assert profit(rig) == pytest.approx(0, abs=0.02)


def test_an_adjustment_corrects_only_as_much_as_it_undoes():
    rig = Rig.open(guarded())
    rig.send(trade("x", "buy", M, "150"))
    rig.send(command("a", "adjust", amounts={"USD": -100 * M, "EUR": 5}))
    rig.send(command("b", "adjust", amounts={"USD": 7}))
    assert (in_question(rig), rig.position["in_doubt"]) == ({"USD": 48_900_000}, True)


@pytest.mark.parametrize(("deal", "part"), [(trade, "spread"), (fill, "hedging")])
def test_once_confirmed_it_is_hedged_and_counts_as_profit_until_it_is_bust(deal, part):
    rig = Rig.open(guarded())
    rig.send(deal("x", "buy" if deal is trade else "sell", M, "62", "EURGBP"))
    rig.send(CONFIRM)
    assert not rig.position["in_doubt"]
    assert rig.position["profit"][part] == pytest.approx(62 * 1.3 * M - 1.1 * M) == profit(rig)
    assert {order["side"] for order in rig.run(10) if order["pair"] == "GBPUSD"} == {"sell"}
    rig.send(trade("y", "buy", M, "2"), bust("b", "x"))
    assert (in_question(rig), profit(rig)) == ({"USD": 900_000}, pytest.approx(0, abs=0.01))


def test_a_confirmation_covers_no_other_deal():
    rig = Rig.open(guarded())
    rig.send(trade("x", price="2"))
    rig.send(CONFIRM, YEN_PRICE | {"id": "y"})
    assert (list(in_question(rig)), rig.position["deals_in_question"]) == (["GBP"], ["y"])


def test_clearing_the_doubt_of_a_malformed_record_confirms_no_mistyped_billion():
    rig = Rig.open(guarded())
    rig.send(("client-trades", b"{"), trade("x", amount=1000 * M))
    step = rig.send(command("c", "clear_doubt"))
    assert not step.orders + rig.run(20)
    assert in_question(rig) == rig.balances
    assert [doubt[:8] for doubt in rig.position["doubts"]] == ["deal 'x'"]
    assert "needs `confirm`" in step.answers[0]["detail"]


def weeks_later(rig):
    """With enough other trades that the pages of the first day are dropped, and then a restart."""
    for day in range(20):
        sides = ["buy", "sell"] * 50
        rig.send(*rig.rates(), *(trade(f"{day}-{n}", s, 1) for n, s in enumerate(sides)), after=DAY)
        for _ in range(5):
            rig.send()
    store = DedupStore()
    for number, page in rig.book.dedup.take_changes().items():
        store.load(number, page)
    rig.book.dedup = store
    return rig.restarted()


@pytest.mark.parametrize("late_original", [False, True])
@pytest.mark.parametrize("remedy", [CONFIRM, bust("b", "x"), amend("a", "x")])
def test_a_deal_stays_in_question_for_longer_than_ids_are_remembered(remedy, late_original):
    rig = Rig.open(guarded())
    rig.send(amend("x", "t", price="11") if late_original else trade("x", price="11"))
    rig.send(*[trade("t")] * late_original)
    rig = weeks_later(rig)
    assert in_question(rig) == {"USD": -9_900_000}
    rig.send(remedy)
    rig.run(70)
    dollars = {"command": -11 * M, "bust": 0, "amend": -1_100_000}[remedy["type"]]
    assert (rig.position["in_doubt"], rig.balances.get("USD", 0)) == (False, dollars)


def test_a_deal_that_is_resolved_is_forgotten_like_any_other():
    rig = Rig.open(guarded())
    rig.send(trade("x", price="11"))
    rig.send(CONFIRM)
    keys = {key for key, _ in weeks_later(rig).book.dedup.items("") if "-" not in key}
    assert f"m:{START // (60 * SECOND)}" not in keys
    assert {key[:2] for key in keys} == {"m:"}  # The prices at later deals.


def test_every_deal_in_question_is_named_in_its_turn():
    rig, ids, named = Rig.open(guarded()), [f"it's {n}" for n in range(250)], []
    rig.send(*(trade(id, amount=1, price="11") for id in ids), bust("b", ids.pop(200)))
    while listed := rig.position.get("deals_in_question"):
        assert repr(listed[0]) in rig.position["doubts"][0]
        named += listed
        rig.send(*(command(f"c{id}", "confirm", deal=id) for id in listed))
    assert (named, rig.position["in_doubt"]) == (ids, False)


def test_a_deal_that_cannot_even_wait_to_be_checked_is_in_question(monkeypatch):
    monkeypatch.setattr("fxladder.book.ledger.suspense.MAX_UNJUDGED", 2)
    rig = Rig(guarded())
    rig.send(trade("a"), trade("b"), trade("x", price="150"))
    assert in_question(rig) == {"EUR": M, "USD": -150 * M}


def test_a_late_original_does_not_bring_its_confirmed_amendment_back_into_question():
    rig = Rig.open(guarded())
    rig.send(amend("x", "t", price="2"))
    rig.send(CONFIRM)
    rig.send(trade("t"))
    assert not rig.position["in_doubt"]


@pytest.mark.parametrize(
    "large", [lambda m: trade("x", amount=round(m * M / 1.1)), lambda m: holding({"EUR": m}, "x")]
)
def test_more_than_three_position_limits_at_once_are_wholly_in_question(large):
    believed, rig = Rig.open(guarded()), Rig.open(guarded())
    assert believed.send(large(2.99 * LIMIT)).orders
    step = rig.send(large(3.01 * LIMIT))
    assert (step.alarms, step.orders + rig.run(20)) == (["in_doubt"], [])
    assert in_question(rig) == rig.balances
    assert "'x' moves 470.3 M of EUR" in rig.position["doubts"][0]
    assert rig.send(CONFIRM).orders
    assert profit(rig) == pytest.approx(0, abs=1)


def test_a_deal_is_wholly_in_question_if_even_its_believable_part_is_too_large():
    rig = Rig.open(guarded())
    rig.send(trade("x", amount=1000 * M, price="0.0011"))
    assert in_question(rig) == rig.balances


def test_a_deal_from_before_the_remembered_ids_may_be_a_repeat():
    rig = Rig.open(guarded())
    assert not rig.send(trade("new", ts_us=START - 7 * DAY)).alarms
    assert rig.send(trade("old", amount=50 * M, ts_us=START - 7 * DAY - 1)).alarms == ["in_doubt"]
    assert in_question(rig) == {"EUR": 50 * M, "USD": -55 * M}
    rig.send(bust("b", "old"), amend("a", "new", amount=2 * M, ts_us=START - 7 * DAY), after=1)
    assert not rig.position["in_doubt"]


@pytest.mark.parametrize(
    ("age_days", "gap_bp", "doubted"),
    [(0, 80, False), (0, 85, True), (1, 470, False), (1, 490, True), (-400, 85, True)],
)
def test_the_tolerance_is_a_days_volatility_and_grows_with_age(age_days, gap_bp, doubted):
    rig = Rig.open(guarded())
    rig.send(trade("x", price=f"{1.1 * (1 + gap_bp * BP):.6f}", ts_us=START - age_days * DAY))
    assert rig.position["in_doubt"] == doubted


def test_the_desk_may_set_the_tolerance():
    rig = Rig.open(guarded({"trades.off_market_bp": 5}))
    assert not rig.send(trade("near", price="1.1005")).alarms
    assert rig.send(trade("far", price="1.1006")).alarms == ["in_doubt"]


def test_a_deal_at_our_own_wide_price_is_never_in_question():
    rig = Rig.open(guarded({"pairs.EURUSD.demand.tier1.beta_per_bp": 0.005}))
    assert (bid := rig.ladder("EURUSD")["bid"][0]) < 1.07
    assert not rig.send(trade("x", price=bid)).alarms


def test_an_amendment_may_keep_the_price_of_its_older_trade():
    rig = Rig.open(guarded())
    rig.send(trade("t", price="1.12", ts_us=START - DAY), amend("a", "t", "buy", price="1.12"))
    assert not rig.position["in_doubt"]


@pytest.mark.parametrize("tradable", [True, False])
def test_an_old_rate_contradicts_less(tradable):
    rig = Rig.open(guarded())
    rig.send(*([] if tradable else [around("EURUSD", tradable=False)]), after=DAY)
    assert not rig.send(trade("near", price="1.13")).alarms
    assert rig.send(trade("far", price="1.3")).alarms == ["in_doubt"]


def test_a_deal_from_just_before_a_fast_move_is_believed():
    rig = Rig.open(guarded())
    for n in range(1, 8):
        rig.send(around("EURUSD", 1.1 * (1 - 20 * n * BP)), after=SECOND // 10)
    assert not rig.send(trade("x")).alarms


def test_an_absurd_spread_excuses_no_absurd_deal():
    rig = Rig.open(guarded())
    assert "in_doubt" in rig.send(around("EURUSD", None, 9000), trade("x", price="1.5")).alarms


def test_the_rounding_of_a_tiny_deal_is_no_cause_for_doubt():
    rig = Rig.open(guarded(YEN))
    assert not rig.send(trade("x", amount=1, price="147.06", pair="USDJPY", currency="JPY")).alarms


def test_a_deal_that_comes_before_the_rates_is_judged_when_they_come():
    rig = Rig(guarded())
    rig.send(coefficients(rig.desk), YEN_PRICE, trade("y", price="5"), trade("z", price="7"))
    rig.send(bust("b", "z"))
    rig.send(around("EURUSD"))
    assert in_question(rig) == {"USD": -3_900_000}
    rig = rig.restarted()
    assert not rig.send(around("GBPUSD")).orders + rig.run(20)
    assert (list(in_question(rig)), profit(rig)) == (["USD", "GBP"], 0)


def test_thousands_in_question_keep_the_snapshot_small_and_each_can_be_bust():
    rig, ids = Rig.open(guarded()), [str(n) for n in range(2000)]
    rig.send(*(trade(id, amount=1, price="11") for id in ids))
    assert len(encode(rig.book.snapshot)) < 10_000
    assert rig.position["doubts"][10].endswith("not named here: 1,990")
    rig.send(*(bust("b" + id, id) for id in ids[:-1]))
    assert in_question(rig) == {"USD": Fraction("-9.9")}
    rig.send(bust("last", ids[-1]))
    assert not rig.position["in_doubt"]


def test_a_desk_that_halts_on_doubt_halts_on_this_too():
    rig = Rig.open(guarded({"trades.halt_on_doubt": True}))
    rig.send(YEN_PRICE)
    assert rig.withdrawn == dict.fromkeys(rig.desk.pairs, "in_doubt")


def test_a_bust_takes_only_its_own_deal_out_of_the_doubts():
    rig = Rig.open(guarded())
    rig.send(trade("x", price="2"), trade("y", price="3"), bust("b", "x"))
    (doubt,) = rig.position["doubts"]
    assert doubt.startswith("deal 'y' ")


def test_an_adjustment_that_undoes_a_trade_leaves_a_fill_in_question():
    rig = Rig.open(guarded())
    rig.send(YEN_PRICE, fill("f", "buy", M, "2"))
    rig.send(command("a", "adjust", amounts={"GBP": -162 * M}))
    assert (in_question(rig), rig.position["in_doubt"]) == ({"USD": -900_000}, True)


def test_nothing_stays_in_question_once_a_partly_adjusted_deal_is_bust():
    rig = Rig.open(guarded())
    rig.send(trade("x", "buy", M, "2"), command("a", "adjust", amounts={"USD": -400_000}))
    rig.send(bust("b", "x"))
    assert (in_question(rig), rig.position["in_doubt"]) == ({}, False)


def test_a_leg_that_only_a_wrong_price_makes_too_large_leaves_the_rest_believed():
    rig = Rig.open(guarded())
    rig.send(trade("x", "buy", 1_300_000, "2000", "EURGBP"))
    assert in_question(rig) == {"GBP": 2600 * M - 1_100_000}


def test_a_short_of_more_than_three_position_limits_is_in_question_too():
    rig = Rig.open(guarded())
    assert not rig.send(holding({"EUR": -3.01 * LIMIT})).orders
    assert in_question(rig) == rig.balances


@pytest.mark.parametrize(
    ("side", "euros", "dollars", "doubted"),
    [
        ("sell", M, 2_200_000, {"USD": -1_100_000}),
        ("buy", M, 550_000, {"EUR": -500_000}),
        ("buy", 10, 12, {"USD": 1}),
    ],
)
def test_a_counter_amount_that_is_off_either_way_puts_the_excess_of_the_larger_leg_in_question(
    side, euros, dollars, doubted
):
    rig = Rig.open(guarded())
    rig.send(trade("x", side, euros, counter_amount=dollars))
    assert in_question(rig) == doubted


def test_a_price_off_the_market_raises_doubt_although_the_amounts_are_sound():
    rig = Rig.open(guarded())
    assert rig.send(trade("x", price="11", counter_amount=1_100_000)).alarms == ["in_doubt"]


@pytest.mark.parametrize(("gap_bp", "doubted"), [(870, False), (890, True)])
def test_four_days_excuse_twice_as_much_as_one(gap_bp, doubted):
    rig = Rig.open(guarded())
    rig.send(trade("x", price=f"{1.1 * (1 + gap_bp * BP):.6f}", ts_us=START - 4 * DAY))
    assert rig.position["in_doubt"] == doubted


@pytest.mark.parametrize(("gap_bp", "doubted"), [(195, False), (205, True)])
def test_in_a_pair_that_is_not_quoted_the_tolerance_is_two_jumps_of_the_wilder_leg(gap_bp, doubted):
    rig = Rig.open(guarded({"pairs.EURGBP": None, "pairs.GBPUSD.jump_bp": 100}))
    rig.send(trade("x", price=f"{1.1 / 1.3 * (1 + gap_bp * BP):.6f}", pair="EURGBP"))
    assert rig.position["in_doubt"] == doubted


@pytest.mark.parametrize(
    ("half_spread_bp", "gap_bp", "doubted"), [(50, 175, False), (900, 275, False), (900, 290, True)]
)
def test_a_wide_market_excuses_its_spread_up_to_two_per_cent(half_spread_bp, gap_bp, doubted):
    rig = Rig.open(guarded())
    deal = trade("x", price=f"{1.1 * (1 + gap_bp * BP):.6f}")
    rig.send(around("EURUSD", None, half_spread_bp), deal)
    assert rig.position["in_doubt"] == doubted


def test_a_deal_that_waited_for_rates_is_judged_only_once():
    rig = Rig(guarded())
    rig.send(coefficients(rig.desk), trade("sound"), trade("x", price="5"))
    rig.send(*rig.rates())
    rig.send(CONFIRM)
    for n in range(1, 40):  # A slow slide, of more than the sound deal's age explains.
        rig.send(around("EURUSD", 1.1 * (1 - 10 * n * BP)), after=20 * SECOND)
    assert not rig.position["in_doubt"]


def test_a_tradable_rate_of_this_moment_excuses_nothing_for_its_age():
    rig = Rig.open(guarded())
    rig.send(*rig.rates(), after=19 * SECOND)
    assert rig.send(trade("x", price=f"{1.1 * (1 + 84 * BP):.6f}")).alarms == ["in_doubt"]


def test_a_counter_amount_in_a_currency_of_small_units_is_judged_as_closely():
    rig = Rig.open(guarded(YEN))
    deal = trade("x", amount=1, price="147.06", pair="USDJPY", counter_amount=160)
    assert rig.send(deal).alarms == ["in_doubt"]


@pytest.mark.parametrize("sign", [1, -1])
def test_an_adjustment_of_less_than_a_unit_corrects_too(sign):
    rig = Rig.open(guarded())
    rig.send(trade("x", "buy" if sign > 0 else "sell", 1, "1.9"))
    rig.send(command("a", "adjust", amounts={"USD": str(-sign * 0.8)}))
    assert not rig.position["in_doubt"]
