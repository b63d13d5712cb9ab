import pytest

from fxladder.fix.fields import Fields
from fxladder.fix.message_store import MessageStore
from fxladder.fix.resets import DailyReset
from fxladder.fix.session import MAX_EARLY_MESSAGES
from rig.fix_client import stamp
from tests.fix.harness import SECOND_US, START_US, Link, split_messages, values

GAP_FILL = {123: "Y"}


@pytest.fixture
def link():
    link = Link()
    assert values(link.log_on(), 35, 34, 49, 56, 98, 108, 141) == ["A 1 US THEM 0 30"]
    return link


def test_nothing_is_answered_before_a_logon():
    link = Link()
    assert (link.order(1), link.orders, link.session.ended) == ([], [], "protocol")


@pytest.mark.parametrize(("tag", "value"), [(108, 0), (108, 301), (108, "x"), (98, 1)])
def test_a_faulty_logon_is_told_which_tag_is_wrong(tag, value):
    [logout] = Link().log_on(changes={tag: value})
    assert (logout[35], logout[58].rpartition(": ")[2]) == ("5", str(tag))


def test_numbers_go_on_from_one_connection_to_the_next(link):
    link.order(2)
    assert values(link.tell("5", 3), 35, 34) == ["5 3"]
    assert (link.session.ended, link.order(4)) == ("logout", [])
    assert values(Link(link.store).log_on(4), 35, 34) == ["A 4"]


def test_a_logon_that_is_ahead_is_answered_and_then_asked_for_the_gap(link):
    assert values(Link(link.store).log_on(5), 35, 7, 16) == ["A", "2 2 0"]


@pytest.mark.parametrize(("number", "changes"), [(2, {}), (0, {141: "Y"})])
def test_a_logon_that_is_behind_is_logged_out_and_resets_nothing(link, number, changes):
    link.order(2)
    [logout] = Link(link.store).log_on(number, changes)
    assert logout[58].startswith("MsgSeqNum too low")
    assert (link.store.next_in, list(link.store.sent)) == (3, [2])


@pytest.mark.parametrize("reconnects", [False, True])
def test_a_logon_that_resets_forgets_the_numbers_the_reports_and_the_gap(link, reconnects):
    link.order(2)
    link.order(4)
    link = Link(link.store) if reconnects else link
    assert values(link.log_on(1, {141: "Y"}), 35, 34, 141) == ["A 1 Y"]
    assert link.store.sent == {}
    assert values(link.order(3), 35, 7) == ["2 2"]
    assert values(link.order(2), 34, 11) == ["3 2", "4 3"]


def test_a_second_logon_ends_the_session_unless_it_is_a_duplicate(link):
    link.order(2)
    assert link.tell("A", 1, {98: 0, 108: 30, 141: "Y"}, link.duplicate()) == []
    assert values(link.log_on(3), 35, 34, 58) == ["5 3 Already logged on"]


def test_a_gap_is_asked_for_once_and_what_came_early_waits_for_it(link):
    assert values(link.order(4) + link.order(5), 35, 7, 16) == ["2 2 0"]
    assert link.orders == []
    for number in 2, 3, 4, 5:
        link.order(number, link.duplicate())
    assert link.orders == ["2", "3", "4", "5"]
    assert values(link.order(7), 35, 7, 16) == ["2 6 0"]


def test_only_so_many_early_messages_are_kept_and_the_resend_brings_the_rest(link):
    numbers = range(2, MAX_EARLY_MESSAGES + 10)
    for number in [*numbers[1:], 2]:
        link.order(number)
    assert len(link.orders) == 1 + MAX_EARLY_MESSAGES
    for number in numbers:
        link.order(number, link.duplicate())
    assert link.orders == list(map(str, numbers))


def test_an_early_message_that_was_rejected_is_not_dealt_when_it_comes_again(link):
    assert values(link.order(3, {50: ""}), 35) == ["3", "2"]
    link.order(3, link.duplicate())
    link.order(2)
    assert (link.orders, link.store.next_in) == (["2"], 4)


def test_a_gap_fill_skips_what_it_covers_and_releases_the_rest(link):
    link.order(4)
    link.order(5)
    assert values(link.tell("4", 2, GAP_FILL | {36: 5}, link.duplicate()), 11) == ["5"]


