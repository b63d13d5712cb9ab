"""Commands for one book, spelt so that they can be pasted into bash or zsh."""

import os
import shlex
from pathlib import Path
from typing import NamedTuple


class Shell(NamedTuple):
    """Spells a book's commands. `bootstrap` is Kafka's address, if the commands must give it."""

    desk: Path
    bootstrap: str | None = None

    def command(self, name: str, *arguments: str, **flags: str | None) -> str:
        """The command line. A flag whose value is None is left out."""
        path = f"./{self.desk}" if str(self.desk).startswith("-") else str(self.desk)
        options = []
        for flag, value in (flags | {"bootstrap": self.bootstrap}).items():
            if value is not None:
                options += [f"--{flag}={value}"] if value.startswith("-") else [f"--{flag}", value]
        if name == "confirm" and arguments[0].startswith("-"):  # An id may look like a flag.
            words = [*options, "--", path, *arguments]
        else:
            words = [path, *arguments, *options]
        return " ".join(["fxladder", name, *map(_quoted, words)])


def _quoted(word: str) -> str:
    """Quote a word for the shell, with escapes if it is unprintable or zsh would expand it."""
    if word.isprintable() and not word.startswith("="):
        return shlex.quote(word)
    spelt = (chr(b) if bytes([b]).isalnum() else f"\\x{b:02x}" for b in os.fsencode(word))
    return f"$'{''.join(spelt)}'"
