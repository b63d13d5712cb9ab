"""The rules that every reader of rates applies to a tick: time order, and the crossed check.

They take plain numbers, so that the book's compiled code and the gateway's Python share them.
"""

from typing import Any, cast

from fxladder.compiling import Function, compiled

MAX_CLOCK_LEAD_US = 200_000


def in_python(rule: Function) -> Function:
    """A compiled rule as plain Python, for a process that compiles nothing."""
    return cast(Function, cast(Any, rule).py_func)


@compiled
def in_time_order(ts_us: int, tradable: bool, arrived_us: int, last_us: int) -> tuple[bool, int]:
    """Whether to take a tick after one stamped `last_us`, and the stamp to give it."""
    # A stamp far in the future would stay fresh for ever, and lock out the ticks after it.
    # So would one stored by an earlier leader whose clock was ahead of ours.
    latest_us = arrived_us + MAX_CLOCK_LEAD_US
    if ts_us > latest_us:
        return True, arrived_us
    if ts_us < last_us <= latest_us:
        return not tradable, last_us  # A withdrawal is never too late.
    return True, ts_us


@compiled
def is_crossed(bid: float, ask: float, tolerance: float) -> bool:
    """Whether the bid is above the ask by more than this share of the mid."""
    return bid - ask > tolerance * ((bid + ask) / 2)
