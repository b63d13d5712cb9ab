"""What a client may rely on in a ladder."""

import math
from itertools import permutations

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fxladder.desk import parse_desk
from tests.book.harness import (
    BP,
    DEMAND,
    SECOND,
    START,
    YEN,
    M,
    Rig,
    around,
    coefficients,
    command,
    desks_and_inventories,
    g3,
    holding,
    rate,
    trade,
)
from tests.strategies import desks, rate_of

HAIR = 1e-5  # Of a tick: the error of floats.
HALF_SPREADS_BP = st.sampled_from([0.3, 0, 0.02, 20])


def with_ticks(desk, tick_of):
    table = msgspec.json.decode(msgspec.json.encode(desk))
    for name, pair in table["pairs"].items():
        pair["tick"] = float(f"{tick_of(pair['tick']):.3g}")
        assert pair["tick"] < rate_of(name)
    return parse_desk(table)


def implied_touch(desk, pair, half_spread_bp):
    """The market made by dealing through the sources between the pair's two currencies."""
    feeds = dict(desk.route(pair[:3])).keys() ^ dict(desk.route(pair[3:])).keys()
    powers = {feed: -power for feed, power in desk.route(pair[3:])} | dict(desk.route(pair[:3]))
    return [
        rate_of(pair)
        * math.prod((1 + side * powers[f] * half_spread_bp * BP) ** powers[f] for f in feeds)
        for side in (-1, 1)
    ]


@given(desks_and_inventories(), HALF_SPREADS_BP, st.sampled_from([1, 5, 25, 100]))
def test_prices_are_the_nearest_tick_repaired_only_against_the_client(case, half_spread, coarser):
    desk = with_ticks(case[0], lambda tick: tick * coarser)
    rig = Rig.open(desk, case[1], half_spread)
    for pair, tiers in rig.policy().markups_bp.items():
        tick, mid = desk.pairs[pair].tick, rate_of(pair)
        market_bid, market_ask = (p / tick for p in implied_touch(desk, pair, half_spread))
        for tier, markups in tiers.items():
            ladder = rig.ladder(pair, tier)
            assert len(ladder["ask"]) == len(markups["ask"])
            assert len(ladder["bid"]) == len(markups["bid"]) or ladder["reason"] == "no_price"
            best_bid, best_ask = math.floor(market_ask + HAIR), math.ceil(market_bid - HAIR)
            for n, prices in enumerate(zip(ladder["bid"], ladder["ask"], strict=False)):
                bid, ask = (round(price / tick) for price in prices)
                assert prices == (float(f"{bid * tick:.12g}"), float(f"{ask * tick:.12g}"))
                best_bid = min(best_bid, round(mid * (1 - markups["bid"][n] * BP) / tick))
                best_ask = max(best_ask, round(mid * (1 + markups["ask"][n] * BP) / tick))
                if best_bid < best_ask:
                    assert (bid, ask) == (best_bid, best_ask)
                else:
                    assert bid <= best_bid
                    assert bid + 1 == ask >= best_ask
                best_bid, best_ask = bid, ask


def test_a_bid_and_ask_that_round_to_one_tick_are_parted():
    rig = Rig.open(g3({"pairs.EURUSD.tick": 0.01}))
    for mid, prices in [(1.101, (1.10, 1.11)), (1.099, (1.09, 1.10))]:
        rig.send(around("EURUSD", mid))
        assert (rig.ladder("EURUSD")["bid"][0], rig.ladder("EURUSD")["ask"][0]) == prices
    rig.send(rate("EURUSD", 1.1, 1.1))
    assert rig.ladder("EURUSD")["bid"][0] < rig.ladder("EURUSD")["ask"][0]


@pytest.mark.parametrize(("euros", "side", "price"), [(-300, "bid", 0.8), (300, "ask", 0.79997)])
def test_a_skewed_cross_stops_at_the_market_that_its_sources_imply(euros, side, price):
    rig = Rig.open(inventory={"EUR": euros, "GBP": -euros})
    rig.send(rate("EURUSD", 1.19998, 1.2), rate("GBPUSD", 1.5, 1.50005))
    assert rig.ladder("EURGBP")[side][0] == price


def test_no_price_is_zero_or_below_however_absurd_the_inventory_or_rate():
    rig = Rig.open(g3(YEN | {"pairs.USDJPY": {"tick": 0.01, "demand": DEMAND}}), {"EUR": 1e6})
    assert (rig.ladder("EURUSD")["bid"], rig.ladder("EURUSD")["reason"]) == ([], "no_price")
    rig.send(rate("USDJPY", 1e-9, 1e-9), holding({"JPY": -1}, "yen"))
    assert all(price > 0 for bid, ask in rig.prices.values() for price in bid + ask)


