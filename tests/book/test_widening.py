"""A trader's `widen` multiplies the spread, and breaks no promise of a ladder."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.book.harness import SECOND, START, Rig, command, desks_and_inventories, g3

TIERS = ("tier1", "tier2")


def widen(factor, id="w", **fields):
    return command(id, "widen", factor=factor, **fields)


def in_ticks(ladder, tick):
    return [[round(price / tick) for price in ladder[side]] for side in ("bid", "ask")]


def widened(rig):
    return {key for key, ladder in rig.ladders.items() if ladder.get("widened") == "trader"}


@given(desks_and_inventories(), st.sampled_from([0.3, 0, 20]), st.floats(1, 100))
def test_every_spread_is_multiplied_about_its_middle_and_the_ladder_stays_in_order(
    case, half_spread_bp, factor
):
    rig = Rig.open(*case, half_spread_bp)
    before = dict(rig.ladders)
    rig.send(widen(factor))
    for (pair, tier), ladder in rig.ladders.items():
        tick = rig.desk.pairs[pair].tick
        bids, asks = in_ticks(ladder, tick)
        assert ladder["bid"] + ladder["ask"] == [float(f"{n * tick:.12g}") for n in bids + asks]
        assert all(bid > 0 for bid in bids)
        assert (bids, asks) == (sorted(bids, reverse=True), sorted(asks))
        old_bids, old_asks = in_ticks(before[pair, tier], tick)
        assert len(asks) == len(old_asks)
        assert len(bids) == len(old_bids) or ladder["reason"] == "no_price"
        for bid, ask, old_bid, old_ask in zip(bids, asks, old_bids, old_asks, strict=False):
            assert bid + ask == old_bid + old_ask
            assert -1e-5 <= ask - bid - factor * (old_ask - old_bid) < 2


@pytest.mark.parametrize(
    ("fields", "pairs", "tiers"),
    [
        ({}, ["EURUSD", "GBPUSD", "EURGBP"], TIERS),
        ({"currency": "GBP"}, ["GBPUSD", "EURGBP"], TIERS),
        ({"pair": "EURUSD"}, ["EURUSD"], TIERS),
        ({"tier": "tier2"}, ["EURUSD", "GBPUSD", "EURGBP"], ["tier2"]),
        ({"currency": "EUR", "tier": "tier1"}, ["EURUSD", "EURGBP"], ["tier1"]),
    ],
)
def test_it_widens_what_it_names_through_a_restart_until_it_is_set_back(fields, pairs, tiers):
    rig = Rig.open(inventory={"EUR": 10})
    before, named = rig.prices, {(pair, tier) for pair in pairs for tier in tiers}
    rig.send(widen(3, **fields))
    rig = rig.restarted()
    rig.send()
    assert {key for key in before if rig.prices[key] != before[key]} == widened(rig) == named
    rig.send(widen(1, "back", **fields))
    assert (rig.prices, widened(rig)) == (before, set())


def test_it_ends_at_its_time_with_no_message_to_wake_the_book():
    rig = Rig.open()
    before, until_us = rig.prices, START + SECOND // 3
    rig.send(widen(2, until_us=until_us))
    assert rig.prices != before
    rig.wake()
    assert (rig.now, rig.prices, rig.position.get("controls")) == (until_us, before, None)


def test_of_two_on_one_ladder_the_larger_counts_and_a_new_one_replaces_its_like():
    rig, alone = Rig.open(), Rig.open()
    alone.send(widen(2), widen(4, "more", pair="EURUSD"))
    rig.send(widen(9, "first"), widen(3, "a", currency="EUR", tier="tier1"))
    rig.send(widen(4, "b", pair="EURUSD"), widen(2, "c"))
    assert {key for key in rig.prices if rig.prices[key] != alone.prices[key]} == {
        ("EURGBP", "tier1")
    }


def test_explain_gives_the_widened_price_and_who_widened_it():
    rig = Rig.open(inventory={"EUR": 20})
    rig.send(widen(2.5, currency="EUR", by="desk"), widen(9, "other", pair="GBPUSD"))
    parts = rig.book.explain("EURUSD", "tier2", "ask", 5)
    assert (parts.price, parts.limit) == (
        rig.ladder("EURUSD", "tier2")["ask"][1],
        "widened_by_trader",
    )
    assert [(control.by, control.factor) for control in parts.controls] == [("desk", 2.5)]
    added = parts.base_bp + parts.size_bp + sum(parts.skew_bp.values()) + parts.rounding_bp
    assert added + parts.limit_bp == pytest.approx(parts.markup_bp)


def test_one_on_a_pair_that_the_desk_has_dropped_can_still_be_ended():
    rig = Rig.open()
    rig.send(widen(2, pair="EURGBP"))
    rig.desk = g3({"pairs.EURGBP": None})
    rig = rig.restarted()
    rig.send(widen(1, "back", pair="EURGBP"))
    assert "controls" not in rig.position


def test_there_is_a_limit_on_how_many_stand(monkeypatch):
    monkeypatch.setattr("fxladder.book.quoting.widening.MAX_WIDENINGS", 1)
    step = Rig.open().send(widen(2), widen(2, "second", pair="EURUSD"), widen(3, "again"))
    assert [answer.get("reason") for answer in step.answers] == [None, "too_many", None]
