"""Reading a desk file."""

import os
from pathlib import Path
from typing import Any

from fxladder.desk.checks import check
from fxladder.desk.schema import Desk
from fxladder.desk.toml_file import convert, load_toml

PAPER_DESK = Path(__file__).with_name("g5.toml")


def load_desk(path: str | os.PathLike[str] = PAPER_DESK) -> Desk:
    """Read and check the TOML desk file at `path`, and return its `Desk`.

    The default is the paper's five-currency desk; docs/desk-file.md has the keys and units. Raises
    `DeskError`, which names the file and any key at fault.
    """
    return load_toml(path, "desk file", parse_desk)


def parse_desk(table: dict[str, Any]) -> Desk:
    """Check a desk given as the dictionary that its TOML would read as."""
    return check(convert(table, Desk))
