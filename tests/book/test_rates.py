"""Which rates the book believes, for how long, and what follows from them."""

import math

import pytest

from fxladder.book.state import BookState
from fxladder.market.rates import Rates
from fxladder.market.stored import Tick
from fxladder.messages import Rate
from tests.book.harness import (
    DAY,
    KRONE,
    SECOND,
    START,
    YEN,
    M,
    Rig,
    around,
    coefficients,
    command,
    g3,
    rate,
    trade,
)

EURO_STALE = {"EURUSD": "stale_rate", "EURGBP": "stale_rate"}


def test_currencies_are_priced_along_their_sources_and_crosses_follow():
    rig = Rig.open(g3(YEN | KRONE))
    rig.send(
        around("EURUSD", 1.25),
        around("GBPUSD", 1.6),
        around("USDJPY", 125),
        around("EURNOK", 10),
        command("c", "adjust", amounts={"USD": M, "EUR": 2 * M, "JPY": 250 * M, "NOK": -8 * M}),
    )
    assert rig.inventory() == pytest.approx({"USD": 1, "EUR": 2.5, "GBP": 0, "JPY": 2, "NOK": -1})
    mids = {"EURGBP": 1.25 / 1.6, "USDNOK": 8, "EURNOK": 10, "USDJPY": 125}
    assert {pair: rig.ladder(pair)["mid"] for pair in mids} == pytest.approx(mids)


def test_risk_is_the_standard_deviation_of_a_day():
    rig = Rig.open(inventory={"EUR": 10, "GBP": -20})
    euro, pound = 10 * 0.008, -20 * 0.007
    assert rig.position["risk"] == pytest.approx(math.sqrt(euro**2 + pound**2 + 1.2 * euro * pound))


def test_a_pair_is_withdrawn_only_for_the_rates_that_it_needs():
    rig = Rig.open(g3(KRONE))
    rig.send(around("EURUSD", tradable=False))
    assert set(rig.withdrawn) == {"EURUSD", "EURGBP", "USDNOK"}


def test_a_cross_with_its_own_rate_is_quoted_around_it_and_goes_stale_with_it():
    rig = Rig.open(g3({"pairs.EURGBP.own_rate": True}), {"EUR": 1.1})
    rig.send(around("EURGBP", 0.9))
    ladder = rig.ladder("EURGBP")
    assert ladder["mid"] == pytest.approx(0.9)
    assert 0.899 < ladder["bid"][0] < ladder["ask"][0] < 0.901
    assert rig.inventory()["EUR"] == pytest.approx(1.1)
    rig.send(around("EURUSD"), around("GBPUSD"), after=30 * SECOND)
    assert rig.withdrawn == {"EURGBP": "stale_rate"}


@pytest.mark.parametrize(("changes", "seconds"), [({}, 30), ({"pairs.EURUSD.stale_after_s": 9}, 9)])
def test_a_rate_goes_stale_counting_from_its_own_stamp(changes, seconds):
    rig = Rig.open(g3(changes))
    rig.send(around("EURUSD", ts_us=START + SECOND), after=5 * SECOND)
    rig.send(around("GBPUSD"), after=(seconds - 4) * SECOND - 1)
    assert not rig.withdrawn
    rig.wake()
    assert (rig.now, rig.withdrawn) == (START + (seconds + 1) * SECOND, EURO_STALE)


def test_a_repeated_rate_is_a_heartbeat():
    rig = Rig.open()
    for _ in range(4):
        rig.send(*rig.rates(), after=20 * SECOND)
        assert not rig.withdrawn
        assert rig.ladder("EURUSD")["valid_until_us"] > rig.now


def test_a_slightly_crossed_rate_counts_as_locked_at_its_mid():
    crossed, locked = Rig.open(inventory={"EUR": 200}), Rig.open(inventory={"EUR": 200})
    crossed.send(rate("EURUSD", 1.2001, 1.1999))
    locked.send(rate("EURUSD", 1.2, 1.2))
    assert crossed.prices == locked.prices
    assert crossed.ladder("EURUSD")["ask"][0] == 1.2


@pytest.mark.parametrize(
    "bad", [rate("EURUSD", 1.2002, 1.1998), around("EURUSD", 2, tradable=False)]
)
def test_a_far_crossed_or_untradable_rate_is_stale_at_once_until_a_good_one(bad):
    rig = Rig.open(inventory={"EUR": 11})
    assert not rig.send(bad, after=1).rejected
    assert rig.withdrawn == EURO_STALE
    assert rig.inventory()["EUR"] == pytest.approx(11)
    rig.send(around("EURUSD"), after=1)
    assert not rig.withdrawn


def test_a_stale_rate_still_values_the_position_and_skews_the_other_pairs():
    rig, flat = Rig.open(inventory={"EUR": 22}), Rig.open()
    skewed = rig.prices["GBPUSD", "tier1"]
    rig.send(around("GBPUSD"), after=DAY)
    assert rig.withdrawn == EURO_STALE
    assert rig.prices["GBPUSD", "tier1"] == skewed != flat.prices["GBPUSD", "tier1"]


