"""The balances by value date and counterparty, and what forwards and rolls do to the P&L."""

from collections import Counter
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fxladder.book.ledger.balances import Ledger
from fxladder.book.ledger.chains import standing
from fxladder.desk.trading_day import trading_day
from fxladder.messages import encode
from fxladder.messages.wire import MAX_RECORD_BYTES
from tests.book.harness import (
    DAY,
    SECOND,
    START,
    M,
    Rig,
    amend,
    around,
    bust,
    by_hand,
    command,
    fill,
    g3,
    guarded,
    trade,
)

TODAY, TOMORROW, SPOT = "2023-11-15", "2023-11-16", "2023-11-17"  # START is on the Wednesday.
NEXT_YEAR = "2024-11-15"


def lines(rig):
    return {
        (line["value_date"], line.get("client", line.get("venue"))): line["amounts"]
        for line in rig.position["settlements"]["by_counterparty"]
    }


def bought(euros):
    return {"EUR": str(euros), "USD": str(-euros * 11 // 10)}


def total(tables):
    sums = Counter()
    for amounts in tables:
        sums.update({code: Fraction(amount) for code, amount in amounts.items()})
    return {code: amount for code, amount in sums.items() if amount}


def test_a_deal_settles_when_it_says_or_else_at_spot():
    rig = Rig.open()
    rig.send(
        trade("t", "sell", 5 * M, client="acme"),
        trade("u", "buy", M, client="acme", value_date="20231116"),
        trade("v", "buy", M, value_date="next week"),
        fill("f", "sell", 2 * M, venue="alpha", value_date=f"{SPOT}T00:00:00Z"),
        command("a", "adjust", amounts={"USD": 7}),
    )
    assert rig.position["settlements"] == {
        "earlier": {"EUR": "-1000000", "USD": "1100007"},
        "by_date": {TOMORROW: bought(-M), SPOT: bought(3 * M)},
        "by_counterparty": [
            {"value_date": SPOT, "venue": "alpha", "amounts": bought(-2 * M)},
            {"value_date": TOMORROW, "client": "acme", "amounts": bought(-M)},
            {"value_date": SPOT, "client": "acme", "amounts": bought(5 * M)},
        ],
    }


def test_a_date_is_on_its_own_days_statement_and_then_has_settled():
    rig = Rig.open()
    rig.send(trade("t", client="acme"))
    statements = [rig.send(after=DAY).statements[0] for _ in range(4)]
    assert [(s["day"], list(s["settlements"]["by_date"])) for s in statements] == [
        (TODAY, [SPOT]),
        (TOMORROW, [SPOT]),
        (SPOT, [SPOT]),
        ("2023-11-18", []),
    ]
    rig.send(bust("b", "t"))
    assert rig.position["settlements"] == {"earlier": {}, "by_date": {}, "by_counterparty": []}


@pytest.mark.parametrize("overtakes", [False, True])
def test_an_amendment_keeps_the_client_and_the_value_date_that_it_leaves_out(overtakes):
    rig = Rig.open()
    deals = [trade("t", client="acme", ts_us=START), amend("a", "t", "sell", 2 * M)]
    for deal in deals[::-1] if overtakes else deals:
        rig.send(deal, after=DAY // 2)
    assert lines(rig) == {(SPOT, "acme"): {"EUR": "2000000", "USD": "-2200000"}}
    rig.send(amend("b", "a", "sell", 2 * M, client="zeta", value_date="2023-11-20"))
    assert list(lines(rig)) == [("2023-11-20", "zeta")]


ACTS = st.tuples(
    st.sampled_from(["trade", "fill", "amend", "bust", "adjust", "restart", "day"]),
    st.integers(0, 6),
    st.sampled_from([None, "acme", "a/b"]),
    st.sampled_from([None, TOMORROW, "2023-11-21", NEXT_YEAR, "soon"]),
)


@given(st.lists(ACTS, max_size=25))
def test_the_dates_add_up_to_the_balances_and_the_counterparties_to_the_dates(acts):
    rig = Rig.open(g3({"trades.remember_days": 366}))
    for n, (act, k, party, day) in enumerate(acts):
        rig = rig.restarted() if act == "restart" else rig
        terms = "buy" if k % 2 else "sell", f"{n + 1}000.01", "1.10003"
        message = {
            "trade": trade(f"d{k}", *terms, client=party, value_date=day),
            "fill": fill(f"d{k}", *terms[:2], "0.8462", "EURGBP", venue=party, value_date=day),
            "amend": amend(f"d{n}", f"d{k}", *terms, client=party, value_date=day),
            "bust": bust(f"b{n}", f"d{k}"),
        }.get(act, command(f"c{n}", "adjust", amounts={"GBP": k}))
        rig.send(message, after=DAY * (act == "day"))
        settlements = rig.position["settlements"]
        assert total([settlements["earlier"], *settlements["by_date"].values()]) == rig.balances
        expected = {}
        for deal in filter(None, map(standing, Ledger(rig.desk, {}, rig.book.dedup).chains())):
            if (settles := deal.ticket.value_date) and settles >= trading_day(rig.now):
                key = str(settles), deal.terms.is_hedge, deal.ticket.counterparty or ""
                expected[key] = total([expected.get(key, {}), deal.amounts])
        shown = {
            (x["value_date"], "venue" in x, x.get("venue", x.get("client"))): total([x["amounts"]])
            for x in settlements["by_counterparty"]
        }
        assert shown == {key: amounts for key, amounts in expected.items() if amounts}
        for date, amounts in settlements["by_date"].items():
            assert total([amounts]) == total(x for key, x in shown.items() if key[0] == date)


def test_thousands_of_clients_and_dates_fit_in_a_record_and_still_add_up():
    rig = Rig.open()
    days = [f"2024-{month:02}-{day:02}" for month in (1, 2, 3) for day in range(1, 29)]
    deals = (
        trade(f"t{n}", amount=10, client=f"{n:\x01<900}", value_date=days[n % len(days)])
        for n in range(3000)
    )
    rig.send(*deals, fill("f", venue="zulu"))
    assert next(iter(lines(rig))) == (SPOT, "zulu")
    (statement,) = rig.send(after=DAY).statements
    assert len(encode(statement)) < MAX_RECORD_BYTES
    for shown in (statement["settlements"], rig.position["settlements"]):
        assert total([shown["earlier"], *shown["by_date"].values(), shown["later"]]) == rig.balances
        assert len(shown["by_counterparty"]) + shown["left_out"] == len(rig.book.settlements)


def test_a_forward_is_booked_with_an_alarm_and_its_points_are_no_loss():
    rig = Rig.open(g3({"limits.daily_loss": 0.01}))
    step = rig.send(trade("t", "sell", 5 * M, "1.104", value_date=NEXT_YEAR))
    assert step.alarms == ["forward"]
    assert "does not price forwards" in step.details[0]
    assert (rig.position["profit"]["spread"], rig.position["halts"]) == (0, [])
    assert rig.position["points"] == pytest.approx(-20_000)
    assert rig.send(bust("b", "t")).alarms == []
    assert rig.position.get("points", 0) == pytest.approx(0)


def test_a_forward_can_be_corrected_until_a_week_after_it_settles():
    rig = Rig.open()
    rig.send(*(trade(name, value_date="2024-01-15") for name in "tu"), trade("spot"))
    for day in range(62):  # With enough deals that old pages are dropped.
        rig.send(*(trade(f"{day}/{n}", amount=1) for n in range(100)), after=DAY)
    assert rig.send(by_hand("c", bust("b", "t"))).answers[0]["ok"]
    assert rig.send(by_hand("d", bust("c", "spot"))).answers[0]["reason"] == "unknown_trade"
    assert (
        rig.send(by_hand("e", bust("d", "u")), after=7 * DAY).answers[0]["reason"]
        == "unknown_trade"
    )


def test_a_forward_in_question_never_reaches_the_spread():
    rig = Rig.open(g3({"trades.off_market_bp": 100}))
    assert "in_doubt" in rig.send(trade("t", "sell", M, "1.15", value_date=NEXT_YEAR)).alarms
    assert rig.position.get("points", 0) == pytest.approx(0, abs=0.01)
    rig = rig.restarted()
    rig.send(*rig.rates(), command("c", "confirm", deal="t"))
    assert (rig.position["profit"]["spread"], round(rig.position["points"])) == (0, -50_000)


def test_a_roll_moves_the_value_date_and_neither_the_position_nor_the_spread():
    rig = Rig.open()
    rig.send(fill("f", "buy", M, venue="alpha", value_date=TOMORROW))
    near = fill("r-near", "sell", M, "1.102", venue="alpha", value_date=TOMORROW, swap="r")
    far = fill("r-far", "buy", M, "1.10205", venue="alpha", value_date=SPOT, swap="r")
    assert not rig.send(by_hand("c", near, far)).alarms
    assert lines(rig) == {
        (TOMORROW, "alpha"): {"USD": "2000"},
        (SPOT, "alpha"): {"EUR": "1000000", "USD": "-1102050"},
    }
    (statement,) = rig.send(after=DAY).statements
    assert statement["profit"]["hedging"] == pytest.approx(0, abs=1e-6)
    assert (round(statement["points"]), statement["volumes"]["fills"]) == (-50, 1)


def after_a_rise(*messages, desk=None):
    """A book that has taken these messages, an hour after which the euro has risen ten pips."""
    rig = Rig.open(desk)
    rig.send(*messages)
    rig.send(*rig.rates(), around("EURUSD", 1.101), after=3600 * SECOND)
    return rig


def profit_and_points(rig):
    return round(rig.book.position().profit.total), round(rig.book.position().points)


FORWARD = {"price": "1.104", "value_date": NEXT_YEAR}
HEDGE = fill("t", "buy", **FORWARD)


@pytest.mark.parametrize(
    ("deal", "corrections", "expected"),
    [
        (trade("t", **FORWARD), [bust("b", "t")], (0, 0)),
        (trade("t", **FORWARD), [amend("a", "t", amount=2 * M, price="1.104")], (2000, -8000)),
        (trade("t", **FORWARD), [amend("a", "t", value_date=SPOT)], (1000, 0)),
        (trade("t"), [amend("a", "t", **FORWARD)], (1000, -4000)),
        (trade("t", price="1.104"), [amend("a", "t", **FORWARD)], (1000, -4000)),
        (HEDGE, [bust("b", "t"), HEDGE | {"id": "u", "venue": "alpha"}], (1000, -4000)),
    ],
)
def test_a_late_correction_takes_no_move_of_the_market_for_points(deal, corrections, expected):
    rig = after_a_rise(deal).restarted()
    rig.send(by_hand("c", *corrections))
    assert profit_and_points(rig) == expected


def test_a_forward_that_was_wholly_in_question_is_busted_without_a_trace():
    rig = after_a_rise(trade("t", amount=5000 * M, **FORWARD), desk=guarded())
    assert rig.position["in_question"]["EUR"] == str(5000 * M)
    rig.send(bust("b", "t"))
    assert profit_and_points(rig) == (0, 0)


def test_an_amendment_in_question_that_overtook_its_forward_never_reaches_the_spread():
    rig = Rig.open(g3({"trades.off_market_bp": 100}))
    rig.send(amend("a", "t", price="1.15"))
    rig.send(trade("t", **FORWARD))
    assert profit_and_points(rig) == (0, 0)
    rig.send(command("c", "confirm", deal="a"))
    assert profit_and_points(rig) == (0, -50_000)


@pytest.mark.parametrize("deal", [trade("t"), fill("t", "buy"), trade("t", value_date=NEXT_YEAR)])
def test_a_deal_that_replaces_its_adjustment_does_not_count_the_markets_move_again(deal):
    rig = after_a_rise(command("a", "adjust", amounts=bought(M)))
    rig.send(by_hand("c", deal, amounts=bought(-M)))
    assert profit_and_points(rig) == (1000, 0)
    assert round(rig.send(after=DAY).statements[0]["adjustments_value"]) == 0


def test_a_fee_that_comes_with_a_deal_is_still_no_loss():
    rig = Rig.open()
    rig.send(by_hand("c", trade("t"), amounts={"USD": -50}))
    assert profit_and_points(rig) == (0, 0)


def test_a_deal_that_replaces_its_adjustment_leaves_another_deal_in_question():
    rig = Rig.open(g3({"trades.off_market_bp": 100}))
    rig.send(command("a", "adjust", amounts=bought(M)), trade("typo", price="1.15"))
    rig.send(by_hand("c", trade("t"), amounts=bought(-M)))
    assert rig.position["in_question"] == {"USD": "-50000"}