def test_a_gap_fill_waits_for_its_turn_but_a_reset_does_not(link):
    assert values(link.tell("4", 3, GAP_FILL | {36: 9}), 35) == ["2"]
    assert link.store.next_in == 2
    assert link.tell("4", 0, {36: 20}) == []
    assert link.store.next_in == 20


@pytest.mark.parametrize(("body", "next_in"), [({36: 1}, 2), (GAP_FILL | {36: 2}, 3)])
def test_no_sequence_reset_goes_back(link, body, next_in):
    assert values(link.tell("4", 2, body), 35, 373) == ["3 5"]
    assert link.store.next_in == next_in


def test_a_number_that_is_too_low_ends_the_session_unless_it_is_a_duplicate(link):
    link.order(2)
    assert link.order(2, link.duplicate()) == []
    assert values(link.order(2, {43: "Y"}), 35, 371, 373) == ["3 122 1"]
    assert values(link.order(2), 35, 58) == ["5 MsgSeqNum too low, expecting 3 but received 2"]
    assert (link.orders, link.session.ended) == (["2"], "sequence_too_low")


def test_a_duplicate_that_is_older_than_its_original_ends_the_session(link):
    answers = link.order(1, {43: "Y", 122: stamp(START_US + SECOND_US)})
    assert values(answers, 35, 373) == ["3 10", "5"]


def test_a_logout_that_is_ahead_leaves_its_gap_for_the_next_logon(link):
    assert values(link.tell("5", 4), 35) == ["5"]
    assert values(Link(link.store).log_on(5), 35, 7) == ["A", "2 2"]


@pytest.mark.parametrize(
    ("first", "last", "expected"),
    [
        (1, 0, ["4 1 2", "8 2", "4 3 5", "8 5", "4 6 7"]),
        (2, 2, ["8 2"]),
        (3, 3, ["4 3 4"]),
        (4, 999_999, ["4 4 5", "8 5", "4 6 7"]),
        (7, 0, []),
        (5, 2, []),
    ],
)
def test_a_resend_has_the_stored_reports_and_gap_fills_for_the_rest(link, first, last, expected):
    for number, msg_type in enumerate("D11D1", 2):
        link.tell(msg_type, number, {11: number, 112: "x"})
    link.wait(1)
    resent = link.tell("2", 7, {7: first, 16: last})
    assert values(resent, 35, 34, 36) == expected
    for message in resent:
        assert (message[43], message[52]) == ("Y", stamp(link.now_us))
        assert message[122] == stamp(START_US if message[35] == "8" else link.now_us)
    assert values(link.order(8), 34) == ["7"]


def test_a_report_that_the_store_has_dropped_is_gap_filled():
    link = Link(MessageStore(depth=2))
    link.log_on()
    link.order(2)
    assert list(link.store.take_changes()) == [2]
    link.order(3)
    link.order(4)
    assert values(link.tell("2", 5, {7: 1, 16: 0}), 35, 34, 36) == ["4 1 3", "8 3", "8 4"]
    assert link.store.take_changes() == {2: None, **link.store.sent}


def test_a_resend_request_is_answered_even_during_a_gap(link):
    link.order(2)
    assert values(link.tell("2", 5, {7: 2, 16: 2}), 35, 43, 7) == ["8 Y", "2 3"]
    assert link.tell("4", 3, GAP_FILL | {36: 5}) == []
    assert link.store.next_in == 6


def test_a_successor_whose_clock_is_behind_dates_no_original_after_its_copy(link):
    link.order(2)
    successor = Link(link.store, START_US - SECOND_US)
    successor.log_on(3)
    [copy] = successor.tell("2", 4, {7: 2, 16: 2})
    assert copy[122] == copy[52]


def test_silence_brings_a_heartbeat_then_a_test_request_and_then_the_end(link):
    steps = [values(link.wait(seconds), 35) for seconds in (29.9, 0.1, 5.9, 0.1, 35.9)]
    assert (steps, link.session.ended) == ([[], ["0"], [], ["1"], []], None)
    assert (link.wait(0.1), link.session.ended) == ([], "silent")


