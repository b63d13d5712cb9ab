"""What the commands that read and write files share."""

import sys
import threading
from argparse import Namespace
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.lab.replay.streams import Streams
from fxladder.tapes import Hints, RecordedRates
from fxladder.tapes.hints import OPTIONS, Book

BAR_CELLS = 20
REDRAW_S = 0.5
LINE_EVERY_S = 5.0


def file_options(args: Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in OPTIONS} | {"symbols": dict(args.symbols)}


def hints_of(args: Namespace, desk: Desk | None = None) -> Hints:
    hints = Hints(**file_options(args))
    return hints.for_desk(desk) if desk else hints


def open_streams(
    args: Namespace, desk: Desk | None = None, book: Book = "new", *, keeps_forwards: bool = False
) -> Streams:
    hints = replace(hints_of(args, desk), book=book, keeps_forwards=keeps_forwards)
    return Streams(args.files, hints, _tell)


def open_rates(args: Namespace, desk: Desk) -> RecordedRates | None:
    if not args.rates:
        return None
    return RecordedRates(args.rates, hints_of(args, desk), args.from_us, _tell)


def report_skips(files: Streams | RecordedRates) -> None:
    for sentence in files.skips.sentences():
        _tell(sentence)


def _tell(line: str) -> None:
    print(line, file=sys.stderr)


def bar(share: float) -> str:
    return f"[{'#' * round(share * BAR_CELLS):-<{BAR_CELLS}}] {share:4.0%}"


@contextmanager
def progress(share_done: Callable[[], float], label: str = "") -> Iterator[None]:
    """Show a progress bar on standard error: redrawn on a terminal, else a line now and then."""
    done, on_terminal = threading.Event(), sys.stderr.isatty()

    def draw() -> None:
        while not done.wait(REDRAW_S if on_terminal else LINE_EVERY_S):
            line = label + bar(share_done())
            print(line, end="\r" if on_terminal else "\n", file=sys.stderr, flush=True)
        if on_terminal:
            print(" " * len(label + bar(1)), end="\r", file=sys.stderr, flush=True)

    thread = threading.Thread(target=draw)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@contextmanager
def told_progress(*, shown: bool = True) -> Iterator[Callable[[float], None]]:
    """Show a progress bar, and yield the function that sets its share from 0 to 1."""
    latest = deque([0.0], maxlen=1)
    with progress(lambda: latest[0]) if shown else nullcontext():
        yield latest.append


@contextmanager
def written(path: Path) -> Iterator[BinaryIO]:
    """Open a file for writing, which takes its name only once it is whole."""
    in_place = path.is_symlink() or (path.exists() and not path.is_file())  # As /dev/stdout is.
    partial = path if in_place else path.with_name(f"{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
        if not in_place:
            partial.replace(path)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    finally:
        if not in_place and partial.is_file():
            partial.unlink()
