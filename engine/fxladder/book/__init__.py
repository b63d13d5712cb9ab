"""One book as a deterministic state machine: no I/O, no clock, no randomness."""

from fxladder.book.book import Book, Output
from fxladder.book.clock_step import carry_across_clock_step
from fxladder.book.memory import Memory
from fxladder.book.state import BookState, Snapshot
from fxladder.book.warming import warm_kernels

__all__ = [
    "Book",
    "BookState",
    "Memory",
    "Output",
    "Snapshot",
    "carry_across_clock_step",
    "warm_kernels",
]
