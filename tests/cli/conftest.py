import json
import logging
import re
import signal
from typing import NamedTuple

import pytest
import structlog

from fxladder.cli import main
from fxladder.runtime import logs


class Result(NamedTuple):
    code: int
    out: str
    err: str

    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    def rows(self):
        assert self.code == 0, self.err
        return [line.split() for line in self.out.splitlines()]

    def sentence(self):
        """What a user's mistake must give: exit 2, and one line on standard error alone."""
        assert (self.code, self.out) == (2, "")
        # Before it may come how a file was read, and on a slow machine a line of progress.
        (line,) = [
            line for line in self.err.splitlines() if not re.match(r"\[|/\S+: read as", line)
        ]
        assert line.startswith("fxladder")
        return line


@pytest.fixture
def fxladder(capfd, monkeypatch):
    """Runs a command in this process, and undoes what it does to signals and logging."""
    monkeypatch.delenv("FXLADDER_BOOTSTRAP", raising=False)
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)

    def run(*argv):
        handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
        levels = {name: logging.getLogger(name).level for name in ("aiokafka", "asyncio")}
        try:
            code = main([str(arg) for arg in argv])
        except SystemExit as leaving:
            code = leaving.code
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
            for name, level in levels.items():
                logging.getLogger(name).setLevel(level)
            structlog.reset_defaults()
            structlog.contextvars.clear_contextvars()
        logs.writer().drain()
        return Result(code, *capfd.readouterr())

    return run
