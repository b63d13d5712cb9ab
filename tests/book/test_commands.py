"""An operator's commands are applied once, and answered."""

import pytest

from tests.book.harness import SECOND, START, YEN, M, Rig, command, g3

PAIRS = {"EURUSD", "GBPUSD", "EURGBP"}


def outcomes(step):
    return [(answer["ok"], answer.get("reason")) for answer in step.answers]


@pytest.mark.parametrize(
    ("fields", "unquoted", "unhedged"),
    [
        ({}, PAIRS, PAIRS),
        ({"scope": "quoting"}, PAIRS, set()),
        ({"scope": "hedging"}, set(), PAIRS),
        ({"pair": "EURUSD"}, {"EURUSD"}, {"EURUSD"}),
        ({"scope": "quoting", "pair": "EURGBP"}, {"EURGBP"}, set()),
        ({"scope": "hedging", "pair": "EURGBP"}, set(), {"EURGBP"}),
        ({"currency": "GBP"}, {"GBPUSD", "EURGBP"}, {"GBPUSD", "EURGBP"}),
        ({"scope": "quoting", "currency": "USD"}, {"EURUSD", "GBPUSD"}, set()),
        ({"scope": "hedging", "currency": "EUR"}, set(), {"EURUSD", "EURGBP"}),
    ],
)
def test_a_halt_stops_what_it_names_until_it_is_resumed(fields, unquoted, unhedged):
    rig = Rig.open(inventory={"EUR": 1000, "GBP": -1000})
    step = rig.send(command("h", "halt", **fields))
    assert outcomes(step) == [(True, None)]
    assert rig.withdrawn == dict.fromkeys(unquoted, "halted")
    assert {order["pair"] for order in rig.run(2)} == PAIRS - unhedged
    resume = "resume_currency" if "currency" in fields else "resume"
    assert outcomes(rig.send(command("r", resume, **fields))) == [(True, None)]
    assert not rig.withdrawn
    assert {order["pair"] for order in rig.run(2)} == PAIRS


def test_a_resume_lifts_only_the_halt_that_it_names():
    rig = Rig.open()
    rig.send(command("h1", "halt"), command("h2", "halt", pair="EURUSD"))
    assert outcomes(rig.send(command("r1", "resume", scope="quoting"))) == [(False, "not_halted")]
    assert set(rig.withdrawn) == PAIRS
    rig.send(command("r2", "resume"))
    assert set(rig.withdrawn) == {"EURUSD"}


def test_an_answer_says_what_changed_and_what_still_stands_and_the_position_says_by_whom():
    rig = Rig.open()
    step = rig.send(
        command("h", "halt", scope="hedging", currency="GBP", by="night desk"),
        command("w", "widen", factor=2, pair="EURUSD"),
        command("a", "adjust", amounts={"EUR": 5}),
    )
    halt, widening = "hedging is halted in GBP", "spreads in EURUSD are 2 times as wide"
    assert [answer["detail"] for answer in step.answers] == [
        f"{halt}. Also standing: nothing",
        f"{widening}. Also standing: {halt}",
        f"the balance in EUR is 5. Also standing: {halt}; {widening}",
    ]
    assert rig.restarted().position["controls"] == [
        {
            "action": "halt",
            "ts_us": START,
            "by": "night desk",
            "scope": "hedging",
            "currency": "GBP",
        },
        {"action": "widen", "ts_us": START, "pair": "EURUSD", "factor": 2},
    ]


@pytest.mark.parametrize(
    "resume",
    [command("r", "resume", currency="EUR", pair="EURUSD"), command("r", "resume_currency")],
)
def test_no_resume_of_a_currency_passes_for_a_bare_one(resume):
    rig = Rig.open()
    rig.send(command("h1", "halt"), command("h2", "halt", currency="EUR"))
    assert outcomes(rig.send(resume)) == [(False, "invalid")]
    assert rig.position["halts"] == ["all", "all:EUR"]


def test_settle_takes_every_overdue_order_at_once_and_leaves_the_rest():
    rig = Rig.open(g3({"hedging.orders_in_flight": 1000}), {"EUR": 300})
    sent = rig.run(20)
    overdue = [order["id"] for order in sent if order["ts_us"] <= rig.now - 15 * SECOND]
    assert 1 < len(overdue) < len(sent)
    step = rig.send(command("h", "halt"), command("s", "settle", overdue=True))
    assert overdue[0] in step.answers[1]["detail"]
    assert rig.position["orders_in_flight"] == len(sent) - len(overdue)
    assert not any("unanswered" in trip for trip in rig.position.get("tripped", []))


def test_an_expired_command_is_refused_except_halt():
    rig, late = Rig.open(), {"expires_us": START - 1}
    step = rig.send(
        command("h", "halt", **late),
        command("r", "resume", **late),
        command("a", "adjust", amounts={"EUR": 1}, **late),
    )
    assert outcomes(step) == [(True, None), (False, "expired"), (False, "expired")]
    assert (set(rig.withdrawn), rig.balances) == (PAIRS, {})