def test_any_message_in_its_turn_answers_a_test_request(link):
    assert values(link.wait(36), 35) == ["1"]
    assert values(link.tell("1", 2, {112: "hello"}), 35, 112) == ["0 hello"]
    assert values(link.wait(30) + link.wait(10), 35) == ["0", "1"]


def test_a_gap_that_is_never_filled_ends_the_session(link):
    for number in range(3, 11):
        link.tell("0", number)
        link.wait(9)
    assert link.session.ended == "silent"


def test_a_clock_that_is_set_back_does_not_silence_the_session(link):
    assert values(link.wait(-30), 35) == ["0"]


@pytest.mark.parametrize(
    ("msg_type", "body", "header", "expected"),
    [
        ("D", {}, {}, "3 2 11 D 1"),
        ("D", {11: "a"}, {56: None}, "3 2 56 D 1"),
        ("D", {11: "a", 58: ""}, {}, "3 2 58 D 4"),
        ("D", {11: "a"}, {52: "noon"}, "3 2 52 D 6"),
        ("*", {}, {}, "3 2 * 11"),
        ("D", [(11, "a"), (11, "b")], {}, "3 2 11 D 13"),
        ("D", {11: "a", 43: "N"}, {}, "3 2 43 D 14"),
        ("1", {}, {}, "3 2 112 1 1"),
        ("2", {7: 1}, {}, "3 2 16 2 1"),
        ("F", {}, {}, "j 2 F 3"),
    ],
)
def test_a_reject_says_why_and_uses_up_the_number(link, msg_type, body, header, expected):
    assert values(link.tell(msg_type, 2, body, header), 35, 45, 371, 372, 373, 380) == [expected]
    link.order(3)
    assert link.orders == ["3"]


@pytest.mark.parametrize(
    ("header", "reason"),
    [
        ({49: "OTHER"}, 9),
        ({56: "OTHER"}, 9),
        ({52: stamp(START_US + 121 * SECOND_US)}, 10),
        ({52: stamp(START_US - 121 * SECOND_US)}, 10),
    ],
)
def test_a_wrong_name_or_clock_is_rejected_counted_and_logged_out(link, header, reason):
    assert values(link.order(2, header), 35, 373) == [f"3 {reason}", "5"]
    assert (link.orders, link.store.next_in, link.session.ended) == ([], 3, "protocol")


@pytest.mark.parametrize(
    ("number", "version"), [(2, "FIX.4.2"), (None, "FIX.4.4"), ("x", "FIX.4.4")]
)
def test_a_message_that_cannot_be_placed_ends_the_session(link, number, version):
    assert values(link.tell("D", number, {11: "a"}, version=version), 35) == ["5"]
    assert (link.orders, link.session.ended) == ([], "protocol")


def test_a_reject_goes_back_by_its_route_and_echoes_only_so_much(link):
    [reject] = link.tell("F", 2, header={115: "FUND", 116: "x" * 4000, 145: "LDN"})
    assert (reject[128], reject[129], reject[144]) == ("FUND", "x" * 64, "LDN")


def test_unknown_tags_and_the_other_side_s_rejects_get_no_answer(link):
    assert link.tell("0", 2, {9999: "x"}) + link.tell("3", 3) + link.tell("j", 4) == []
    assert link.store.next_in == 5


@pytest.mark.parametrize(("msg_type", "tag"), [("F", 11), ("R", 131), ("V", 262), ("AF", 584)])
def test_a_business_reject_names_the_request(link, msg_type, tag):
    assert values(link.tell(msg_type, 2, {41: "old", tag: "mine"}), 35, 379) == ["j mine"]


def test_a_logon_for_a_test_session_is_refused():
    [logout] = Link().log_on(changes={464: "Y"})
    assert (logout[35], "464=Y" in logout[58]) == ("5", True)


@pytest.mark.parametrize(
    ("their_next", "expected"),
    [(4, ["A 4 5"]), (3, ["A 4 5", "8 3 Y", "4 4 Y 5"]), (5, ["5 4"])],
)
def test_a_logon_that_says_what_it_expects_gets_what_it_has_missed(link, their_next, expected):
    link.order(2)
    link.order(3)
    assert values(Link(link.store).log_on(4, {789: their_next}), 35, 34, 43, 36, 789) == expected


