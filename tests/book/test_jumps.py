"""One bad tick moves no price, and a real gap is followed."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.book.harness import BP, SECOND, Rig, around, g3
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


def test_a_gap_is_followed_once_it_has_lasted_even_across_a_restart():
    rig = Rig.open(g3(FILTERED))
    tick(rig, 0.995)
    rig = rig.restarted()
    for after in (SECOND, SECOND, SECOND - 1):
        tick(rig, 0.9951, after)
        assert rig.withdrawn["EURUSD"] == "rate_jump"
    tick(rig, 0.9952, after=1)
    assert rig.ladder("EURUSD")["mid"] == pytest.approx(EURO * 0.9952)
    assert rig.position["counts"]["rates_held"] == 4


def test_a_gap_needs_three_ticks_however_far_apart_they_are():
    rig = Rig.open(g3(FILTERED))
    for _ in range(2):
        tick(rig, 0.995, after=10 * SECOND)
        assert rig.withdrawn["EURUSD"] == "rate_jump"
    tick(rig, 0.995)
    assert "EURUSD" not in rig.withdrawn


def test_a_burst_of_bad_ticks_that_agree_moves_neither_price_nor_valuation():
    rig = Rig.open(g3(FILTERED), {"EUR": 5})
    for n in range(200):
        tick(rig, (0.8 if n < 100 else 1.2 + n % 2) + n * 1e-6, after=10_000)
        assert rig.withdrawn["EURUSD"] == "rate_jump"
        assert rig.inventory()["EUR"] == pytest.approx(5)


def test_bad_ticks_at_the_end_of_a_real_gap_do_not_borrow_its_time():
    rig = Rig.open(g3(FILTERED))
    for _ in range(3):
        tick(rig, 0.995)
    for _ in range(5):
        tick(rig, 0.5, after=SECOND // 2)
        assert "EURUSD" in rig.withdrawn


def test_an_earlier_bad_tick_lends_no_time_to_a_later_burst():
    rig = Rig.open(g3(FILTERED), {"EUR": 5})
    for ratio in (0.5, 1, 1, 1, 1):
        tick(rig, ratio)
    for ratio in (0.5, 0.5, 0.5, 0.6, 0.7):
        tick(rig, ratio, after=1000)
        assert rig.inventory()["EUR"] == pytest.approx(5)


def test_a_bad_record_that_comes_again_does_not_confirm_itself():
    rig = Rig.open(g3(FILTERED))
    for _ in range(9):
        tick(rig, 2, after=SECOND // 10)
    assert rig.withdrawn["EURUSD"] == "rate_jump"


def test_a_market_in_free_fall_is_not_quoted_but_still_values_the_position():
    rig = Rig.open(g3(FILTERED), {"EUR": 1})
    for ratio in (0.95, 0.9, 0.85, 0.8):
        tick(rig, ratio)
        assert "EURUSD" in rig.withdrawn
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
    rig, ratios = Rig.open(g3(FILTERED | {"rates.fast_market_volatilities": 1e6}), {"EUR": 1}), [1]
    for step_bp in steps_bp:
        ratios.append(ratios[-1] * (1 + step_bp * BP))
    for ratio in [*ratios[:place], bad, *ratios[place:], *ratios[-1:] * 4]:
        tick(rig, ratio)
        assert min(ratios) - 1e-6 <= rig.inventory()["EUR"] <= max(ratios) + 1e-6
    assert rig.ladder("EURUSD")["mid"] == pytest.approx(EURO * ratios[-1])


def test_a_second_level_needs_three_ticks_of_its_own_however_long_it_has_lasted():
    rig = Rig.open(g3(FILTERED))
    for ratio in (0.9, 0.995, 0.995):
        tick(rig, ratio, after=5 * SECOND)
        assert rig.withdrawn["EURUSD"] == "rate_jump"
    tick(rig, 0.995)
    assert "EURUSD" not in rig.withdrawn


def test_a_second_level_needs_time_of_its_own_however_many_ticks_agree():
    rig = Rig.open(g3(FILTERED))
    tick(rig, 0.995)
    tick(rig, 0.5, after=5 * SECOND)
    for _ in range(5):
        tick(rig, 0.5, after=1000)
        assert rig.withdrawn["EURUSD"] == "rate_jump"


def test_two_bad_ticks_move_no_valuation_however_far_apart_they_are():
    rig = Rig.open(g3(FILTERED), {"EUR": 5})
    for ratio in (2, 3):
        tick(rig, ratio, after=5 * SECOND)
    assert rig.inventory()["EUR"] == pytest.approx(5)
