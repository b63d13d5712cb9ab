"""Inputs that once cost millions. Each must raise an alarm that names the cause, and do no harm."""

import gzip
import tomllib
from pathlib import Path

import msgspec
import pytest

import fxladder
from fxladder.desk import load_desk, parse_desk
from fxladder.desk.starter import starter_desk
from fxladder.lab.replay.world import replay
from fxladder.messages import CHANNEL_OF, Alarm, decode
from tests.market_data import DATA
from tests.prometheus import ROOT

CASES = Path(__file__).with_name("cases")
REAL_CASES = DATA.parent / "cases" / "desk"  # Those with real ticks, which are not ours to publish.
CHANNELS = {kind.__struct_config__.tag: channel for kind, channel in CHANNEL_OF.items()}

needs_real_ticks = pytest.mark.skipif(not REAL_CASES.is_dir(), reason=f"no cases in {REAL_CASES}")


class Replayed:
    def __init__(self, case, desk=None, folder=CASES):
        lines = gzip.decompress((folder / f"{case}.jsonl.gz").read_bytes()).splitlines()
        messages = [decode(CHANNELS[msgspec.json.decode(x)["type"]], x) for x in lines]
        self.desk = load_desk(CASES / f"{desk}.toml" if desk else ROOT / "ops/g10.toml")
        self.start_us, self.ladders, self.orders, self.alarms = messages[0].ts_us, [], [], {}
        for book, output in replay(self.desk, ((m.ts_us, m) for m in messages), 0, clients=False):
            self.book = book
            self.ladders += output.ladders
            self.orders += output.orders
            for alarm in (event for event in output.events if isinstance(event, Alarm)):
                self.alarms.setdefault(alarm.reason, alarm.detail)

    def prices(self, pair, from_s=0):
        ladders = [x for x in self.ladders if x.ts_us >= self.start_us + from_s * 1e6]
        return [price for x in ladders if x.pair == pair for price in x.bid + x.ask]


def test_a_false_profit_does_not_hide_the_real_loss():
    run = Replayed("false-profit")
    assert "'x' is at 150" in run.alarms["in_doubt"]
    assert "loss_limit" in run.alarms
    assert run.book.position().profit.total == pytest.approx(-4.8e6, rel=0.02)


def test_a_bare_resume_does_not_restart_quoting_with_hedging_off():
    assert Replayed("resume").book.halts == ["hedging", "loss_limit"]


def test_a_yen_price_on_eurgbp_sends_no_hedge():
    run = Replayed("yen-price-on-eurgbp")
    assert (list(run.alarms), run.orders) == (["in_doubt"], [])
    assert not run.book.position().in_doubt  # It was bust.


@pytest.mark.parametrize(
    ("case", "alarm"), [("three-bad-ticks", "rate_jump"), ("one-sided-tick", "wide_spread")]
)
def test_bad_ticks_move_no_price(case, alarm):
    run = Replayed(case)
    assert "EURUSD" in run.alarms[alarm]
    assert run.prices("EURUSD") == pytest.approx([1.08] * len(run.prices("EURUSD")), abs=2e-4)


def test_a_lagging_cross_is_withdrawn_before_the_first_triangle():
    run = Replayed("lagging-cross")
    assert "EURCAD is -20.0 bp" in run.alarms["cross_gap"]
    assert run.prices("EURCAD")
    assert not run.prices("EURCAD", from_s=1)


@needs_real_ticks
@pytest.mark.parametrize("case", ["franc-momentum", "franc-rebound"])
def test_no_franc_price_is_offered_far_from_where_the_move_began(case):
    run = Replayed(case, "franc", REAL_CASES)
    assert "EURCHF" in run.alarms["fast_market"]
    assert "market_shock:EURCHF" in run.book.position().halts
    for pair, began_at in (("EURCHF", 1.2009), ("USDCHF", 1.2009 / 1.08)):
        assert max(abs(price / began_at - 1) for price in run.prices(pair)) < 0.006


@needs_real_ticks
@pytest.mark.parametrize("case", ["franc-momentum", "franc-rebound"])
def test_the_francs_that_clients_bought_are_hedged(case):
    run = Replayed(case, "franc", REAL_CASES)
    assert any("CHF" in order.pair for order in run.orders)
    assert abs(run.book.position().inventory["CHF"]) < 2


@needs_real_ticks
def test_the_sterling_crash_costs_under_three_fifths_of_what_holding_on_does():
    desk = parse_desk(tomllib.loads(starter_desk(["GBPUSD"])))
    files = [DATA / "sterling-2016-10-06" / "GBPUSD.csv", CASES / "sterling-sellers.csv"]
    held_on = 30e6 * (1.21252 + 1.215) / 2 - 10e6 * (1.26005 + 1.25845 + 1.2563)
    assert fxladder.replay(desk, files).pnl["total"][-1] > 0.6 * held_on


def test_gold_is_hedged_in_clips_of_its_size_and_meets_a_limit_of_its_size():
    run = Replayed("gold", "gold")
    assert "XAU" in run.alarms["position_limit"]
    assert run.book.position().limits.position["EUR"] == 125
    assert max(order.amount for order in run.orders) < 10_000
    assert run.book.position().inventory["XAU"] < 10


def test_orders_that_all_expire_raise_an_alarm_and_back_off():
    run = Replayed("every-order-expires", "slow-venue")
    assert "EURUSD" in run.alarms["venue_back_off"]
    assert sum(order.pair == "EURUSD" for order in run.orders) < 25  # In ten minutes.
    assert not [x for x in run.ladders if x.pair == "EURUSD" and x.bid and x.last_trade]