def test_adjust_adds_to_balances_and_reprices():
    rig = Rig.open()
    bid = rig.ladder("EURUSD")["bid"][0]
    rig.send(command("a", "adjust", amounts={"EUR": "50000000.25", "GBP": -M}))
    rig.send(command("b", "adjust", amounts={"EUR": 0.1}, expires_us=START + 1))
    assert rig.position["balances"] == {"USD": "0", "EUR": "50000000.35", "GBP": "-1000000"}
    assert rig.ladder("EURUSD")["bid"][0] < bid


@pytest.mark.parametrize(
    ("sender", "shown"),
    [
        ({"by": "cfo", "login": "anna", "host": "desk-1"}, "cfo via anna@desk-1"),
        ({"by": "anna", "login": "anna", "host": "desk-1"}, "anna@desk-1"),
        ({"login": "anna"}, "anna"),
    ],
)
def test_a_chosen_name_hides_no_login_and_a_retry_from_another_is_the_same_command(sender, shown):
    rig = Rig.open()
    limits = command("l", "limits", limits={"position": 77}, **sender)
    first = rig.send(command("h", "halt", **sender), limits)
    assert [control["by"] for control in rig.restarted().position["controls"]] == [shown, shown]
    retry = rig.send(command("h", "halt", login="ben", host="desk-2"))
    assert retry.answers == first.answers[:1]


def test_a_retry_is_answered_as_before_and_not_applied_again():
    rig = Rig.open()
    first = rig.send(command("a", "adjust", amounts={"EUR": M}), command("h", "halt"))
    rig.send(command("r", "resume"))
    retry = command("a", "adjust", amounts={"EUR": "1e6"}, expires_us=START, by="night shift")
    assert rig.send(retry, command("h", "halt"), after=SECOND).answers == first.answers
    assert (rig.balances, rig.withdrawn) == ({"EUR": M}, {})


@pytest.mark.parametrize(
    "other", [command("a", "adjust", amounts={"EUR": 2}), command("a", "halt")]
)
def test_another_command_under_a_used_id_is_not_reported_as_done(other):
    rig = Rig.open()
    step = rig.send(command("a", "adjust", amounts={"EUR": 1}), other)
    assert outcomes(step) == [(True, None), (False, "conflict")]
    assert (rig.balances, rig.withdrawn) == ({"EUR": 1}, {})


@pytest.mark.parametrize(
    ("refused", "reason"),
    [
        (command("c", "adjust", amounts={"EUR": 1, "XXX": 1}), "unknown_currency"),
        (command("c", "adjust"), "no_amounts"),
        (command("c", "halt", pair="USDEUR"), "unknown_pair"),
        (command("c", "halt", currency="JPY"), "unknown_currency"),
        (command("c", "halt", currency="EUR", pair="EURUSD"), "invalid"),
        (command("c", "widen"), "invalid"),
        (command("c", "widen", factor=0.5), "invalid"),
        (command("c", "widen", factor=2, tier="nobody"), "unknown_tier"),
        (command("c", "widen", factor=2, until_us=START), "expired"),
        (command("c", "flatten", pair="EURUSD"), "invalid"),
        (command("c", "flatten", currency="USD"), "invalid"),
        (command("c", "limits"), "invalid"),
        (command("c", "limits", limits={"positon": 1}), "invalid"),
        (command("c", "limits", limits={}, position_limits={"JPY": 1}), "unknown_currency"),
        (command("c", "limits", limits={"largest_order": 0.5}), "bad_limits"),
        (command("c", "settle", overdue=True), "none_overdue"),
        (command("c", "dance"), "unknown_action"),
    ],
)
def test_a_command_that_cannot_be_applied_says_why_and_changes_nothing(refused, reason):
    rig = Rig.open()
    assert outcomes(rig.send(refused)) == [(False, reason)]
    assert (rig.balances, rig.position["halts"], rig.position.get("controls")) == ({}, [], None)


def test_a_balance_in_a_currency_dropped_from_the_desk_raises_an_alarm_and_can_be_adjusted_away():
    rig = Rig.open(inventory={"GBP": 1.3})
    dropped = dict.fromkeys(
        [
            "currencies.GBP",
            "pairs.GBPUSD",
            "pairs.EURGBP",
            "correlations",
            "simulation.start.GBPUSD",
        ]
    )
    rig.desk = g3(dropped)
    restarted = rig.restarted()
    assert restarted.send().alarms == ["stranded_balance"]
    assert restarted.balances == {"GBP": M}
    restarted.send(command("a", "adjust", amounts={"GBP": -M}))
    assert not restarted.balances


def test_a_currency_that_is_dropped_with_nothing_held_in_it_raises_no_alarm():
    rig = Rig.open(g3(YEN), {"EUR": 1})
    rig.desk = g3()
    assert not rig.restarted().send().alarms
