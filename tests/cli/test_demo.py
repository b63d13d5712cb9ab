"""`demo` on the in-process bus."""

import asyncio
import json
import socket
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import aiohttp
import pytest
from rich.console import Console

from fxladder.bus.memory import MemoryBus
from fxladder.cli.screen import Screen
from fxladder.desk import load_desk
from fxladder.runtime.clock import SIMULATED_EPOCH_US
from fxladder.simulator.demo import Demo, relaxed
from fxladder.simulator.service import SimulatedMarket
from rig.sums import balances, plain_sum
from tests.market_data import DATA
from tests.services.harness import G10, REFERENCE, World

G2 = REFERENCE / "g2.toml"
FOUR_PAIRS = DATA / "pepperstone-2016-01"
ALL_FOUR = "2016-01-04T19:46:11"


@pytest.fixture
def deals(monkeypatch):
    """Every trade and fill that is put on the bus, as plain JSON."""
    seen, append = [], MemoryBus.append

    def watched(bus, records, *fence):
        topics = ("client-trades", "hedge-reports")
        messages = [json.loads(r.value) for r in records if r.topic.endswith(topics)]
        seen.extend(m for m in messages if m["type"] != "hedge_done")
        append(bus, records, *fence)

    monkeypatch.setattr(MemoryBus, "append", watched)
    return seen


def assert_balances_are_the_plain_sum(result, deals):
    assert result["trades"] == sum(deal["type"] == "trade" for deal in deals) > 0
    assert len({deal["id"] for deal in deals}) == len(deals)
    assert balances(result) == plain_sum(deals)


def tick_file(folder, spoilt=None, pair="EUR/USD"):
    rows = [
        f"{pair},20160104 09:{n // 30:02}:{n % 30 * 2:02}.000,1.085{n % 7}0,1.085{n % 7}2\n"
        for n in range(300)
    ]
    if spoilt:
        rows[spoilt - 1] = "EUR/USD,20160104 09:05:00.000,oops,1.08502\n"
    path = folder / "ticks.csv"
    path.write_text("".join(rows))
    return path


def test_a_seed_gives_the_same_run_and_another_seed_another(fxladder):
    first, again, other = (
        fxladder("demo", "--seconds", 40, "--seed", seed, "--json").json() for seed in (1, 1, 2)
    )
    assert first == again
    assert first["balances"] != other["balances"]


def test_a_seed_gives_the_same_run_with_the_page_which_keeps_the_demos_time(fxladder, monkeypatch):
    command = ("demo", "--desk", G2, "--seconds", 100, "--speed", 0, "--json")
    alone, frames, play = fxladder(*command).json(), [], SimulatedMarket.play

    async def browse(address):
        async with aiohttp.ClientSession(address) as session, session.ws_connect("/frames") as ws:
            while (frame := await ws.receive_json())["stale"] or not frame["trades"]:
                await ws.send_str("next")
            frames.append(frame)

    async def watched(market, *pace):
        await play(market, *pace)
        with ThreadPoolExecutor() as pool:  # Blocks the demo, which must not block its page.
            pool.submit(asyncio.run, asyncio.wait_for(browse(addresses[0]), 30)).result()

    addresses = []
    monkeypatch.setattr(SimulatedMarket, "play", watched)
    monkeypatch.setattr("fxladder.cli.demo._announce", lambda _, address: addresses.append(address))
    assert fxladder(*command, "--port", 0).json() == alone
    [frame] = frames
    assert frame["trades"][0]["pair"] == "EURUSD"
    assert frame["now_us"] == pytest.approx(SIMULATED_EPOCH_US + 100e6, abs=5e6)


def test_the_demo_prints_its_address_and_a_taken_port_gives_a_sentence(fxladder):
    command = ("demo", "--desk", G2, "--seconds", 0, "--port")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert "cannot listen" in fxladder(*command, port).sentence()
    assert f"Dashboard: http://127.0.0.1:{port}\n" in fxladder(*command, port).err


