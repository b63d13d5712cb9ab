"""A book under the refined policy, and with informed clients."""

import json
from itertools import permutations

import msgspec
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from fxladder.messages import Rate, encode
from fxladder.model.policy import quote
from fxladder.services.solver import coefficient_sets
from tests.book.harness import (
    BP,
    SECOND,
    START,
    Rig,
    desks_and_inventories,
    g3,
    guarded,
    holding,
    solution,
)
from tests.strategies import rate_of

REFINED = {"solver.policy": "refined"}
INFORMED = {"pairs.EURUSD.demand.tier1.zeta_bp": [0.05, 0.1, 0.15, 0.2, 0.3]}


def whole_set(desk, id="set"):
    return json.loads(encode(coefficient_sets.coefficients(desk, solution(desk), START))) | {
        "id": id
    }


def opened(desk, inventory=None):
    rig = Rig(desk)
    rig.opening = rig.send(
        whole_set(desk), *rig.rates(), *([holding(inventory)] if inventory else [])
    )
    assert not rig.opening.rejected
    return rig


@pytest.mark.parametrize("changes", [REFINED, INFORMED, REFINED | INFORMED])
def test_the_ladders_the_zone_and_explain_follow_the_desks_policy(changes):
    fine = {f"pairs.{pair}.tick": 1e-9 for pair in ("EURUSD", "GBPUSD", "EURGBP")}
    rig = opened(g3(changes | fine | {"ladders.least_spread_share": 0}), {"EUR": 3, "GBP": -1})
    wanted = rig.policy().markups_bp["EURUSD"]["tier1"]["bid"]
    assert [(1 - bid / 1.1) / BP for bid in rig.ladder("EURUSD")["bid"]] == pytest.approx(
        wanted, abs=1e-4
    )
    assert wanted != pytest.approx(
        quote(g3(), rig.inventory()).markups_bp["EURUSD"]["tier1"]["bid"], abs=1e-3
    )
    parts = rig.restarted().book.explain("EURUSD", "tier1", "bid", 10)
    added = parts.base_bp + parts.size_bp + parts.informed_bp + sum(parts.skew_bp.values())
    assert added == pytest.approx(wanted[2], abs=1e-6)
    assert (0 < parts.informed_bp < 0.15) == (INFORMED.keys() <= changes.keys())
    rig.send(holding({"EUR": 15}, "more"))
    hedged = {pair for pair, rate in rig.policy().hedge_rates.items() if rate}
    assert (
        hedged == {pair for pair, ratio in rig.position["zone"].items() if abs(ratio) > 1} != set()
    )


@settings(max_examples=60)
@given(desks_and_inventories("reference"), st.sampled_from([0, 0.2]))
def test_ladders_keep_their_order_and_no_round_trip_or_triangle_pays(case, zeta_bp):
    table = msgspec.to_builtins(case[0]) | {"solver": {"policy": "refined"}}
    for demand in (
        demand for pair in table["pairs"].values() for demand in pair["demand"].values()
    ):
        demand["zeta_bp"] = zeta_bp
    desk = msgspec.convert(table, type(case[0]))
    assume(solution(desk).refinement)
    gets = {}  # For one unit of the first currency, at the best price in any tier.
    for (pair, _), ladder in opened(desk, case[1]).ladders.items():
        bids, asks, base, other = ladder["bid"], ladder["ask"], pair[:3], pair[3:]
        assert (bids, asks) == (sorted(bids, reverse=True), sorted(asks))
        assert max(bids, default=0) < asks[0]
        gets[base, other] = max([gets.get((base, other), 0), *bids[:1]])
        gets[other, base] = max(gets.get((other, base), 0), 1 / asks[0])
    for a, b, c in permutations(desk.codes, 3):
        assert gets.get((a, b), 0) * gets.get((b, c), 0) * gets.get((c, a), 0) <= 1 + 1e-12


def spoiled(change):
    message = whole_set(g3(REFINED), "spoiled")
    change(message["refined"], message["refined"]["lines"]["EURUSD"])
    return message


