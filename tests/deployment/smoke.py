"""Run by the image's own Python: the demo trades without compiling, and a miss is survived."""

import os
from pathlib import Path

import numpy as np
from numba.core import event

import fxladder
from fxladder.book.tick import tick
from fxladder.cli import main
from fxladder.model import kernel

assert os.getuid() != 0
assert not os.access(Path(fxladder.__file__).parent, os.W_OK)

with event.install_recorder("numba:compile") as compilations:
    assert not main(["demo", "--seconds", "120", "--seed", "1", "--json"])
assert not compilations.buffer, {e.data["dispatcher"] for _, e in compilations.buffer}
assert tick.stats.cache_hits

assert kernel.wrightomega(np.float32(1)) > 0  # No build compiles it for this type.
