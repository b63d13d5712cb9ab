"""The record of what was said in FIX order sessions."""

from typing import Literal

from fxladder.messages.inbound import Message, Micros


class FixMessage(Message, frozen=True, tag="fix_message"):
    """A message of an order session as it was on the wire, but for its secrets."""

    session: str
    direction: Literal["in", "out"]
    ts_us: Micros
    text: str
