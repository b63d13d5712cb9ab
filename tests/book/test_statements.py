"""The statement that ends each trading day."""

from fractions import Fraction
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.book.harness import (
    BP,
    DAY,
    SECOND,
    START,
    M,
    Rig,
    around,
    bust,
    by_hand,
    command,
    fill,
    g3,
    trade,
)
from tests.strategies import rate_of

ROLL = 1_700_085_600 * SECOND  # 17:00 in New York on 15 November 2023, the first after START.


def value(holdings):
    return sum(
        float(Fraction(balance) - Fraction(holdings["in_question"].get(code, 0)))
        * holdings["rates"].get(code, 0)
        for code, balance in holdings["balances"].items()
    )


def test_it_closes_the_day_before_the_first_message_of_the_next():
    rig = Rig.open()
    rig.send(trade("t", "sell", 5 * M, "1.0999"), fill("f", "sell", 2 * M, "1.09995"))
    rig.send(trade("void"), bust("b", "void"), command("a", "adjust", amounts={"USD": 7}))
    assert not rig.send(around("EURUSD", 1.101), after=ROLL - 1 - START).statements
    (statement,) = rig.send(around("EURUSD", 1.102), trade("next"), after=1).statements
    assert (statement["day"], statement["from_us"], statement["ts_us"]) == (
        "2023-11-15",
        START,
        ROLL,
    )
    assert set(statement["opening"]["balances"].values()) == {"0"}
    assert statement["closing"]["balances"] == {"USD": "-3299593", "EUR": "3000000", "GBP": "0"}
    assert statement["closing"]["rates"]["EUR"] == pytest.approx(1.101)
    split = {"spread": 500, "hedging": -100, "inventory": 3000, "day_ends_us": ROLL}
    assert statement["profit"] == pytest.approx(split)
    assert statement["volumes"] == pytest.approx(
        {"trades": 1, "traded": 5.5e6, "fills": 1, "hedged": 2.2e6}
    )
    assert (statement["adjustments"], statement["adjustments_value"]) == ({"USD": "7"}, 7)


ACTS = st.tuples(
    st.sampled_from(
        [
            "trade",
            "fill",
            "bust",
            "forward",
            "far-off forward",
            "by hand",
            "rate",
            "adjust",
            "slip",
            "huge",
            "mend",
            "clear",
            "confirm",
            "restart",
        ]
    ),
    st.integers(-10, 10),
    st.sampled_from([SECOND, DAY // 3, DAY, 3 * DAY]),
)


@given(st.lists(ACTS, min_size=5, max_size=25))
def test_each_day_opens_as_the_last_closed_and_its_profit_explains_the_change_in_value(acts):
    rig, statements = (
        Rig.open(
            g3({"trades.off_market_bp": 100, "limits.position": 500, "trades.remember_days": 366})
        ),
        [],
    )
    for n, (act, size, after) in enumerate([*acts, ("rate", 0, 2 * DAY)]):
        side, amount = "buy" if size > 0 else "sell", (abs(size) + 1) * M
        rig = rig.restarted() if act == "restart" else rig
        message = {
            "trade": trade(f"d{n}", side, amount, "1.1001"),
            "slip": trade(f"d{n}", side, amount, "11"),
            "fill": fill(f"d{n}", side, amount, "0.8462", "EURGBP"),
            "forward": trade(f"d{n}", side, amount, "1.104", value_date="2024-11-15"),
            "far-off forward": trade(f"d{n}", side, amount, "1.2", value_date="2029-11-15"),
            "by hand": by_hand(f"c{n}", fill(f"d{n}", side, amount), amounts={"USD": size}),
            "bust": bust(f"b{n}", f"d{max(n - 1, 0)}"),
            "adjust": command(f"a{n}", "adjust", amounts={"GBP": size * M}),
            "huge": command(f"d{n}", "adjust", amounts={"EUR": 5000 * M}),
            "mend": command(f"a{n}", "adjust", amounts={"USD": 99 * M, "EUR": -size * M}),
            "clear": command(f"c{n}", "clear_doubt"),
            "confirm": command(f"c{n}", "confirm", deal=f"d{n - 1}"),
        }.get(act, around("EURUSD", rate_of("EURUSD") * (1 + size * BP)))
        statements += rig.send(message, after=after).statements
    for earlier, later in pairwise(statements):
        assert (later["opening"], later["from_us"]) == (earlier["closing"], earlier["ts_us"])
        assert later["day"] > earlier["day"]
    for each in statements:
        profit = sum(each["profit"][part] for part in ("spread", "inventory", "hedging"))
        apart = each["adjustments_value"] + each.get("points", 0)
        change = value(each["closing"]) - value(each["opening"])
        assert change == pytest.approx(profit + apart, abs=0.01)


def test_a_day_that_release_0_2_0_began_has_its_whole_profit_and_no_opening():
    rig = Rig.open()
    rig.send(trade("t", "sell", M, "1.0999"))
    rig.book.state.day = None
    rig = rig.restarted()
    (statement,) = rig.send(after=DAY).statements
    assert (statement["opening"], round(statement["profit"]["spread"])) == (None, 100)
