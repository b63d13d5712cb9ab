"""The command line: parsing and printing, no logic."""

import gc
import os
import pkgutil
import signal
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence

from fxladder.cli.arguments import parser
from fxladder.errors import UserError


def main(argv: Sequence[str] | None = None) -> int:
    args = parser().parse_args(argv)
    # Until a service runs it has nothing to tidy, and compiling may swallow an exception.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda number, _: os._exit(0 if args.is_service else 128 + number))
    try:
        _load(args.handler)(args)
        sys.stdout.flush()
    except UserError as error:
        sentence = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(error))
        print(f"fxladder: {sentence}", file=sys.stderr)
        return 2
    except BrokenPipeError:  # As after `| head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _load(handler: str) -> Callable[[Namespace], None]:
    """Imported only now, so that `--help` does not wait for numba."""
    # Our matrices are small, and idle BLAS threads spin on the cores that the engine needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # What is imported lives for ever. To sweep it would pause the engine for tens of milliseconds.
    gc.disable()
    function: Callable[[Namespace], None] = pkgutil.resolve_name(f"fxladder.cli.{handler}")
    gc.freeze()
    gc.enable()
    return function