@given(desks_and_inventories(), HALF_SPREADS_BP, st.integers(-50, 50), st.data())
def test_no_round_trip_through_our_prices_gains_more_than_half_a_tick_a_leg(
    case, spread, move_bp, data
):
    """Or, where a leg has its own rate, more than that and the carry that the desk allows it."""
    table, inventory = msgspec.json.decode(msgspec.json.encode(case[0])), case[1]
    for name in table["pairs"]:
        table["pairs"][name]["own_rate"] = data.draw(st.booleans())
    desk = parse_desk(table | {"rates": {}, "ladders": {}})
    crosses = set(desk.feeds()) - set(case[0].feeds())
    rig, feed = Rig.open(desk, inventory, spread), data.draw(st.sampled_from(desk.feeds()))
    for _ in range(data.draw(st.sampled_from([1, 5]))):  # Held as a jump, or followed.
        rig.send(around(feed, rate_of(feed) * (1 + move_bp * BP), spread), after=SECOND)
    gets = {}  # The most that a client gets for a unit, less half a tick.
    for (pair, _), (bids, asks) in rig.prices.items():
        half, base, quote = desk.pairs[pair].tick / 2, pair[:3], pair[3:]
        half += rate_of(pair) * 8.1 * BP * (pair in crosses)
        gets[base, quote] = max([gets.get((base, quote), 0), *(bid - half for bid in bids)])
        gets[quote, base] = max([gets.get((quote, base), 0), *(1 / (ask + half) for ask in asks)])
    for trip in (trip for length in (2, 3) for trip in permutations(desk.codes, length)):
        legs = zip(trip, trip[1:] + trip[:1], strict=True)
        assert math.prod(gets.get(leg, 0) for leg in legs) <= 1


@given(desks_and_inventories("reference"))
def test_markups_are_the_same_whichever_way_round_a_pair_is_named(case):
    desk = with_ticks(case[0], lambda tick: tick / 1000)
    table = msgspec.json.decode(msgspec.json.encode(desk))
    for currency in table["currencies"].values():
        currency["source"] = currency["source"][3:] + currency["source"][:3]
    for name in desk.pairs:
        pair = table["pairs"][name[3:] + name[:3]] = table["pairs"].pop(name)
        pair["tick"] = float(f"1e{math.floor(-math.log10(rate_of(name))) - 8}")
        for demand in pair["demand"].values():
            demand["bid"], demand["ask"] = demand.get("ask", {}), demand.get("bid", {})
    one, other = (Rig.open(d, case[1], 100) for d in (desk, parse_desk(table)))
    for (pair, tier), ladder in one.ladders.items():
        turned = other.ladder(pair[3:] + pair[:3], tier)
        for a, b in ((ladder, turned), (turned, ladder)):
            markups = [ask / b["mid"] - 1 for ask in b["ask"]][: len(a["bid"])]
            assert [1 - bid / a["mid"] for bid in a["bid"]] == pytest.approx(markups, abs=2e-8)


@given(desks(), st.lists(st.tuples(st.integers(1, 40_000_000), st.integers(0, 4)), max_size=6))
def test_ladders_are_renewed_before_they_expire_and_never_outlive_their_rates(desk, heartbeats):
    rig, feeds = Rig.open(desk), desk.feeds()
    stamps = dict.fromkeys(feeds, START)

    def rates_end(pair):
        needed = dict(desk.route(pair[:3])).keys() ^ dict(desk.route(pair[3:])).keys()
        return min(stamps[feed] for feed in needed) + 30 * SECOND

    for wait, n in [*heartbeats, (31 * SECOND, 0)]:
        until, feed = rig.now + wait, feeds[n % len(feeds)]
        while rig.now < until:
            next_us = min(rig.book.wake_us, until)
            for (pair, _), ladder in rig.ladders.items():
                assert bool(ladder["ask"]) == (rig.now < rates_end(pair))
                if ladder["ask"]:
                    end = ladder["valid_until_us"]
                    assert next_us < end <= rates_end(pair) or next_us <= end == rates_end(pair)
            rig.send(*([around(feed)] if next_us == until else []), after=next_us - rig.now)
        stamps[feed] = until


@pytest.mark.parametrize(("sizes_in", "currency"), [("reference", "USD"), ("base", "EUR")])
def test_sizes_are_in_units_of_the_size_currency(sizes_in, currency):
    rig = Rig.open(g3({"sizes_in": sizes_in, "pairs.EURGBP.sizes": [0.1, 0.25, 1, 2, 3]}))
    assert rig.ladder("EURGBP")["sizes"] == [100_000, 250_000, M, 2 * M, 3 * M]
    assert rig.ladder("EURGBP")["size_currency"] == currency


