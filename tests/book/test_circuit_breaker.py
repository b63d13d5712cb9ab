"""The circuit breaker. A day's volatility is 80 bp in EUR."""

import pytest

from tests.book.harness import (
    BP,
    DAY,
    KRONE,
    SECOND,
    YEN,
    Rig,
    around,
    command,
    guarded,
    holding,
)

EURO_FAST = dict.fromkeys(["EURUSD", "EURGBP"], "fast_market")


class Market(Rig):
    level_bp = 0

    def move(self, to_bp, seconds):
        """A straight line, at a tick a second. Returns the alarms."""
        start_bp, alarms = self.level_bp, []
        for n in range(1, seconds + 1):
            self.level_bp = start_bp + (to_bp - start_bp) * n / seconds
            euro = around("EURUSD", 1.1 * (1 + self.level_bp * BP))
            alarms += self.send(euro, *self.rates()[1:], after=SECOND).alarms
        return alarms

    def stay(self, seconds):
        return self.move(self.level_bp, seconds)

    def restart(self):
        self.book = self.restarted().book


def spread(ladder, rung=0):
    return ladder["ask"][rung] - ladder["bid"][rung]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("bp", "seconds", "fast"), [(82, 59, True), (78, 5, False), (160, 170, False)]
)
def test_a_days_move_within_a_minute_withdraws_that_currencys_pairs(sign, bp, seconds, fast):
    rig = Market.open(guarded())
    assert rig.move(sign * bp, seconds) == ["fast_market"] * fast
    assert rig.withdrawn == (EURO_FAST if fast else {})


def test_it_takes_every_pair_of_the_currency_and_of_those_priced_through_it():
    rig = Market.open(guarded(KRONE))
    rig.move(90, 10)
    assert set(rig.withdrawn) == set(rig.desk.pairs) - {"GBPUSD"}


@pytest.mark.parametrize(
    "changes",
    [
        {"currencies.EUR.volatility_bp": 160},
        {"rates.fast_market_volatilities": 2},
        {"rates.jump_bp": 160},
    ],
)
def test_the_threshold_follows_the_desk(changes):
    rig = Market.open(guarded(changes))
    assert (rig.move(155, 10), rig.move(165, 1)) == ([], ["fast_market"])


def test_prices_return_by_themselves_once_it_is_calm_smaller_and_wider_at_first():
    rig = Market.open(guarded({"pairs.EURUSD.tick": 1e-7}))
    usual = rig.ladder("EURUSD")
    rig.move(-300, 20)
    for to_bp in (-250, -300) * 3:  # Not fast any more, but not calm either.
        rig.move(to_bp, 30)
        rig.restart()
        assert rig.withdrawn == EURO_FAST
    assert not rig.stay(80)
    ladder = rig.ladder("EURUSD")
    assert (len(ladder["bid"]), len(ladder["ask"])) == (2, 2)
    assert ladder["reason"] == ladder["widened"] == "fast_market"
    assert spread(ladder, 1) == pytest.approx(3 * 0.97 * spread(usual, 1), rel=0.01)
    assert len(rig.ladder("GBPUSD")["bid"]) == 5
    small, large = (rig.book.explain("EURUSD", None, "bid", size) for size in (1, 10))
    assert (small.price, small.limit) == (ladder["bid"][0], "fast_market")
    assert (small.withdrawn_for, large.withdrawn_for) == (None, "fast_market")
    rig.stay(240)
    assert rig.ladder("EURUSD")["reason"] == "fast_market"
    rig.stay(60)
    assert not rig.ladder("EURUSD").keys() & {"reason", "widened"}
    assert "tripped" not in rig.position
    assert rig.move(-600, 20) == ["fast_market"]  # Measured from here, so it is no shock.


def test_a_second_leg_while_prices_are_coming_back_adds_to_the_first():
    rig = Market.open(guarded())
    rig.move(-300, 20)
    rig.stay(90)
    assert rig.move(-420, 10) == ["fast_market", "market_shock"]


