"""A user's mistake exits 2 with one sentence that names it."""

import subprocess
import sys

import pytest

from fxladder.cli.commands import parser
from fxladder.cli.files import written
from tests.services.harness import REFERENCE

G2 = REFERENCE / "g2.toml"


@pytest.mark.parametrize(
    ("argv", "words"),
    [
        ([], "COMMAND"),
        (["slove"], "slove"),
        (["solve"], "DESK"),
        (["solve", G2, "--jsno"], "--jsno"),
        (["solve", "absent.toml"], "absent.toml: No such file"),
        (["solve", "two\nlines.toml"], r"two\nlines.toml"),
        (["solve", REFERENCE], "directory"),
        (["solve", REFERENCE / "g2.json"], "not valid TOML"),
        (["quote", G2, "--inventory", "EUR"], "EUR=10"),
        (["quote", G2, "--inventory", "EUR=ten"], "not a number"),
        (["quote", G2, "--inventory", "EUR=nan"], "not a number"),
        (["quote", G2, "--inventory", "EUR=1,EUR=2"], "twice"),
        (["quote", G2, "--inventory", "XAU=1"], "'XAU' is not one of USD, EUR"),
        (["quote", G2, "--inventory", "EUR=1e300"], "within"),
        (["demo", "--seconds", "-1"], "below zero"),
        (["demo", "--speed", "1e-9"], "slowest"),
        *((["demo", "--timezone", zone], "not a zone") for zone in ("", "UTC+24", "Mars", "/")),
        (["demo", "--seed", "1.5"], "whole number"),
        (["demo", "--desk", "absent.toml"], "absent.toml: No such file"),
        (["demo", "--rates", "absent.csv"], "absent.csv: No such file"),
        *(([c, G2], "--bootstrap") for c in ("topics", "engine", "solver", "market", "status")),
    ],
)
def test_a_mistake_gets_one_sentence(fxladder, argv, words):
    assert words in fxladder(*argv).sentence()


def test_the_real_process_names_a_misspelt_key_with_no_traceback(tmp_path):
    path = tmp_path / "desk.toml"
    path.write_text(G2.read_text().replace("risk_aversion", "risk_aversoin"))
    command = [sys.executable, "-m", "fxladder", "solve", path]
    done = subprocess.run(command, capture_output=True, text=True)
    sentence = f"fxladder: {path}: risk_aversoin: unknown key; did you mean risk_aversion?\n"
    assert (done.returncode, done.stdout, done.stderr) == (2, "", sentence)


def test_output_goes_through_a_link_and_does_not_replace_it(tmp_path):
    (link := tmp_path / "stdout").symlink_to(target := tmp_path / "redirected")
    target.touch()
    with written(link) as file:
        file.write(b"rows")
    assert (link.is_symlink(), target.read_bytes()) == (True, b"rows")


def test_settle_takes_an_order_after_its_flags_or_all_that_are_overdue_but_not_neither():
    def parsed(*words):
        args = parser("settle").parse_args(["settle", "desk.toml", "--by", "desk", *words])
        return args.order, args.overdue

    assert (parsed("A-1"), parsed("--overdue")) == (("A-1", False), (None, True))
    with pytest.raises(SystemExit):
        parsed()