@pytest.mark.parametrize(
    ("desk", "seed", "seconds"),  # Short runs that have a hedge in them.
    [(REFERENCE / "g5.toml", 1, 100), (G10, 0, 160), (REFERENCE / "general.toml", 2, 100)],
    ids=["g5", "g10", "general"],
)
def test_the_balances_are_the_plain_sum_of_the_trades_and_fills_on_the_bus(
    fxladder, deals, desk, seed, seconds
):
    done = fxladder("demo", "--desk", desk, "--seed", seed, "--seconds", seconds, "--json")
    result = done.json()
    assert result["ladders"] > 0
    assert result["hedge_orders"] >= sum(deal["type"] == "hedge_fill" for deal in deals) > 0
    assert_balances_are_the_plain_sum(result, deals)
    assert "warning" not in done.err


def test_the_summary_shows_the_last_ladders_and_the_exact_balances(fxladder):
    command = ("demo", "--desk", G2, "--seconds", 120)
    rows = {row[0]: row[1:] for row in fxladder(*command).rows() if row}
    prices = [float(cell) for cell in rows["EURUSD"][:6]]
    assert prices == sorted(prices)
    for code, balance in fxladder(*command, "--json").json()["balances"].items():
        assert Decimal(rows[code][0].replace(",", "")) == Decimal(balance)


@pytest.mark.parametrize(("width", "height", "pairs"), [(80, 24, 6), (120, 40, 14)])
def test_the_live_screen_fits_its_window_with_every_currency_in_view(width, height, pairs):
    world = World(load_desk(G10))
    demo = Demo(relaxed(world.desk), G10, MemoryBus(), world.clock, 0, None)
    world.run(lambda: demo.run(2, speed=1))
    console = Console(width=width, markup=False, color_system=None)
    with console.capture() as capture:
        console.print(Screen(demo, 2, None).frame(height))
    lines = capture.get().splitlines()
    names = [line.split()[0] for line in lines if line.strip()]
    assert len(lines) < height
    assert "…" not in capture.get()
    assert set(world.desk.currencies) <= set(names)
    assert sum(name in world.desk.pairs for name in names) == pairs
    assert ("8 more pairs" in capture.get()) == (pairs == 6)


def test_no_market_time_gives_no_trades(fxladder):
    result = fxladder("demo", "--desk", G2, "--seconds", 0, "--json").json()
    assert (result["trades"], result["balances"]) == (0, {"USD": "0", "EUR": "0"})


def test_a_tick_file_is_played_to_its_end(fxladder, deals, tmp_path):
    result = fxladder("demo", "--desk", G2, "--rates", tick_file(tmp_path), "--json").json()
    assert result["seconds"] == 598
    assert_balances_are_the_plain_sum(result, deals)
    assert all(1.084 < float(deal["price"]) < 1.087 for deal in deals)


def test_a_bad_row_in_the_middle_is_skipped_and_named_by_its_line(fxladder, tmp_path):
    path = tick_file(tmp_path, spoilt=151)
    result = fxladder("demo", "--desk", G2, "--rates", path, "--json")
    assert f"{path}: skipped 1: a price that is not a number (line 151)" in result.err


def test_files_with_none_of_the_desks_rates_give_a_sentence(fxladder, tmp_path):
    path = tick_file(tmp_path, pair="AUD/USD")
    sentence = fxladder("demo", "--desk", G2, "--rates", path, "--json").sentence()
    assert "AUDUSD" in sentence
    assert "EURUSD" in sentence


@pytest.mark.skipif(
    not FOUR_PAIRS.is_dir(), reason="the four-pair recording is not beside the repo"
)
def test_real_ticks_of_four_pairs_are_quoted_and_dealt_on(fxladder, deals):
    # The files begin hours apart, so pass over the ticks from before the last of them.
    files = sorted(FOUR_PAIRS.glob("*.csv.gz"))
    result = fxladder(
        "demo", "--rates", *files, "--from", ALL_FOUR, "--seconds", 200, "--json"
    ).json()
    assert_balances_are_the_plain_sum(result, deals)
    assert all(Decimal(balance) for balance in result["balances"].values())
