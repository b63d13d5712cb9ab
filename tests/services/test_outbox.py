"""Only the newest record of each key is sent, and none of those is lost."""

import pytest
from msgspec.structs import astuple

from fxladder.bus import BusError, Outgoing
from fxladder.runtime.outbox import Outbox


class Writer:
    def __init__(self, meanwhile=lambda: None):
        self.written = []
        self._meanwhile = [meanwhile]

    async def write(self, records):
        if self._meanwhile:
            self._meanwhile.pop()()
        self.written += map(astuple, records)


async def test_only_the_newest_record_of_each_topic_and_key_is_sent():
    outbox, writer = Outbox(), Writer()
    for record in [("t", b"a", b"1"), ("t", b"b", b"2"), ("u", b"a", b"3"), ("t", b"a", b"4")]:
        outbox.put(Outgoing(*record))
    assert not outbox.emptied.is_set()
    await outbox.flush(writer)
    assert writer.written == [("t", b"a", b"4"), ("t", b"b", b"2"), ("u", b"a", b"3")]
    assert outbox.emptied.is_set()


async def test_a_record_put_during_a_write_follows_it():
    outbox = Outbox()
    writer = Writer(meanwhile=lambda: outbox.put(Outgoing("t", b"a", b"new")))
    outbox.put(Outgoing("t", b"a", b"old"))
    await outbox.flush(writer)
    assert [value for _, _, value in writer.written] == [b"old", b"new"]


async def test_a_failed_write_is_kept_except_where_something_newer_has_come():
    def fail():
        outbox.put(Outgoing("t", b"a", b"new"))
        raise BusError("away")

    outbox, writer = Outbox(), Writer(meanwhile=fail)
    outbox.put(Outgoing("t", b"a", b"old"))
    outbox.put(Outgoing("t", b"b", b"kept"))
    with pytest.raises(BusError):
        await outbox.flush(writer)
    assert not outbox.emptied.is_set()
    await outbox.flush(writer)
    assert writer.written == [("t", b"a", b"new"), ("t", b"b", b"kept")]
