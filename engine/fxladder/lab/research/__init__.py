"""Replays and sweeps for a notebook. See docs/quant/replay.md."""

from fxladder.lab.research.replays import Replay, replay
from fxladder.lab.research.sweep_result import Sweep
from fxladder.lab.research.sweeps import sweep

__all__ = ["Replay", "Sweep", "replay", "sweep"]