def test_a_rate_reprices_its_own_pairs_and_the_rest_catch_up_at_their_refresh():
    rig = Rig.open(inventory={"EUR": 50})
    before = rig.prices["GBPUSD", "tier1"]
    assert rig.send(around("EURUSD", 1.5), after=1).pairs == {"EURUSD", "EURGBP"}
    assert "GBPUSD" in rig.wake().pairs
    assert rig.ladder("GBPUSD")["bid"][0] < before[0][0]


@pytest.mark.parametrize(
    ("ignored", "count"),
    [
        (around("EURUSD", 2, ts_us=START - 1), "rates_out_of_order"),
        (around("AUDNZD", 2), "rates_unused"),
        (around("EURGBP", 2), "rates_unused"),
    ],
)
def test_an_old_rate_or_one_for_an_unused_pair_is_only_counted(ignored, count):
    rig = Rig.open()
    step = rig.send(ignored, trade("t", amount=1))
    assert (step.dead_letters, step.alarms) == ([], [])
    assert rig.ladder("EURUSD")["mid"] == pytest.approx(1.1)
    assert rig.ladder("EURGBP")["mid"] == pytest.approx(1.1 / 1.3)
    assert rig.position["counts"][count] == 1


def test_a_stamp_far_in_the_future_neither_stays_fresh_nor_locks_out_later_rates():
    rig = Rig.open()
    rig.send(around("EURUSD", ts_us=START + DAY))
    rig.send(around("GBPUSD"), after=30 * SECOND)
    assert rig.withdrawn == EURO_STALE
    rig.send(around("EURUSD", 1.2))
    assert rig.ladder("EURUSD")["mid"] == pytest.approx(1.2)


def test_a_stamp_a_few_seconds_ahead_does_not_hide_that_the_market_has_closed():
    rig = Rig.open()
    rig.send(around("EURUSD", ts_us=START + 4 * SECOND))
    rig.send(around("EURUSD", tradable=False), after=SECOND)
    assert rig.withdrawn == EURO_STALE


def test_a_missing_rate_withdraws_its_pairs_and_all_of_them_once_the_currency_is_held():
    rig = Rig()
    rig.send(coefficients(rig.desk), around("EURUSD"))
    assert rig.withdrawn == {"GBPUSD": "no_rate", "EURGBP": "no_rate"}
    rig.send(trade("t", pair="GBPUSD"))
    assert rig.withdrawn == dict.fromkeys(rig.desk.pairs, "unvalued_position")
    rig.send(around("GBPUSD"))
    assert not rig.withdrawn


@pytest.mark.parametrize(("stored_lead_s", "new_lead_s"), [(10, 11), (3, 11), (60, 0)])
def test_a_tick_stored_under_a_faster_clock_does_not_lock_out_new_ones(stored_lead_s, new_lead_s):
    rates = Rates(
        g3(),
        BookState(ticks={"EURUSD": Tick(1.25, 1.25, START + stored_lead_s * SECOND, usable=True)}),
    )
    rates.take(Rate("EURUSD", 1.3, 1.3, START + new_lead_s * SECOND), START)
    rates.reprice()
    assert rates.prices["EUR"] == 1.3


def test_one_held_currency_without_a_price_is_enough_to_withdraw_every_pair():
    rig = Rig(g3(YEN))
    rig.send(coefficients(rig.desk), around("EURUSD"), command("a", "adjust", amounts={"JPY": M}))
    assert rig.withdrawn == dict.fromkeys(rig.desk.pairs, "unvalued_position")


def test_a_currency_has_ticked_only_if_every_rate_behind_it_has_had_a_usable_tick_since():
    rig = Rig(g3(KRONE))
    rig.send(around("EURUSD"), around("GBPUSD"))
    assert not rig.book.rates.ticked_since("NOK", START)
    rig.send(around("EURNOK"), around("GBPUSD", tradable=False), after=SECOND)
    ticked = rig.book.rates.ticked_since
    assert [ticked("NOK", START), ticked("NOK", START + 1), ticked("GBP", START)] == [1, 0, 0]


def test_the_market_is_open_until_its_last_rate_is_stale():
    rig = Rig.open(g3({"rates.stale_after_s": 7}))
    rig.send(around("GBPUSD"), after=SECOND)
    assert rig.book.open_until_us == START + 8 * SECOND


def test_a_stamp_that_is_a_little_ahead_is_kept_and_one_further_ahead_is_not():
    rig = Rig.open()
    rig.send(around("EURUSD", ts_us=START + 200_000), around("GBPUSD", ts_us=START + 200_001))
    assert rig.position["rates_us"] == {"EURUSD": START + 200_000, "GBPUSD": START}
