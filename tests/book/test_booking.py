"""Deals that a command books, and the messages that tell of every change."""

from collections import Counter
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fxladder.book.ledger.blotter import booked
from fxladder.desk.value_dates import Calendar
from fxladder.messages.deals import Booked
from tests.book.harness import DAY, M, Rig, amend, bust, by_hand, command, fill, guarded, trade


def test_the_answer_quotes_the_command_with_who_gave_it_and_why():
    rig = Rig.open()
    given = by_hand("c", trade("v", client="acme"), login="anna", reason="by phone")
    (answer,) = rig.send(given).answers
    assert answer["detail"].startswith("booked 'v'.")
    assert (answer["given"]["login"], answer["given"]["reason"]) == ("anna", "by phone")
    assert (rig.balances["EUR"], rig.position["counts"]["trades"]) == (M, 1)


@pytest.mark.parametrize(
    ("more", "fields", "reason"),
    [
        ([trade("t", amount=2 * M)], {}, "conflict"),
        ([trade("w", pair="EURJPY")], {}, "unknown_currency"),
        ([bust("b", "unseen")], {}, "unknown_trade"),
        ([], {"amounts": {"JPY": 1}}, "unknown_currency"),
        ([trade("w", client="x" * 300_000)], {}, "too_large"),
    ],
)
def test_a_command_books_all_of_its_deals_or_none(more, fields, reason):
    rig = Rig.open()
    rig.send(trade("t"))
    before = rig.balances
    step = rig.send(by_hand("c", trade("v"), *more, **fields))
    assert (step.answers[0]["reason"], rig.balances) == (reason, before)
    assert not rig.position["in_doubt"]
    assert rig.send(by_hand("d", trade("v"))).answers[0]["ok"]


def test_a_deal_takes_the_place_of_its_adjustment_once_and_with_no_hedge():
    rig = Rig.open()
    rig.send(command("a", "adjust", amounts={"EUR": M, "USD": "-1100000"}))
    before, undo = rig.balances, {"EUR": -M, "USD": "1100000"}
    answers = [rig.send(by_hand(id, trade("lost"), amounts=undo)).answers[0] for id in "ccd"]
    assert [answer.get("reason") for answer in answers] == [None, None, "already_booked"]
    assert rig.balances == before
    assert set(rig.send(after=DAY).statements[0]["adjustments"].values()) == {"0"}


def test_a_fill_booked_by_hand_fills_only_an_order_that_it_names():
    rig = Rig.open(inventory={"EUR": 60})
    order = next(order for order in rig.run(5) if order["pair"] == "EURUSD")
    terms = order["side"], order["amount"], order["limit_price"]
    rig.send(by_hand("c", fill("voice", *terms)))
    assert rig.book.state.orders[order["id"]].filled == 0
    rig.send(by_hand("d", fill("late", *terms, order=order["id"])))
    assert order["id"] not in rig.book.state.orders


def test_a_slip_of_the_finger_is_put_in_question_like_any_other_deal():
    rig = Rig(guarded())
    rig.send(*rig.rates())
    assert "in_doubt" in rig.send(by_hand("c", trade("v", price="11"))).alarms
    rig.send(by_hand("d", amend("w", "v")))
    assert not rig.position["in_doubt"]


def test_a_trade_whose_bust_came_first_is_told_as_void():
    rig = Rig()
    records = [rig.record(message) for message in (bust("b", "t"), trade("t"))]
    told = [booked(change, 1, Calendar()) for change in rig.book.step(rig.now, records).changes]
    assert told == [None, Booked("t", 1)]


MESSAGES = st.builds(
    lambda kind, a, b, client: {
        "trade": trade(f"d{a}", amount=b + 1, client=client),
        "amend": amend(f"d{a}", f"d{b}", "buy", a + 1, client=client),
        "bust": bust(f"b{a}", f"d{b}"),
        "fill": fill(f"d{a}", amount=b + 1),
    }[kind],
    st.sampled_from(["trade", "amend", "bust", "fill"]),
    st.integers(0, 5),
    st.integers(0, 5),
    st.sampled_from([None, "acme"]),
)


@given(st.lists(st.tuples(MESSAGES, st.booleans()), max_size=20))
def test_a_reader_of_the_changes_holds_the_books_deals_and_reverses_only_what_it_holds(messages):
    rig, held = Rig(), {}
    for n, (message, is_commanded) in enumerate(messages):
        record = rig.record(by_hand(f"c{n}", message) if is_commanded else message)
        for change in rig.book.step(rig.now, [record]).changes:
            if told := booked(change, rig.now, Calendar()):
                for deal in told.reversed:
                    assert held.pop(deal.id) == deal
                held |= {told.deal.id: told.deal} if told.deal else {}
    sums = Counter()
    for deal in held.values():
        sums.update({"EUR": Fraction(deal.base_amount), "USD": Fraction(deal.quote_amount)})
    assert {code: amount for code, amount in sums.items() if amount} == rig.balances
