"""One small interface to a log, with Kafka and an in-process log behind it."""

from fxladder.bus.interface import (
    Bus,
    BusError,
    Extent,
    Outgoing,
    Partition,
    Reader,
    TopicSpec,
    Writer,
    read_tail,
    read_until,
)

__all__ = [
    "Bus",
    "BusError",
    "Extent",
    "Outgoing",
    "Partition",
    "Reader",
    "TopicSpec",
    "Writer",
    "read_tail",
    "read_until",
]
