"""One book as a deterministic state machine: no I/O, no clock, no randomness."""

from fxladder.book.book import Book, Output, warm_kernels
from fxladder.book.memory import Memory
from fxladder.book.state import BookState, Snapshot

__all__ = ["Book", "BookState", "Memory", "Output", "Snapshot", "warm_kernels"]
