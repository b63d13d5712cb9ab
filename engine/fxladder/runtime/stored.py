"""A role's state as a compacted topic, and the format of stored values.

A value is a version byte, then MessagePack. See docs/operator/formats.md.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Generic, Protocol, TypeVar

import msgspec

from fxladder.bus import Outgoing
from fxladder.errors import UserError
from fxladder.messages import Record

VERSION = 1

K = TypeVar("K")
T = TypeVar("T")
_encode = msgspec.msgpack.Encoder().encode


def pack(value: object) -> bytes:
    return bytes([VERSION]) + _encode(value)


def unpack(stored: bytes, kind: type[T], place: str) -> T:
    if stored[0] != VERSION:
        raise UserError(
            f"{place} is in format {stored[0]}, but this release reads format {VERSION}; "
            "a newer release, or another program, wrote it"
        )
    try:
        return msgspec.msgpack.decode(memoryview(stored)[1:], type=kind)
    except msgspec.DecodeError as error:
        raise UserError(f"{place} is damaged: {error}") from None


def value_of(record: Record, kind: type[T]) -> T | None:
    """A state record's value, or None if the record deletes its key."""
    return unpack(record.value, kind, _place_of(record)) if record.value else None


def load_into(table: dict[K, T], key: K, record: Record, kind: type[T]) -> None:
    """Put a state record's value in a table, or delete the key as the record does."""
    if (value := value_of(record, kind)) is None:
        table.pop(key, None)
    else:
        table[key] = value


def _place_of(record: Record) -> str:
    return f"the record at offset {record.offset} of {record.topic}"


class _Checkpoint(Protocol):
    handed_over: bool


Checkpoint = TypeVar("Checkpoint", bound=_Checkpoint)


class StateTopic(ABC, Generic[Checkpoint]):
    """A role's committed state: a checkpoint in every commit, and other keys when they change."""

    def __init__(self, topic: str, checkpoint: Checkpoint) -> None:
        self.topic = topic
        self.checkpoint = checkpoint

    @abstractmethod
    def load(self, key: str, record: Record) -> bool:
        """Apply a record other than the checkpoint. Returns False if its key is unknown."""

    @abstractmethod
    def summary(self) -> dict[str, int]:
        """The figures that a standby logs once it has read the state."""

    @property
    def handed_over(self) -> bool:
        return self.checkpoint.handed_over

    def apply(self, records: Iterable[Record]) -> None:
        newest = None
        for record in records:
            key = (record.key or b"").decode(errors="replace")
            if key == "checkpoint" and record.value:
                newest = record
            elif not self.load(key, record):
                raise UserError(f"{_place_of(record)} was not written by this release of fxladder")
        if newest:
            self.checkpoint = unpack(newest.value, type(self.checkpoint), _place_of(newest))

    def records(self, changes: Mapping[str, object], checkpoint: Checkpoint) -> list[Outgoing]:
        """A commit's records, with the checkpoint last. A value of None deletes its key."""
        self.checkpoint = checkpoint
        return [
            Outgoing(self.topic, key.encode(), None if value is None else pack(value))
            for key, value in (*changes.items(), ("checkpoint", checkpoint))
        ]
