"""A fresh book, and its input, with no bus."""

from fxladder.book import Book, DedupStore, Snapshot
from fxladder.messages import Record, encode

EPOCH_US = 1_767_618_000_000_000  # A Monday, 2026-01-05 13:00 UTC.


def new_book(desk, now_us=EPOCH_US):
    snapshot = Snapshot()
    snapshot.begin_term(now_us)
    return Book(desk, snapshot, DedupStore())


def record(desk, channel, message):
    return Record(desk.topic(channel), 0, 0, None, encode(message))
