"""Recorded files, read as messages."""

from fxladder.tapes.hints import Hints, Skips
from fxladder.tapes.tapes import Tapes
from fxladder.tapes.ticks import TickFiles

__all__ = ["Hints", "Skips", "Tapes", "TickFiles"]
