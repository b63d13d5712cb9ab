"""Finding the edits of a desk file that the solver cannot pass on to a running engine."""

import re
from collections.abc import Iterator
from itertools import islice

from msgspec import Struct
from msgspec.structs import asdict

from fxladder.desk.schema import Desk

MOST_NAMED = 20

_IN_THE_MODEL = re.compile(
    r"risk_aversion|horizon_days|(correlations|solver|simulation)\..+"
    r"|currencies\.\w+\.(volatility|impact|drift|terminal_penalty)_bp"
    r"|pairs\.\w+\.(hedge.*|demand\.[^.]+\..+)"
)
_A_LIMIT = re.compile(r"limits\..+|currencies\.\w+\.position_limit")


def unapplied(old: Desk, new: Desk) -> dict[str, str]:
    """The first few edited keys that the solver cannot apply, and what each one needs.

    The value for each key is `limits`, for that command, or `restart`.
    """
    keys = (key for key, _, _ in differences(old, new) if not _IN_THE_MODEL.fullmatch(key))
    named = islice(keys, MOST_NAMED)
    return {key: "limits" if _A_LIMIT.fullmatch(key) else "restart" for key in named}


def differences(old: object, new: object, key: str = "") -> Iterator[tuple[str, object, object]]:
    """Each dotted key at which two nested tables differ, with its old and new values."""
    if old == new:
        return
    if isinstance(old, Struct) and isinstance(new, Struct):
        old, new = asdict(old), asdict(new)
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    else:
        yield key, old, new
