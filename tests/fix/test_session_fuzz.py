"""The session's promises, under any messages and over a line that loses them."""

from hypothesis import given, settings
from hypothesis import strategies as st

from rig.fix_client import stamp
from tests.fix.harness import START_US, Link

junk = st.sampled_from(["", "x", "-1", "0", "Y", "9" * 18, "9" * 30, "é=", stamp(1)])
faults = st.dictionaries(
    st.sampled_from([7, 8, 11, 16, 34, 36, 43, 49, 52, 98, 108, 112, 115, 122, 123, 141]),
    junk,
    max_size=2,
)
offsets = st.sampled_from([0, 0, 0, 0, 1, 2, 3, -1, -2])
messages = st.tuples(
    st.sampled_from("DDDDDD0122344445AF*"),
    offsets,  # Of its own number, from the one that is expected.
    offsets,  # Of the number that it names.
    st.booleans(),  # PossDupFlag.
    st.booleans(),  # GapFillFlag or ResetSeqNumFlag.
    st.one_of(st.just({}), st.just({}), faults),
)
client_steps = st.sampled_from([*["order", "lost order", "resend"] * 3, "heartbeat", "reconnect"])
pauses_s = st.sampled_from([1, 31, 40, -40])


class Witness:
    """Checks all that one session says and deals, over all its connections."""

    def __init__(self):
        self.sent = {}
        self.dealt = [0]
        self.next_in = 1

    def check(self, link, output):
        for message in output:
            number = int(message[34])
            if message.get(141) == "Y":
                self.__init__()
            if message.get(43) != "Y":
                assert number == len(self.sent) + 1, "outgoing numbers have no gap"
                self.sent[number] = message
                if message[35] == "8":
                    assert int(message[11]) > self.dealt[-1], "at most once, and in order"
                    self.dealt.append(int(message[11]))
            elif message[35] == "4":
                skipped = {self.sent[n][35] for n in range(number, int(message[36]))}
                assert skipped
                assert skipped <= set("012345A"), "a gap fill hides no report"
            else:
                original = self.sent[number]
                changed = {tag for tag in message if message[tag] != original.get(tag)}
                assert changed <= {9, 10, 43, 52, 122}
                assert message[122] <= message[52]
        assert link.store.next_out == len(self.sent) + 1
        assert link.store.next_in >= self.next_in
        self.next_in = link.store.next_in


def tell(link, msg_type, offset, named_offset, is_duplicate, flag, faults):
    number = max(link.store.next_in + offset, 0)
    body = {
        "D": {11: number},
        "1": {112: "x"},
        "2": {7: max(link.store.next_out - 3 + named_offset, 0), 16: 0},
        "4": {36: number + named_offset + 1, 123: "NY"[flag]},
        "A": {98: 0, 108: 30, 141: "NY"[flag]},
    }.get(msg_type, {})
    header = link.duplicate() if is_duplicate else {}
    for tag, value in faults.items():
        (header if tag in (34, 43, 49, 52, 115, 122) else body)[tag] = value
    if msg_type == "D" and 11 in body:  # So that a report names its order's number.
        body[11] = header.get(34, number)
    return link.tell(msg_type, number, body, header)


@settings(max_examples=150)
@given(st.lists(st.one_of(messages, messages, messages, pauses_s), min_size=15, max_size=40))
def test_no_sequence_of_messages_breaks_a_promise(steps):
    link, witness = Link(), Witness()
    witness.check(link, link.log_on())
    for step in steps:
        if link.session.ended:
            assert link.order(link.store.next_in) + link.wait(30) == []
            link = Link(link.store, link.now_us)
            witness.check(link, link.log_on(link.store.next_in))
        witness.check(link, link.wait(step) if isinstance(step, int) else tell(link, *step))


@settings(max_examples=100)
@given(st.lists(client_steps, min_size=20))
def test_a_client_that_resends_when_asked_has_each_order_dealt_once_and_in_order(steps):
    links, sent, asked = [Link()], [], []

    def hear(answers):
        asked.extend(int(answer[7]) for answer in answers if answer[35] == "2")

    def send(msg_type, body, is_lost=False):
        sent.append(msg_type)
        if not is_lost:
            hear(links[-1].tell(msg_type, len(sent), body))

    def resend(link):
        while asked:
            for number in range(asked.pop(0), len(sent) + 1):
                is_order, again = sent[number - 1] == "D", {43: "Y", 122: stamp(START_US)}
                gap_fill = ("4", number, {36: number + 1, 123: "Y"}, again)
                hear(link.order(number, again) if is_order else link.tell(*gap_fill))

    for step in ["reconnect", *steps, "heartbeat", "resend"]:
        if step == "reconnect":
            links.append(Link(links[-1].store))
            asked.clear()
            send("A", {98: 0, 108: 30})
        elif step == "resend":
            resend(links[-1])
        elif step == "heartbeat":
            send("0", {})
        else:
            send("D", {11: len(sent) + 1}, is_lost=step == "lost order")

    dealt = [int(cl_ord_id) for link in links for cl_ord_id in link.orders]
    assert dealt == [number for number, msg_type in enumerate(sent, 1) if msg_type == "D"]
    assert (links[-1].store.next_in, links[-1].session.ended) == (len(sent) + 1, None)
