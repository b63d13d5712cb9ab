"""Slow imports. A handler makes its own, so that `--help` does not wait for numba or scipy."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# More than a read from Kafka makes, so that its records are freed before any sweep sees them.
NEW_OBJECTS_BETWEEN_SWEEPS = 20_000


@contextmanager
def loading() -> Iterator[None]:
    """Hide all that is imported inside from the garbage collector.

    Modules live for ever, and sweeping them would pause the engine for tens of milliseconds.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(NEW_OBJECTS_BETWEEN_SWEEPS)
        if was_enabled:
            gc.enable()
