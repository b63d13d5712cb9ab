"""Compile the kernels into the installed package. They depend on types only, so any desk serves."""

from pathlib import Path

import fxladder.desk
from fxladder.book import warm_kernels

warm_kernels(fxladder.desk.load_desk(Path(fxladder.desk.__file__).with_name("g5.toml")))
