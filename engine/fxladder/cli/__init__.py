"""The command line: parsing and printing, no logic."""

import io
import os
import signal
import sys
from collections.abc import Sequence

from fxladder.cli.commands import SERVICES, parser
from fxladder.errors import UserError
from fxladder.text import printable


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    command = next((word for word in argv if not word.startswith("-")), None)
    is_service = command in SERVICES
    # Exit at once until a command sets its own handler: compiling may swallow an exception.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda number, _: os._exit(0 if is_service else 128 + number))
    _stand_in_for_closed_streams()
    # Our matrices are small, and idle BLAS threads spin on the cores that the engine needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    args = parser(command).parse_args(argv)
    try:
        args.handler(args)
        sys.stdout.flush()
    except UserError as error:
        _say_last(f"fxladder: {printable(str(error))}", through_the_log=is_service)
        return 2
    except BrokenPipeError:  # As after `| head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1 if is_service else 0
    return 0


def _stand_in_for_closed_streams() -> None:
    """Open /dev/null on closed standard streams, lest a socket take their place and get our log."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)
    sys.stdout, sys.stderr = sys.stdout or io.StringIO(), sys.stderr or io.StringIO()


def _say_last(sentence: str, *, through_the_log: bool) -> None:
    """Print an error after all of the log, without letting a blocked log stop the exit."""
    if through_the_log:
        from fxladder.runtime import logs

        logs.writer().write(sentence)
        logs.writer().drain()
    else:
        print(sentence, file=sys.stderr)