def test_a_logon_that_says_what_it_expects_is_asked_for_a_gap_only_if_it_leaves_it(link):
    again = Link(link.store)
    assert values(again.log_on(4, {789: 2}), 35, 789) == ["A 2"]
    assert values(again.order(5), 35, 7) == ["2 2"]
    assert values(again.tell("4", 2, GAP_FILL | {36: 4}), 11) == ["5"]


@pytest.mark.parametrize("step", [1, 2])
def test_an_engine_that_starts_again_is_told_what_to_do_and_never_gets_old_reports(link, step):
    link.order(2)
    link.order(3)
    for number in range(1, 10, step):
        [logout] = Link(link.store).log_on(number)
        assert (logout[35], "141=Y" in logout[58]) == ("5", True)
    assert values(Link(link.store).log_on(1, {141: "Y"}), 35, 34) == ["A 1"]


def test_a_second_engine_that_starts_from_1_does_not_lock_the_first_out(link):
    for number in range(2, 9):
        link.order(number)
    assert values(Link(link.store).log_on(1), 35) == ["5"]
    assert values(Link(link.store).log_on(9), 35) == ["A"]
    assert values(Link(link.store).log_on(10), 35) == ["A"]


@pytest.mark.parametrize(
    ("seconds_after_reset", "number", "expected"),
    [
        (-121, 1, ["5 4"]),
        (-120, 1, ["A 1"]),
        (5, 1, ["A 1"]),
        (3 * 86_400, 1, ["A 1"]),
        (5, 3, ["A 1", "2 2"]),  # Its first tries were lost.
        (5, 4, ["A 4"]),  # It has not reset.
    ],
)
def test_a_daily_reset_is_taken_once_by_a_logon_that_is_behind(
    seconds_after_reset, number, expected
):
    reset = DailyReset.parse("04:00 America/New_York")  # An hour after the start.
    link = Link(daily_reset=reset)
    link.log_on()
    link.order(2)
    link.order(3)
    now_us = START_US + (3600 + seconds_after_reset) * SECOND_US
    link = Link(link.store, now_us, daily_reset=reset)
    assert values(link.log_on(number), 35, 34, 141) == expected
    if expected == ["A 1"]:
        assert link.store.sent == {}
        link.order(2)
        assert values(Link(link.store, now_us + SECOND_US, daily_reset=reset).log_on(1), 35) == [
            "5"
        ]


def test_a_daily_reset_follows_its_zones_summer_time():
    july_us = START_US + 180 * 86_400 * SECOND_US
    reset = DailyReset.parse("17:00 America/New_York")
    assert [stamp(reset.latest_us(now_us))[:14] for now_us in (START_US, july_us)] == [
        *("20270114-22:00", "20270713-21:00")
    ]


@pytest.mark.parametrize("agrees_with_a_logon", [False, True])
def test_a_session_that_always_resets_says_so_to_an_engine_that_has_not(agrees_with_a_logon):
    link = Link(always_resets=True)
    assert values(link.log_on(40), 35, 34, 141) == ["A 1 Y"]
    if agrees_with_a_logon:  # QuickFIX does, and QuickFIX/J does not.
        assert link.log_on(1, {141: "Y"}) == []
    assert values(link.order(1 + agrees_with_a_logon), 35, 34) == ["8 2"]


@pytest.mark.parametrize("is_cut_short", [False, True])
def test_a_resend_goes_in_slices_and_nothing_new_overtakes_it(is_cut_short):
    link = Link(MessageStore(depth=1000))
    link.log_on()
    for number in range(2, 122):
        link.order(number)
    link.session.receive(Fields([*link_header("2", 122), (7, "2"), (16, "0")]))
    link.session.send("8", "11=new\x01")
    link.session.resend_slice()
    first = split_messages(link.session.take_output())
    assert [int(message[34]) for message in first] == list(range(2, 52))
    if is_cut_short:
        link.session.log_out("shutdown")
    expected = [122, 123] if is_cut_short else list(range(52, 123))
    assert [int(message[34]) for message in link.output()] == expected


def link_header(msg_type, number):
    header = {8: "FIX.4.4", 35: msg_type, 34: number, 49: "THEM", 52: stamp(START_US), 56: "US"}
    return [(tag, str(value)) for tag, value in header.items()]
