"""The client who sees the market sooner."""

from decimal import Decimal

import pytest

from fxladder.lab.replay.fast_client import NAME, FastClient
from fxladder.lab.replay.world import replay
from fxladder.messages import Rate, Trade
from rig.books import EPOCH_US
from tests.lab.test_replay import DESK, sale, ticks
from tests.services.harness import with_settings


def tick(at_ms, bid, **more):
    return Rate("EURUSD", bid, round(bid + 2e-5, 5), EPOCH_US + at_ms * 1000, **more)


def timed(messages):
    return [(message.ts_us, message) for message in messages]


def run(rates, lead_ms, desk=DESK, gateway=None):
    fast = FastClient(desk, lead_ms, gateway)
    outputs = [output for _, output in fast.replay(timed(rates), 0, ladders=True)]
    trades = [deal for output in outputs for deal in output.deals if isinstance(deal, Trade)]
    return fast, [trade for trade in trades if trade.client == NAME], outputs


@pytest.mark.parametrize(("bid", "side"), [(1.2503, "buy"), (1.2497, "sell")])
def test_it_deals_the_smallest_size_at_our_stale_price_and_covers_at_the_touch(bid, side):
    fast, [trade], outputs = run([tick(0, 1.25), jump := tick(1000, bid)], 5)
    ladder = next(x for x in outputs[0].ladders if x.tier == "tier1")
    price, cover = (ladder.ask[0], jump.bid) if side == "buy" else (ladder.bid[0], jump.ask)
    assert (trade.client_side, trade.tier, float(trade.price)) == (side, "tier1", price)
    assert trade.ts_us == jump.ts_us - 5000
    assert float(trade.amount) == pytest.approx(1e6 / ladder.mid, abs=1)  # Sizes are in dollars.
    assert fast.taken == pytest.approx(float(trade.amount) * abs(cover - price))


def test_it_deals_once_on_a_stale_price_and_again_once_the_book_has_caught_up():
    flurry = [tick(1000 + ms, 1.2503) for ms in range(0, 90, 10)]
    _, trades, _ = run([tick(0, 1.25), *flurry, tick(2000, 1.2506)], 100)
    assert [(trade.ts_us - EPOCH_US) // 1000 for trade in trades] == [900, 1900]


def test_what_a_gateway_refuses_is_not_booked_and_what_it_reprices_takes_the_difference():
    answers = iter([None, Decimal("1.2502")])
    rates = [tick(0, 1.25), tick(1000, 1.2503), tick(1010, 1.2503)]
    fast, [trade], _ = run(rates, 100, gateway=lambda *_: next(answers))
    assert (trade.ts_us, trade.price) == (EPOCH_US + 910_000, Decimal("1.2502"))
    assert fast.trade_count == 1
    assert fast.taken == pytest.approx(float(trade.amount) * 0.0001)


def test_it_deals_once_while_the_book_holds_a_jump_back():
    wary = with_settings(DESK, rates={"jump_bp": 5})
    fast, _, _ = run([tick(0, 1.25), tick(1000, 1.26), tick(1100, 1.27)], 5, wary)
    assert fast.trade_count == 1


def test_it_deals_when_our_price_follows_a_move_that_it_knows_to_be_over():
    spike = [tick(0, 1.25), tick(1000, 1.2503), tick(1010, 1.25)]
    _, trades, _ = run(spike, 100)
    assert [(x.client_side, (x.ts_us - EPOCH_US) // 1000) for x in trades] == [
        ("buy", 900),
        ("sell", 1000),
    ]


@pytest.mark.parametrize(
    ("rate", "lead_ms"),
    [
        (tick(1000, 1.25001), 5),
        (tick(1000, 1.2503), 0),
        (tick(1000, 1.2503, tradable=False), 5),
        (Rate("EURUSD", 1.2503, 1.25, EPOCH_US + 1_000_000), 5),
        (tick(600_000, 1.2503), 5),
    ],
    ids=["small move", "no lead", "untradable", "crossed", "prices withdrawn"],
)
def test_it_does_not_deal_without_a_price_to_take_and_one_to_cover_at(rate, lead_ms):
    fast, trades, _ = run([tick(0, 1.25), rate], lead_ms)
    assert (trades, fast.taken) == ([], 0)


def test_while_it_only_watches_the_replay_is_the_same_and_the_spread_is_the_others():
    day = [sale(123_456_789), *ticks(0, 900)]
    fast, _, outputs = run(day, 100)
    assert outputs == [output for _, output in replay(DESK, timed(day), 0, clients=True)]
    trades = [deal for output in outputs for deal in output.deals if isinstance(deal, Trade)]
    paid = [float(x.amount) * abs(float(x.price) - 1.25001) for x in trades if not x.currency]
    paid += [float(x.amount) * abs(1 - 1.25001 / float(x.price)) for x in trades if x.currency]
    assert fast.desk_spread == pytest.approx(sum(paid), rel=0.01)
    assert fast.desk_spread > 0
