"""Recorded files, read as messages."""

from fxladder.tapes.hints import Hints, SkippedRows
from fxladder.tapes.tapes import RecordedRates, Tapes

__all__ = ["Hints", "RecordedRates", "SkippedRows", "Tapes"]
