"""Recorded files."""

from fxladder.tapes.ticks import TickFiles

__all__ = ["TickFiles"]