@pytest.mark.parametrize("fields", [{}, {"scope": "quoting"}, {"pair": "EURGBP"}])
def test_after_five_days_moves_prices_wait_for_a_person(fields):
    rig = Market.open(guarded())
    assert rig.move(-410, 30) == ["fast_market", "market_shock"]
    rig.restart()
    assert not rig.stay(600)
    assert (rig.withdrawn, rig.position["halts"]) == (EURO_FAST, ["market_shock:EURUSD"])
    for n, other in enumerate([{"scope": "hedging"}, {"pair": "GBPUSD"}]):
        (answer,) = rig.send(command(f"r{n}", "resume", **other)).answers
        assert answer["detail"] == "the halts in force are: market_shock:EURUSD"
    assert rig.send(command("r", "resume", **fields)).answers[0]["ok"]
    assert (rig.withdrawn, rig.position["halts"]) == ({}, [])
    assert rig.ladder("EURUSD")["widened"] == "fast_market"


def test_a_resume_brings_no_price_back_before_it_is_calm_and_accepts_no_loss():
    rig = Market.open(guarded({"limits.daily_loss": 0.1}), {"EUR": 5})
    rig.move(-410, 30)
    rig.send(command("r1", "resume"))
    assert rig.position["halts"] == ["loss_limit"]
    rig.send(command("r2", "resume"))
    assert rig.withdrawn == EURO_FAST


@pytest.mark.parametrize(
    ("days", "gap_bp", "halted"),
    [(0.01, 390, False), (0.01, 410, True), (4, 790, False), (4, 810, True)],
)
def test_a_gap_across_a_silence_is_no_fast_market_but_may_be_a_shock(days, gap_bp, halted):
    rig = Market.open(guarded())
    rig.now, rig.level_bp = rig.now + round(days * DAY), gap_bp
    rig.stay(4)
    assert rig.withdrawn == (EURO_FAST if halted else {})


def test_hedging_goes_on_in_a_fast_market():
    rig = Market.open(guarded())
    rig.move(-410, 30)
    (order,) = rig.send(holding({"EUR": 170})).orders
    assert (order["pair"], order["side"]) == ("EURUSD", "sell")


def test_a_shock_waits_for_a_person_although_the_market_comes_straight_back():
    rig = Market.open(guarded())
    rig.move(-410, 20)
    rig.move(0, 20)
    rig.stay(90)
    assert (rig.withdrawn, rig.position["halts"]) == (EURO_FAST, ["market_shock:EURUSD"])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_shock_is_measured_from_where_the_move_began(sign):
    rig = Market.open(guarded())
    assert rig.move(sign * 380, 20) == ["fast_market"]
    assert rig.move(sign * 405, 2) == ["market_shock"]


def test_a_cross_with_its_own_rate_is_withdrawn_in_the_step_in_which_a_leg_turns_fast():
    rig = Market.open(guarded(KRONE | {"pairs.EURGBP.own_rate": True, "rates.carry_bp": 1000}))
    for n in range(1, 6):
        rig.send(around("EURUSD", 1.1 * (1 + 17 * n * BP)), after=SECOND // 100)
    assert rig.withdrawn == dict.fromkeys(set(rig.desk.pairs) - {"GBPUSD"}, "fast_market")


def test_a_currency_priced_by_a_calm_cross_has_a_breaker_that_suits_its_own_volatility():
    rig = Rig.open(guarded(KRONE | {"correlations.EURNOK": 0.9, "correlations.GBPNOK": 0.6}))
    mid, alarms = rig.ladder("EURNOK")["mid"], []
    for bp in (20, 40, 60, 80, 95):
        alarms.append(rig.send(around("EURNOK", mid * (1 + bp * BP)), after=SECOND).alarms)
    assert alarms == [[], [], [], [], ["fast_market"]]


def test_a_ladder_of_three_rungs_keeps_one_while_prices_are_coming_back():
    rig = Market.open(guarded(YEN | {"pairs.USDJPY.sizes": [1, 2, 3]}))
    mid = rig.ladder("USDJPY")["mid"]
    for bp in (20, 40, 60, 80):
        rig.send(around("USDJPY", mid * (1 + bp * BP)), after=SECOND)
    rig.send(around("USDJPY", mid * (1 + 80 * BP)), after=90 * SECOND)
    assert (len(rig.ladder("USDJPY")["bid"]), rig.ladder("USDJPY")["widened"]) == (1, "fast_market")
