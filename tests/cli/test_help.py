"""`--help` names every command with an example that parses, and waits for no slow import."""

import subprocess
import sys

import pytest

from fxladder.cli.commands import COMMANDS, GROUPS, parser

EVERY_HELP = """
import contextlib, sys
from fxladder.cli import main
from fxladder.cli.commands import COMMANDS
for argv in [[], *([name] for name in COMMANDS)]:
    with contextlib.suppress(SystemExit):
        main([*argv, "--help"])
sys.exit(" ".join({"numba", "scipy", "aiokafka", "jinja2", "tomlkit"} & sys.modules.keys()) or 0)
"""


def test_the_commands_are_grouped_by_who_uses_them(fxladder):
    sections = fxladder("--help").out.split("\n\n")
    for heading, group in GROUPS.items():
        [section] = [text for text in sections if text.startswith(heading)]
        assert [line.split()[0] for line in section.splitlines()[1:]] == [*group, "$"]


@pytest.mark.parametrize("name", COMMANDS)
def test_a_commands_help_ends_in_an_example_that_parses(fxladder, name):
    example = fxladder(name, "--help").rows()[-1]
    assert example[:3] == ["example:", "fxladder", name]
    assert callable(parser(name).parse_args(example[2:]).handler)


def test_no_help_waits_for_a_slow_import():
    done = subprocess.run([sys.executable, "-c", EVERY_HELP], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
