"""The command line: parsing and printing, no logic."""

import gc
import io
import os
import pkgutil
import signal
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence

from fxladder.cli.arguments import parser
from fxladder.errors import UserError
from fxladder.text import printable


def main(argv: Sequence[str] | None = None) -> int:
    args = parser().parse_args(argv)
    # Until a service runs it has nothing to tidy, and compiling may swallow an exception.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda number, _: os._exit(0 if args.is_service else 128 + number))
    _stand_in_for_closed_streams()
    try:
        _load(args.handler)(args)
        sys.stdout.flush()
    except UserError as error:
        _say_last(f"fxladder: {printable(str(error))}", through_the_log=args.is_service)
        return 2
    except BrokenPipeError:  # As after `| head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1 if args.is_service else 0
    return 0


def _stand_in_for_closed_streams() -> None:
    """Else the next socket would take the number of one, and be sent our log."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)
    sys.stdout, sys.stderr = sys.stdout or io.StringIO(), sys.stderr or io.StringIO()


def _say_last(sentence: str, *, through_the_log: bool) -> None:
    """A service must exit even if its log is blocked, and its last word must come last."""
    if through_the_log:
        from fxladder.services import logs

        logs.writer().write(sentence)
        logs.writer().drain()
    else:
        print(sentence, file=sys.stderr)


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
