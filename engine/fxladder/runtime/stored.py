"""How values are stored in the state and in both journals: a version byte, then MessagePack."""

from typing import TypeVar

import msgspec

from fxladder.errors import UserError
from fxladder.messages import Record

VERSION = 1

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


def place_of(record: Record) -> str:
    return f"the record at offset {record.offset} of {record.topic}"
