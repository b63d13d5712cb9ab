"""The desk file, checked and typed."""

from fxladder.desk.checks import check
from fxladder.desk.load import load_desk, parse_desk
from fxladder.desk.schema import Desk, Pair, legs, micros

__all__ = ["Desk", "Pair", "check", "legs", "load_desk", "micros", "parse_desk"]
