"""A recording stands alone: it replays to the live bytes, and answers what-if for another desk."""

import gzip
import io
import json
import signal
from pathlib import Path

import pytest

from fxladder.bus import Outgoing
from fxladder.cli import main
from fxladder.errors import UserError
from fxladder.lab.replay.recording import record
from fxladder.lab.replay.streams import Streams
from fxladder.messages import Bust, Rate
from fxladder.services.engine import EngineService
from fxladder.tapes import Hints
from rig.books import EPOCH_US
from tests.services.harness import REFERENCE, SECOND, World, running, with_settings
from tests.services.story import DESK, begin, trade

OUTPUTS = ("quotes", "hedge-orders", "events", "dead-letters")
SETTINGS = "\n[engine]\ncommit_ms = 1000\nlease_ms = 9000\nsnapshot_s = 10\n"
SAMPLE = Path(__file__).with_name("recording-v1.jsonl")


@pytest.fixture(scope="module")
def live():
    """Two terms, recorded whole and from 22 s to 32 s."""
    world = World(with_settings(DESK, engine={"snapshot_s": 10}))

    async def recorded(from_s, to_s):
        file = io.BytesIO()
        await record(world.desk, world.bus, file, *(EPOCH_US + s * SECOND for s in (from_s, to_s)))
        return file.getvalue()

    async def story():
        async with running(EngineService(world.desk, world.bus, world.clock, "first").run()):
            await begin(world)
            world.bus.append([Outgoing(DESK.topic("market-rates"), None, b"\xff not text")])
            await world.passes(24)
            world.send("market-rates", Rate("EURUSD", 1.26, 1.26002, world.clock()))
            world.send("client-trades", Bust("b2", "t2", EPOCH_US))
            await world.passes(10)
        async with running(EngineService(world.desk, world.bus, world.clock, "second").run()):
            world.send("client-trades", trade("t3", "buy", "5", "1.26"))
            await world.passes(5)
        with pytest.raises(UserError, match="holds nothing for that time"):
            await recorded(1000, 2000)
        output = [r.value for channel in OUTPUTS for r in await world.records(channel)]
        return {"whole": await recorded(0, 999), "part": await recorded(22, 32), "output": output}

    return world.run(story)


@pytest.fixture
def replay(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(content, *flags, risk_aversion=20.0, settings=SETTINGS):
        desk, file, out = tmp_path / "desk.toml", tmp_path / "day.jsonl", tmp_path / "out.jsonl"
        text = (REFERENCE / "g2.toml").read_text() + settings
        desk.write_text(text.replace("aversion = 20.0", f"aversion = {risk_aversion}"))
        file.write_bytes(content)
        code = main(["replay", str(desk), str(file), "--json", "--out", str(out), *flags])
        printed = capsys.readouterr()
        if code:
            return printed.err
        return json.loads(printed.out) | {"out": out.read_bytes().splitlines()}

    return run


@pytest.mark.parametrize(
    "saved",
    [bytes, gzip.compress, lambda text: b"\xef\xbb\xbf" + text.replace(b"\n", b"\r\n\r\n")],
    ids=["plain", "gzipped", "by Notepad"],
)
def test_a_whole_recording_replays_to_the_live_bytes_across_terms(live, replay, saved):
    result = replay(saved(live["whole"]))
    assert sorted(result["out"]) == sorted(live["output"])
    assert (result["exact"], result["trades"], result["rejected"]) == (True, 3, 1)
    assert result["balances"] == {"USD": "-49999993.7", "EUR": "39999995"}


def test_a_part_starts_at_the_snapshot_before_it_and_knows_older_trades(live, replay):
    result = replay(live["part"], "--verify")
    assert set(result["out"]) < set(live["output"])
    times_s = [(json.loads(line)["ts_us"] - EPOCH_US) / SECOND for line in result["out"]]
    assert 12 < min(times_s) < 23  # The first ladder due after a snapshot at 21 s.
    assert 30 < max(times_s) < 33
    assert result["balances"] == {"USD": "-50000000", "EUR": "40000000"}


def test_verify_fails_on_a_recording_that_was_edited(live, replay):
    edited = live["whole"].replace(b"40000000", b"30000000", 1)
    assert "entries gave other output, the first being entry 1 of" in replay(edited, "--verify")
    assert not replay(edited)["exact"]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda lines: lines[:-1], "has been cut"),
        (lambda lines: lines[:3] + lines[4:], "has lost lines"),
        (lambda lines: [*lines[:3], lines[3][:40]], "line 4: the recording is damaged"),
        (lambda lines: [lines[0].replace(b":1,", b":2,"), *lines[1:]], "a newer release"),
    ],
)
def test_a_damaged_recording_is_refused_with_the_cause(live, replay, damage, cause):
    assert cause in replay(b"\n".join(damage(live["whole"].splitlines())))


def test_damage_deep_in_a_gzipped_recording_is_refused(live, replay):
    whole = gzip.compress(live["whole"] + b"\n" * 200_000)
    assert "damaged" in replay(whole + gzip.compress(b"")[:10] + b"\xff" * 20)


def test_another_desk_answers_what_if_from_the_recorded_balances(live, replay):
    result = replay(live["part"], risk_aversion=200.0)
    first = next(m for m in map(json.loads, result["out"]) if m.get("bid"))
    assert not result["exact"]
    assert first["bid"][0] < min(json.loads(m)["bid"][0] for m in live["output"] if b'"mid"' in m)


def test_a_recording_of_format_1_opens_whole(replay):
    result = replay(SAMPLE.read_bytes(), settings=SETTINGS.replace("snapshot_s = 10", ""))
    assert (result["events"], result["trades"]) == (7, 2)
    assert result["balances"] == {"USD": "-47499599.987498", "EUR": "37999999.99"}


def test_only_the_earliest_of_two_recordings_gives_opening_balances(live, tmp_path):
    paths = [tmp_path / name for name in ("part", "whole")]
    for path in paths:
        path.write_bytes(live[path.name])

    def adjustments(*paths):
        messages = [message for _, message in Streams(paths, Hints()).outside_world()]
        return [message for message in messages if getattr(message, "action", "") == "adjust"]

    assert (len(adjustments(paths[0])), len(adjustments(*paths))) == (1, 0)
