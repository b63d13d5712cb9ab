import pytest
from hypothesis import given
from hypothesis import strategies as st

from fxladder.errors import UserError
from fxladder.model.policy import quote
from tests.book.harness import (
    M,
    Rig,
    around,
    command,
    desks_and_inventories,
    g3,
    solution,
)


@given(case=desks_and_inventories(), data=st.data())
def test_the_parts_add_up_to_the_very_price_that_was_published(case, data):
    rig = Rig.open(*case)
    ladder = data.draw(st.sampled_from(list(rig.ladders.values())))
    side = data.draw(st.sampled_from(["bid", "ask"]))
    for size, price in zip(ladder["sizes"], ladder[side], strict=False):
        parts = rig.book.explain(ladder["pair"], ladder["tier"], side, size / M)
        assert (parts.price, parts.mid, parts.withdrawn_for) == (price, ladder["mid"], None)
        total_bp = parts.base_bp + parts.size_bp + sum(parts.skew_bp.values())
        total_bp += parts.rounding_bp + parts.limit_bp
        outward = 1 if side == "ask" else -1
        assert parts.mid * (1 + outward * total_bp / 1e4) == pytest.approx(price, rel=1e-10)
        assert (parts.limit is None) == (parts.limit_bp == 0)


def test_base_and_size_are_the_flat_markup_and_each_currency_has_its_own_skew():
    rig = Rig.open(inventory={"EUR": 10, "GBP": -5})
    parts = rig.book.explain("EURUSD", "tier2", "bid", 7)
    flat_bp = quote(rig.desk, {}, solution(rig.desk)).markups_bp["EURUSD"]["tier2"]["bid"]
    assert parts.size == 10 * M
    assert parts.base_bp + parts.size_bp == pytest.approx(flat_bp[2])
    assert parts.skew_bp["EUR"] > 0 > parts.skew_bp["GBP"]
    A = solution(rig.desk).A
    assert parts.skew_bp["EUR"] / parts.skew_bp["GBP"] == pytest.approx(-2 * A[1, 1] / A[1, 2])


def test_it_names_the_limit_that_moved_or_withdrew_the_price():
    rig = Rig.open(g3({"ladders.least_spread_share": 0.5, "limits.position": 100}), {"EUR": 95})

    def explained(pair, side, size_m=1):
        parts = rig.book.explain(pair, None, side, size_m)
        return parts.limit, parts.withdrawn_for

    assert explained("EURUSD", "ask") == ("market_touch", None)
    assert explained("EURUSD", "bid", 10) == (None, "position_limit")
    rig.send(around("GBPUSD", half_spread_bp=10), command("h", "halt", pair="GBPUSD"))
    assert explained("GBPUSD", "bid") == ("spread_floor", "halted")


@pytest.mark.parametrize(
    ("asked", "sentence"),
    [
        (("USDEUR", None, "bid", None), "quotes EURUSD, GBPUSD, EURGBP, and not 'USDEUR'"),
        (("EURUSD", "vip", "bid", None), "has the tiers tier1, tier2"),
        (("EURUSD", None, "buy", None), "a side is bid or ask"),
        (("EURUSD", None, "bid", 51), "largest size in EURUSD is 50 M"),
        (("EURUSD", None, "bid", float("nan")), "largest size in EURUSD is 50 M"),
    ],
)
def test_a_price_that_does_not_exist_gives_a_sentence(asked, sentence):
    with pytest.raises(UserError, match=sentence):
        Rig.open().book.explain(*asked)
