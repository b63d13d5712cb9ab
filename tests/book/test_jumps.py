"""One bad tick moves no price, and a real gap is followed."""

import csv
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.book.harness import BP, DEMAND, SECOND, Rig, around, coefficients, g3, rate
from tests.market_data import DATA
from tests.strategies import rate_of

FILTERED = {"rates.jump_bp": 25}
EURO = rate_of("EURUSD")


def tick(rig, ratio, after=SECOND):
    return rig.send(around("EURUSD", EURO * ratio), after=after)


@pytest.mark.parametrize("ratio", [1.003, 0.997, 100, 0.01])
def test_one_bad_tick_withdraws_its_pairs_and_moves_nothing(ratio):
    rig = Rig.open(g3(FILTERED), {"EUR": 5})
    prices, position = rig.prices, rig.position
    step = tick(rig, ratio)
    assert rig.withdrawn == {"EURUSD": "rate_jump", "EURGBP": "rate_jump"}
    assert step.alarms == ["rate_jump"]
    assert all(rig.position[key] == position[key] for key in ("inventory", "profit"))
    tick(rig, 1)
    assert rig.prices == prices
    assert not tick(rig, ratio).alarms  # It is still the same alarm.
    rig.run(12)
    assert "tripped" not in rig.position


def test_nothing_is_hedged_in_a_pair_whose_rate_is_held():
    rig = Rig.open(g3(FILTERED), {"EUR": 200})
    tick(rig, 2)
    assert {order["pair"] for order in rig.send(after=10 * SECOND).orders} <= {"GBPUSD"}


def test_a_gap_is_followed_on_its_third_tick_even_across_a_restart():
    rig = Rig.open(g3(FILTERED))
    tick(rig, 0.8)
    rig = rig.restarted()
    tick(rig, 0.8001)
    assert rig.withdrawn["EURUSD"] == "rate_jump"
    tick(rig, 0.8002)
    assert rig.ladder("EURUSD")["mid"] == pytest.approx(EURO * 0.8002)
    assert rig.position["counts"]["rates_held"] == 2


def test_a_bad_record_that_comes_again_does_not_confirm_itself():
    rig = Rig.open(g3(FILTERED))
    for _ in range(9):
        tick(rig, 2, after=SECOND // 10)
    assert rig.withdrawn["EURUSD"] == "rate_jump"


def test_a_market_in_free_fall_is_not_quoted_but_still_values_the_position():
    rig = Rig.open(g3(FILTERED), {"EUR": 1})
    for ratio in (0.95, 0.9, 0.85, 0.8):
        tick(rig, ratio)
        assert rig.withdrawn["EURUSD"] == "rate_jump"
    assert rig.inventory()["EUR"] == pytest.approx(0.85)


def test_a_pair_may_have_its_own_threshold():
    rig = Rig.open(g3(FILTERED | {"pairs.EURUSD.jump_bp": 200}))
    tick(rig, 1.01)
    assert not rig.withdrawn


@given(
    steps_bp=st.lists(st.sampled_from([0, 3, -3, 300, -300]), min_size=1, max_size=8),
    place=st.integers(0, 8),
    bad=st.sampled_from([0.1, 10]),
)
def test_wherever_one_bad_tick_falls_it_is_never_a_price_and_a_calm_market_is_quoted(
    steps_bp, place, bad
):
    rig, ratios = Rig.open(g3(FILTERED), {"EUR": 1}), [1]
    for step_bp in steps_bp:
        ratios.append(ratios[-1] * (1 + step_bp * BP))
    for ratio in [*ratios[:place], bad, *ratios[place:], *ratios[-1:] * 3]:
        tick(rig, ratio)
        assert min(ratios) - 1e-6 <= rig.inventory()["EUR"] <= max(ratios) + 1e-6
    assert rig.ladder("EURUSD")["mid"] == pytest.approx(EURO * ratios[-1])


@pytest.mark.skipif(not DATA.is_dir(), reason=f"no market data in {DATA}")
def test_the_franc_is_followed_through_january_2015():
    franc = {
        "currencies.CHF": {"volatility_bp": 60, "source": "EURCHF"},
        "pairs.EURCHF": {"tick": 1e-5, "demand": DEMAND},
    }
    rig = Rig(g3(FILTERED | franc | {"ladders.least_spread_share": 0.5}), now=0)
    rig.send(coefficients(rig.desk))
    (path,) = DATA.glob("snb-2015-01-15/*.csv")
    for stamp, bid, ask, *_ in csv.reader(path.read_text().splitlines()):
        now_us = round(datetime.strptime(stamp + "Z", "%Y.%m.%d %H:%M:%S.%f%z").timestamp() * 1e6)
        rig.send(around("EURUSD"), rate("EURCHF", bid, ask), after=now_us - rig.now)
        ladder = rig.ladder("EURCHF")
        if ladder["bid"]:
            assert ladder["mid"] == pytest.approx((float(bid) + float(ask)) / 2)
            assert ladder["ask"][0] - ladder["bid"][0] >= (float(ask) - float(bid)) / 2 - 1e-9
    assert ladder["mid"] == pytest.approx(1.01031)
    assert 0 < rig.position["counts"]["rates_held"] < 313 / 3