def test_a_ladder_goes_out_only_when_it_changes():
    rig = Rig.open()
    assert not rig.send(*rig.rates(), after=1000).ladders
    assert rig.send(around("GBPUSD", 1.31)).pairs == {"GBPUSD", "EURGBP"}


def test_a_burst_gives_one_ladder_for_each_key_with_every_trade_behind_it():
    rig, at_once = Rig.open(), Rig.open()
    step = rig.send(*(trade(f"t{n}") for n in range(30)))
    at_once.send(trade("all", amount=30 * M))
    assert [ladder["last_trade"] for ladder in step.ladders] == ["t29"] * len(rig.ladders)
    assert rig.prices == at_once.prices


@pytest.mark.parametrize(
    ("before", "hold"),
    [
        ([], None),
        ([], "catching_up"),
        ([command("c", "halt")], None),
        ([around("EURUSD", tradable=False)], None),
    ],
)
def test_the_traded_pair_always_goes_out_to_name_the_trade(before, hold):
    rig = Rig.open()
    rig.send(*before, hold=hold)
    step = rig.send(trade("t", amount=1), hold=hold)
    assert [(x["pair"], x["last_trade"]) for x in step.ladders] == [("EURUSD", "t")] * 2


def test_each_ladder_outranks_those_before_it_even_across_a_restart():
    rig = Rig.open()
    ladders = rig.opening.ladders + rig.send(trade("t")).ladders + rig.wake().ladders
    (snapshot := rig.book.snapshot).begin_term(START - SECOND)
    ladders += Rig(rig.desk, snapshot).send().ladders
    ranks = [(ladder["term"], ladder["seq"]) for ladder in ladders]
    assert ranks == sorted(set(ranks))
    assert ranks[-1][0] > ranks[0][0]


@pytest.mark.parametrize("hold", ["catching_up", "shutdown"])
def test_every_ladder_is_withdrawn_while_the_engine_holds_back(hold):
    rig = Rig.open()
    prices = rig.prices
    rig.send(hold=hold)
    assert rig.withdrawn == dict.fromkeys(rig.desk.pairs, hold)
    rig.send()
    assert rig.prices == prices


def test_nothing_is_quoted_without_coefficients():
    rig = Rig()
    rig.send(*rig.rates())
    assert rig.withdrawn == dict.fromkeys(rig.desk.pairs, "no_coefficients")
    rig.send(coefficients(rig.desk))
    assert not rig.withdrawn


@pytest.mark.parametrize(("tick", "bid", "ask"), [(0.00003, 1.09998, 1.10001), (0.4, 0.8, 1.2)])
def test_a_tick_need_not_divide_one(tick, bid, ask):
    ladder = Rig.open(g3({"pairs.EURUSD.tick": tick})).ladder("EURUSD")
    assert (ladder["bid"][0], ladder["ask"][0]) == (bid, ask)


@pytest.mark.parametrize(("mid", "prices"), [(1.102, (1.1, 1.11)), (1.098, (1.09, 1.1))])
def test_prices_that_round_to_one_tick_are_parted_around_the_mid(mid, prices):
    rig = Rig.open(g3({"pairs.EURUSD.tick": 0.01}))
    rig.send(around("EURUSD", mid, half_spread_bp=30))
    assert (rig.ladder("EURUSD")["bid"][0], rig.ladder("EURUSD")["ask"][0]) == prices


def test_each_pair_has_as_many_rungs_as_it_has_sizes():
    rig = Rig.open(g3(YEN | {"pairs.USDJPY.sizes": [1, 2]}))
    for pair, rungs in [("USDJPY", 2), ("EURUSD", 5)]:
        assert [len(rig.ladder(pair)[key]) for key in ("sizes", "bid", "ask")] == [rungs] * 3
        assert "reason" not in rig.ladder(pair)


@pytest.mark.parametrize(("sign", "side"), [(1, "bid"), (-1, "ask")])
def test_a_ladder_goes_out_when_only_one_side_changes(sign, side):
    rig = Rig.open(g3({"limits.position": 100, "pairs.EURUSD.tick": 0.01}), {"EUR": sign * 60})
    assert len(rig.ladder("EURUSD")[side]) == 4
    rig.send(holding({"EUR": sign * 25}, "more"))
    assert len(rig.ladder("EURUSD")[side]) == 3


def test_a_withdrawn_ladder_goes_out_again_when_its_reason_changes():
    rig = Rig.open()
    rig.send(hold="catching_up")
    rig.send(command("h", "halt"))
    assert set(rig.withdrawn.values()) == {"halted"}


def test_a_restart_sends_every_ladder_again_under_a_higher_term_whatever_the_clock():
    rig = Rig.open()
    term = rig.ladder("EURUSD")["term"]
    rig = rig.restarted()
    assert rig.send().pairs == set(rig.desk.pairs)
    assert rig.ladder("EURUSD")["term"] == term + 1
