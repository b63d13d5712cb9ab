"""What `status` says, and in what order."""

from datetime import date
from pathlib import Path

import pytest
from msgspec.structs import replace

from fxladder.cli.printing import show
from fxladder.cli.status import past_days, report
from fxladder.messages import decode, encode
from fxladder.messages.gateway import DropCopyStatus, GatewayStatus
from fxladder.operations.shell import Shell
from tests.book.harness import BP, DAY, SECOND, M, Rig, around, command, g3, guarded, trade
from tests.strategies import rate_of


@pytest.fixture
def said(capsys):
    def lines(rig, leader="a", *gateway):
        position = replace(rig.book.position(), leader=leader)
        show(*report(rig.desk, Shell(Path("desk.toml")), position, rig.now, *gateway))
        return capsys.readouterr().out.splitlines()

    return lines


def test_a_book_in_trouble_leads_with_each_trouble_and_its_command(said):
    rig = Rig.open(g3({"limits": {"position": 100, "risk": 1, "daily_loss": 0.3}}), {"EUR": 200})
    rig.run(16)
    rig.send(around("EURUSD", rate_of("EURUSD") * (1 - 20 * BP)))
    lines = said(rig)
    titles = [line.partition(":")[0] for line in lines[1:8]]
    assert titles == ["LIMIT", "LIMIT", "LIMIT", "HEDGING", "FLATTENING", "HEDGING", "NO PRICE"]
    assert "`fxladder resume desk.toml`" in lines[1]
    assert f"`fxladder settle desk.toml {next(iter(rig.book.state.orders))}`" in lines[4]
    assert lines[9].startswith("P&L -400,000 USD today (spread +0, inventory -400,000, hedging +0)")
    assert next(line for line in lines if line.startswith("EUR")).split()[-2:] == ["100.0", "200%"]
    assert lines[-1] == "No price in any pair: the daily loss limit"


def test_a_sound_book_says_so_and_one_with_no_leader_does_not(said):
    rig = Rig.open(guarded())
    assert said(rig)[1:3] == ["Nothing is wrong.", ""]
    assert said(rig, leader=None)[1].startswith("NO LEADER")


def test_a_gateways_alarms_warnings_and_silence_are_something_wrong(said):
    rig = Rig.open(guarded())
    sound = GatewayStatus(rig.now, date(2023, 11, 15), {}, "g")
    assert said(rig, "a", sound)[1] == "Nothing is wrong."
    troubled = replace(sound, warnings=["No HKD holidays."], alarms={"clock": "A wrong clock."})
    assert said(rig, "a", troubled)[1:4] == [
        "FIX GATEWAY: A wrong clock.",
        "CALENDAR: No HKD holidays.",
        "",
    ]
    silent = replace(sound, ts_us=rig.now - 60 * SECOND)
    assert said(rig, "a", silent)[1].startswith("FIX GATEWAY: Gateway g has gone silent.")


def test_each_drop_copy_has_a_line(said):
    rig = Rig.open(guarded())
    copies = {"prime": DropCopyStatus(logged_on=True, waited_s=0, unconfirmed=0, unread_offsets=0)}
    gateway = GatewayStatus(rig.now, date(2023, 11, 15), {}, "g", drop_copies=copies)
    assert said(rig, "a", gateway)[-1].startswith("Drop copy prime")


def test_it_names_the_pairs_without_a_price_and_why(said):
    rig = Rig.open()
    rig.send(around("EURUSD"), after=31 * SECOND)
    lines = said(rig)
    assert (lines[1], lines[-1]) == (
        "NO PRICE: in 2 of the pairs; see below.",
        "No price in GBPUSD, EURGBP: a rate is stale",
    )


def test_a_name_cannot_forge_a_line_or_steer_the_terminal(said):
    rig = Rig.open()
    rig.send(command("h", "halt", by="x\nNothing is wrong.\x1b[2J"))
    assert r"(x\nNothing is wrong.\x1b[2J, at 2023-11-14 22:13:20 UTC)" in said(rig)[1]


def test_past_days_are_one_row_each(capsys):
    rig = Rig.open()
    rig.send(trade("t", "sell", 5 * M, "1.0999"))
    days = [decode("events", encode(rig.send(after=DAY).statements[0])) for _ in range(2)]
    show(past_days(rig.desk, days))
    assert [line.split() for line in capsys.readouterr().out.splitlines()[2:]] == [
        ["Wed", "2023-11-15", "+500", "+500", "+0", "+0", "1", "5.5", "0", "0.0", "+0"],
        ["Thu", "2023-11-16", "+0", "+0", "+0", "+0", "0", "0.0", "0", "0.0", "+0"],
    ]
