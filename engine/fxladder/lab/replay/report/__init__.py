"""The HTML report of a replay. See docs/quant/replay.md."""

from fxladder.lab.replay.report.page import render
from fxladder.lab.replay.report.study import Study

__all__ = ["Study", "render"]
