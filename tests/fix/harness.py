"""A session under a clock that the test moves, and a client that writes its own bytes."""

import re
from contextlib import suppress

from fxladder.fix.fields import render
from fxladder.fix.framing import Garbled, ReceiveBuffer
from fxladder.fix.message_store import MessageStore
from fxladder.fix.roles import Acceptor, SessionId
from fxladder.fix.session import Session
from rig.fix_client import Received, stamp, wire

START_US = 1_800_000_000_000_000
SECOND_US = 1_000_000


def drain(buffer):
    """Every message that the buffer has to give, as its fields after BeginString."""
    messages = []
    for _ in range(buffer.held_bytes + 1):  # Each call must use up a byte, or be the last.
        with suppress(Garbled):
            if (message := buffer.next_message()) is None:
                return messages
            messages.append(message.pairs[1:])
    raise AssertionError("the buffer has stalled")


def parsed(data):
    buffer = ReceiveBuffer()
    buffer.add(data)
    return buffer.next_message()


def split_messages(data):
    """Check the framing of a session's output, with none of the gateway's code."""
    messages = []
    while data:
        head = re.match(rb"8=FIX\.4\.4\x019=(\d+)\x01(?=35=)", data)
        end = head.end() + int(head[1]) + len("10=000|")
        messages.append(message := Received(data[:end]))
        assert all(value for _, value in message.fields), message.fields
        assert len(message) == len(message.fields), message.fields
        data = data[end:]
    return messages


class Link:
    """One connection. Its application notes each order's ClOrdID, and answers with a report."""

    def __init__(self, store=None, now_us=START_US, **settings):
        self.store = store or MessageStore(depth=100)
        self.now_us = now_us
        self.orders = []
        session_id, role = SessionId("US", "THEM"), Acceptor(**settings)
        self.session = Session(session_id, role, self.store, {"D": self.deal}, lambda: self.now_us)

    def deal(self, order):
        self.orders.append(order.required(11))
        self.session.send("8", render({11: order[11]}))

    def tell(self, msg_type, number, body=(), header=(), version="FIX.4.4"):
        """Returns the session's answers. In `header`, None leaves a tag out."""
        usual = {35: msg_type, 34: number, 49: "THEM", 52: stamp(self.now_us), 56: "US"}
        fields = [
            (tag, value) for tag, value in (usual | dict(header)).items() if value is not None
        ]
        body = body.items() if isinstance(body, dict) else body
        self.session.receive(parsed(wire([*fields, *body], version)))
        return self.output()

    def log_on(self, number=1, changes=()):
        return self.tell("A", number, {98: 0, 108: 30} | dict(changes))

    def order(self, number, header=()):
        return self.tell("D", number, {11: number}, header)

    def duplicate(self):
        return {43: "Y", 122: stamp(START_US)}

    def wait(self, seconds):
        self.now_us += round(seconds * SECOND_US)
        self.session.keep_alive()
        return self.output()

    def output(self):
        while self.session.is_resending:
            self.session.resend_slice()
        return split_messages(self.session.take_output())


def values(messages, *tags):
    """Each message as one string: the values of those of these tags that it has."""
    return [" ".join(message[tag] for tag in tags if tag in message) for message in messages]
