"""The commands that `status` gives, pasted into a shell and so given to the book."""

import re
import subprocess
from unittest.mock import AsyncMock

import pytest
from msgspec.structs import replace

from fxladder.messages import decode, encode
from tests.book.harness import (
    BP,
    KRONE,
    SECOND,
    M,
    Rig,
    around,
    coefficients,
    command,
    guarded,
    holding,
    trade,
)
from tests.strategies import rate_of

LIMITED = {"limits": {"position": 100, "risk": 0.5, "daily_loss": 0.3}}
PATH = "anna's desks/g 3.toml"


@pytest.fixture
def terminal(fxladder, monkeypatch):
    """The real command line, with a rig's book in place of Kafka and the engine."""

    class Terminal:
        def __init__(self, rig, desk=None, leader="a"):
            async def position(*_):
                return replace(rig.book.position(), leader=leader)

            async def ask(_desk, _bus, message, _wait_s):
                return decode("events", encode(rig.send(("control", encode(message))).answers[0]))

            def load_desk(path):
                assert str(path) == PATH
                return desk or rig.desk

            def kafka(bootstrap, _desk):
                assert bootstrap == "broker"
                return AsyncMock()

            for name, value in {
                "operations.status.standing_position": position,
                "operations.operator.ask": ask,
                "cli.operator.load_desk": load_desk,
                "cli.running.load_desk": load_desk,
                "cli.operator.kafka": kafka,
                "cli.running.kafka": kafka,
                "cli.status.wall_clock": lambda: rig.now,
            }.items():
                monkeypatch.setattr(f"fxladder.{name}", value)

        def status(self):
            result = fxladder("status", PATH, "--bootstrap", "broker")
            assert result.code == 0, result.err
            return result.out

        def commands(self, words=""):
            """Those on the lines of `status` that have these words."""
            lines = "\n".join(line for line in self.status().splitlines() if words in line)
            return re.findall(r"`(fxladder .*?)`(?=[. ,]|$)", lines, re.MULTILINE)

        def paste(self, line):
            script = f'fxladder() {{ printf "%s\\0" "$@"; }}; {line}'
            words = subprocess.run(["bash", "-c", script], capture_output=True, check=True).stdout
            result = fxladder(*words.decode().split("\0")[:-1])
            assert result.code == 0, f"{line}: {result.err}"

    return Terminal


def in_trouble(*halts, shock=False):
    """Over its limits, past its loss limit, and with unanswered orders."""
    rig = Rig.open(guarded(LIMITED), {"EUR": 200})
    rig.run(16)
    for _ in range(10 if shock else 1):
        pound = [around("GBPUSD", rate_of("GBPUSD") * 0.8)] * shock
        rig.send(around("EURUSD", rate_of("EURUSD") * (1 - 20 * BP)), *pound, after=SECOND)
    rig.send(*(command(f"h{n}", "halt", **halt) for n, halt in enumerate(halts)))
    assert ("loss_limit" in rig.book.halts, "market_shock:GBPUSD" in rig.book.halts) == (1, shock)
    return rig


@pytest.mark.parametrize("shock", [False, True])
@pytest.mark.parametrize(
    "halts",
    [
        [],
        [{}],
        [{"scope": "hedging"}],
        [{"scope": "hedging", "currency": "GBP"}, {"scope": "quoting"}],
        [{"pair": "EURUSD"}, {"currency": "GBP"}],
    ],
    ids=str,
)
def test_the_book_takes_every_command_that_status_gives(terminal, halts, shock):
    lines = set(terminal(in_trouble(*halts, shock=shock)).commands())
    assert len(lines) >= 2
    for line in lines:
        terminal(in_trouble(*halts, shock=shock)).paste(line)


def test_the_loss_gives_one_step_at_a_time_and_then_says_where_the_next_halt_comes(terminal):
    rig = in_trouble({}, {"scope": "hedging"}, shock=True)
    screen = terminal(rig)
    for words, halt in [
        ("First end the trader's halt", "all"),
        ("First check the shock", "market_shock:GBPUSD"),
        ("First, as hedging is halted", "hedging"),
        ("To quote again, until the P&L reaches -700,000", "loss_limit"),
    ]:
        assert f"Check that the loss is real. {words}" in screen.status()
        before, [line] = set(rig.book.halts), screen.commands("the loss is real")
        screen.paste(line)
        assert before - set(rig.book.halts) == {halt}
    assert "Quoting halts again when today's P&L reaches -700,000 USD" in screen.status()
    for fall_bp, halts in [(34.9, []), (35.1, ["loss_limit"])]:
        rig.send(around("EURUSD", rate_of("EURUSD") * (1 - fall_bp * BP)), after=SECOND)
        assert rig.book.halts == halts


@pytest.mark.parametrize("its_id", ["t 1", "-x", "--json", "it's $(id) `id`!", "a\nb\x1bé", "=ls"])
def test_a_deal_in_question_is_confirmed_by_its_own_id_whatever_that_holds(terminal, its_id):
    rig = Rig.open(guarded())
    rig.send(trade(its_id, "sell", M, "11"), ("client-trades", b"{"))
    screen = terminal(rig)
    assert "`fxladder clear-doubt" in screen.status()
    screen.paste(screen.commands("IN QUESTION")[-1])
    assert "in_question" not in rig.position
    screen.paste(*screen.commands("IN DOUBT"))
    assert not rig.position["in_doubt"]


def test_a_fast_market_and_a_jump_of_the_coefficients_each_have_a_command(terminal):
    rig = Rig.open(guarded())
    rig.send(coefficients(rig.desk, "far", 5))
    for _ in range(12):
        rig.send(around("GBPUSD", rate_of("GBPUSD") * 0.99), around("EURUSD"), after=SECOND)
    screen = terminal(rig)
    lines = set(screen.commands())
    assert len(lines) == 2
    for line in lines:
        screen.paste(line)
    assert rig.book.halts == ["quoting:GBP"]
    assert screen.commands("MARKET") == screen.commands("SOLVER") == []


def test_with_no_leader_the_only_command_starts_one(terminal):
    commands = terminal(in_trouble(), leader=None).commands()
    assert [line.split()[1] for line in commands] == ["engine"]


def test_adding_a_currency_shows_at_each_step_until_all_have_the_new_file(terminal):
    old, new = guarded(), guarded(KRONE)
    rig = Rig.open(old)
    rig.send(coefficients(new, "with NOK"))
    rig = rig.restarted()
    rig.send(*rig.rates())
    assert "set is for a desk with other currencies, and waits" in terminal(rig, old).status()
    rig.desk = new
    rig = rig.restarted()
    rig.send(*rig.rates())
    assert "is not the engine's desk file" in terminal(rig, old).status()
    assert "Nothing is wrong" in terminal(rig, new).status()


def test_a_balance_that_the_engines_desk_has_dropped_is_a_trouble(terminal):
    rig = Rig.open(guarded(KRONE))
    rig.send(holding({"NOK": 5}))
    rig.desk = guarded()
    rig = rig.restarted()
    rig.send(coefficients(rig.desk), *rig.rates())
    assert "STRANDED: NOK +" in terminal(rig).status()