@pytest.mark.parametrize(
    ("change", "sentence"),
    [
        (lambda refined, _: refined["lines"].pop("EURGBP"), "each of the desk's pairs"),
        (lambda refined, _: refined["A"].pop(), "refined.A must be 3 by 3"),
        (lambda refined, _: refined["A"][1].__setitem__(1, -1e-6), "refined.A is not positive"),
        (lambda refined, _: refined.update(A=[[0] * 3] * 3), "is not finite"),
        (lambda _, line: line["values"].pop(), "length >= 61"),
        (lambda _, line: line.update(scale=0), "> 0"),
        (lambda _, line: line.update(centre=1e300), "is not finite"),
        (lambda _, line: line.update(values=[-x for x in line["values"]]), "does not fall away"),
        (lambda _, line: line["values"].__setitem__(50, 0), "more than one peak"),
        (
            lambda _, line: line.update(values=[1e4 * x for x in line["values"]]),
            "far more, or far less",
        ),
        (lambda _, line: line.update(values=[1e-4 * x for x in line["values"]]), "or far less"),
    ],
)
def test_unsound_lines_are_a_dead_letter_and_the_last_set_stays(change, sentence):
    rig = opened(g3(REFINED))
    before = rig.prices
    (letter,) = rig.send(spoiled(change)).dead_letters
    assert sentence in letter["detail"]
    assert (rig.position["coefficients"], rig.prices) == ("set", before)


@pytest.mark.parametrize(
    "change",
    [
        lambda refined, _: refined["B"].__setitem__(1, -0.01),
        lambda _, line: line.update(centre=500),
    ],
)
def test_a_set_whose_refined_part_alone_takes_a_view_is_held(change):
    rig = opened(guarded(REFINED))
    assert not rig.opening.alarms
    before = rig.prices
    assert rig.send(spoiled(change)).alarms == ["coefficients_held"]
    assert (rig.run(10), rig.prices) == ([], before)


def test_a_set_that_would_be_too_large_goes_without_its_lines(monkeypatch):
    monkeypatch.setattr(coefficient_sets, "MAX_RECORD_BYTES", 3000)
    message = whole_set(g3(REFINED))
    assert (message.get("refined"), message["fallback"]) == (
        None,
        "its lines do not fit in one Kafka record",
    )


def test_a_running_book_changes_policy_either_way_with_no_alarm():
    rig = opened(g3(), {"EUR": 3})
    paper = rig.prices
    assert not rig.send(whole_set(g3(REFINED), "refined")).alarms
    assert (rig.position["policy"], rig.position.get("unapplied")) == ("refined", None)
    assert not rig.send(whole_set(g3(), "back")).alarms
    assert (rig.prices, rig.position.get("policy")) == (paper, None)


def test_a_fallback_is_one_alarm_and_stays_in_the_position():
    rig = opened(g3())
    fallen_back = whole_set(g3(), "fallen") | {"fallback": "a line has no solution"}
    assert rig.send(fallen_back, fallen_back).details == [
        "the paper's policy stands in, as a line has no solution"
    ]
    assert not rig.send(fallen_back).alarms
    assert rig.restarted().position["fallback"] == "a line has no solution"


def test_a_solver_that_follows_the_market_solves_for_its_spreads_and_keeps_the_desks_floor():
    desk = g3(REFINED | {"solver.follow_market": True, "solver.sample_s": 1, "solver.publish_s": 1})

    def live_set(half_spread_bp):
        publisher = coefficient_sets.CoefficientPublisher(desk)
        for now_us in range(START, START + 4 * SECOND, SECOND):
            for pair in desk.feeds():
                half = rate_of(pair) * half_spread_bp * BP
                publisher.take(
                    Rate(pair, rate_of(pair) - half, rate_of(pair) + half, now_us), now_us
                )
            newest = publisher.step(now_us)
        return newest

    narrow, wide = live_set(0.01), live_set(2)
    assert wide.refined.A[1][1] > 1.05 * narrow.refined.A[1][1]  # Dearer hedges, so more skew.
    assert (wide.A, wide.desk.pairs) == (narrow.A, desk.pairs)
