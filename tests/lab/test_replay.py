"""Rates and trades through a fresh book, with the solver and the simulated venue."""

from decimal import Decimal

import pytest

from fxladder.desk import load_desk
from fxladder.lab.replay.world import replay
from fxladder.messages import Bust, HedgeFill, Rate, Trade
from rig.books import EPOCH_US
from tests.services.harness import DAY, REFERENCE, SECOND, with_settings

DESK = load_desk(REFERENCE / "g2.toml")


def ticks(start_s, end_s, bid=1.25, ask=1.25002):
    return [Rate("EURUSD", bid, ask, EPOCH_US + s * SECOND) for s in range(start_s, end_s, 10)]


def sale(amount, at_s=0):
    terms = {"amount": Decimal(amount), "price": Decimal("1.25"), "client_side": "sell"}
    return Trade(id=f"t{at_s}", pair="EURUSD", ts_us=EPOCH_US + at_s * SECOND, **terms)


def run(messages, desk=DESK, seed=0, clients=False):
    timed = sorted(((message.ts_us, message) for message in messages), key=lambda pair: pair[0])
    frames = list(replay(desk, timed, seed, clients=clients))
    return frames[-1][0].position(), [output for _, output in frames]


def test_a_large_trade_is_hedged_at_the_simulated_venue_down_to_the_zone():
    position, outputs = run([*ticks(0, 1800), sale(40_000_000)])
    fills = [deal for output in outputs for deal in output.deals if isinstance(deal, HedgeFill)]
    assert Decimal(position.balances["EUR"]) == 40_000_000 - sum(fill.amount for fill in fills)
    assert 7.2 < position.inventory["EUR"] < 7.3 + 1.25
    assert position.orders_in_flight == 0


def test_a_weekend_withdraws_the_prices_takes_no_steps_and_quotes_again():
    monday_s = 3 * DAY // SECOND
    _, outputs = run([*ticks(0, 60), *ticks(monday_s, monday_s + 60)])
    ladders = [ladder for output in outputs for ladder in output.ladders]
    closed = [ladder for ladder in ladders if not ladder.bid]
    assert {(ladder.reason, ladder.ts_us) for ladder in closed} == {
        ("stale_rate", EPOCH_US + 80 * SECOND)
    }
    assert ladders[-1].bid
    assert len(outputs) < 200


def test_crossed_quotes_and_repeated_times_are_each_applied():
    locked, far = Rate("EURUSD", 1.2511, 1.251, EPOCH_US), Rate("EURUSD", 1.26, 1.25, EPOCH_US)
    position, outputs = run([*ticks(0, 1), locked, far])
    assert [output.ladders[0].mid for output in outputs] == [
        pytest.approx(1.25001),
        pytest.approx(1.25105),
        None,
    ]
    assert position.counts == {"rates": 3}


def test_simulated_clients_replace_the_recorded_trades_and_repeat_for_a_seed():
    day = [*ticks(0, 900), sale(123_456_789)]
    (first, outputs), (again, _), (other, _) = (run(day, seed=s, clients=True) for s in (1, 1, 2))
    assert first == again != other
    trades = [deal for output in outputs for deal in output.deals if isinstance(deal, Trade)]
    assert {trade.client for trade in trades} == {"simulated"}


def test_a_bust_whose_trade_is_in_no_file_leaves_the_position_in_doubt():
    position, _ = run([*ticks(0, 20), Bust("b", "elsewhere", EPOCH_US + 15 * SECOND)])
    assert position.in_doubt


def test_a_desk_that_follows_the_market_does_so_in_a_replay():
    jumpy = [r for s in range(0, 3600, 60) for r in ticks(s, s + 1, *[1.25 + s % 240 / 1e4] * 2)]
    slow_feed = {"stale_after_s": 90, "jump_bp": 200}
    following = with_settings(DESK, solver={"follow_market": True}, rates=slow_feed)
    position, _ = run([*jumpy, sale(1_000_000)], following)
    assert position.risk == pytest.approx(3 * 0.008 * position.inventory["EUR"])
