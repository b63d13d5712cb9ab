"""What travels on the bus. See docs/messages.md."""

from fxladder.messages.inbound import (
    Amend,
    Bust,
    Coefficients,
    Command,
    Deal,
    HedgeDone,
    HedgeFill,
    Rate,
    Trade,
)
from fxladder.messages.outbound import (
    Alarm,
    Answer,
    HedgeOrder,
    Ladder,
    LimitsInForce,
    Position,
    Profit,
    Rejected,
)
from fxladder.messages.wire import CHANNEL_OF, INPUTS, OUTPUTS, Record, Refusal, decode, encode

__all__ = [
    "CHANNEL_OF",
    "INPUTS",
    "OUTPUTS",
    "Alarm",
    "Amend",
    "Answer",
    "Bust",
    "Coefficients",
    "Command",
    "Deal",
    "HedgeDone",
    "HedgeFill",
    "HedgeOrder",
    "Ladder",
    "LimitsInForce",
    "Position",
    "Profit",
    "Rate",
    "Record",
    "Refusal",
    "Rejected",
    "Trade",
    "decode",
    "encode",
]
