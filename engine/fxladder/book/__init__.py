"""One book as a deterministic state machine: no I/O, no clock, no randomness."""

from fxladder.book.book import Book, Output
from fxladder.book.ledger.deduplication import DedupStore
from fxladder.book.state import BookState, Snapshot
from fxladder.book.warming import warm_kernels

__all__ = ["Book", "BookState", "DedupStore", "Output", "Snapshot", "warm_kernels"]
