"""The command line: parsing and printing, no logic."""

import os
import pkgutil
import signal
import sys
from collections.abc import Sequence

from fxladder.cli.arguments import parser
from fxladder.errors import UserError


def main(argv: Sequence[str] | None = None) -> int:
    args = parser().parse_args(argv)
    # Until a service runs it has nothing to tidy, and compiling may swallow an exception.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda number, _: os._exit(0 if args.is_service else 128 + number))
    try:
        # Imported only now, so that `--help` does not wait for numba.
        pkgutil.resolve_name(f"fxladder.cli.{args.handler}")(args)
        sys.stdout.flush()
    except UserError as error:
        sentence = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(error))
        print(f"fxladder: {sentence}", file=sys.stderr)
        return 2
    except BrokenPipeError:  # As after `| head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
