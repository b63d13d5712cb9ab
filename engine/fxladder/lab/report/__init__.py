"""The HTML report of a replay. See docs/report.md."""

from fxladder.lab.report.page import render
from fxladder.lab.report.study import Study

__all__ = ["Study", "render"]
