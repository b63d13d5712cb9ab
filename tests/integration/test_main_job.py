"""Rates and trades go into Kafka; ladders and hedge orders come out."""

import base64
import json
import signal

import pytest
from aiokafka.admin import NewTopic

import fxladder
from fxladder.messages import Record
from rig.stack import until
from rig.sums import balances, plain_sum
from tests.journals import read_entries, replay


@pytest.fixture
async def running(stack):
    stack.edit_desk("eta_bp = 1e-05", "eta_bp = 1e-08")  # Hedge in seconds, not minutes.
    await stack.run()
    return stack


def centre(ladder):
    return sum(ladder["bid"]) + sum(ladder["ask"])


async def test_a_trade_skews_its_own_pair_and_the_correlated_ones(running):
    before = {key: await running.ladder(key) for key in ("EURUSD.tier1", "GBPUSD.tier1")}
    trade = await running.trade("EURUSD", "sell", 6_000_000)
    for key, flat in before.items():
        long = await running.ladder(key, lambda ladder: ladder.get("last_trade") == trade["id"])
        assert centre(long) < centre(flat)
    assert not running.seen["hedge-orders"]


async def test_a_large_trade_is_hedged_to_within_a_clip_of_the_zone(running):
    running.background(running.fill_orders())
    trade = await running.trade("EURUSD", "sell", 40_000_000)
    desk = fxladder.load_desk(running.desk)
    solution, clip = fxladder.solve(desk), 1.083

    def hedges_eur(inventory, less):
        moved = inventory | {"EUR": inventory["EUR"] - less}
        return fxladder.quote(desk, moved, solution).hedge_rates["EURUSD"] < 0

    position = await running.position(
        lambda p: (
            p["last_trade"] and not p["orders_in_flight"] and not hedges_eur(p["inventory"], clip)
        )
    )
    assert hedges_eur(position["inventory"], -0.2), "it went on into the zone"
    assert balances(position) == plain_sum([trade, *await running.messages("hedge-reports")])


async def test_a_changed_desk_file_changes_the_ladders_without_a_restart(running):
    before = await running.ladder()
    running.edit_desk("risk_aversion = 20.0", "risk_aversion = oops")
    await running.solver.logs("desk_refused")
    running.edit_desk("risk_aversion = oops", "risk_aversion = 2000.0")
    after = await running.ladder(condition=lambda ladder: ladder["ask"][-1] > before["ask"][-1])
    assert after["bid"][-1] < before["bid"][-1]
    assert after["term"] == before["term"]


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL], ids=repr)
async def test_a_restarted_engine_has_the_same_balances_and_remembers_the_ids(running, stop):
    trades = [await running.trade("EURGBP", "buy", "1234567.89")]
    before = await running.booked(trades)
    assert await running.solver.stop() == 0
    running.engine.process.send_signal(stop)
    if stop == signal.SIGKILL:
        await running.engine.exits()
    else:
        assert await running.engine.exits() == 0
        await until(
            lambda: all(ladder.get("reason") == "shutdown" for ladder in running.ladders.values()),
            "every ladder to be withdrawn",
        )

    await running.start("engine")
    after = await running.position(lambda position: position["term"] > before["term"])
    assert after["balances"] == before["balances"]
    await running.send("client-trades", trades[0])
    trades.append(await running.trade("GBPUSD", "sell", 500_000))
    assert (await running.booked(trades))["counts"]["repeats"] == 1
    await running.ladder(condition=lambda ladder: ladder["term"] == after["term"])


async def test_bad_input_becomes_dead_letters_without_flooding_the_log(running):
    good = running.trade_message("EURUSD", "buy", 1000)
    bad = [
        b"not JSON",
        b"",
        None,
        b"x" * 950_000,
        json.dumps(good | {"amount": float("nan")}).encode(),
        *(good | change for change in ({"amount": []}, {"price": "0"}, {"pair": "EURXXX"})),
        *(good | {"amount": amount} for amount in ("1e999999999", "1e15", "1e-999")),
    ]
    for record in bad:
        await running.send("client-trades", record)
    for _ in range(500):
        await running.send("market-rates", b"{")
    await running.send("client-trades", good)

    assert (await running.booked([good]))["in_doubt"]
    letters = running.seen["dead-letters"]
    await until(lambda: len(letters) == len(bad) + 500, "the dead letters")
    assert (letters[0]["offset"], letters[0]["reason"]) == (0, "not_json")
    assert base64.b64decode(letters[0]["record_base64"]) == b"not JSON"
    assert len(running.engine.log("dead_letter")) < 50


async def test_the_journal_replays_to_the_very_bytes_that_were_published(running):
    running.background(running.fill_orders())
    await running.trade("EURUSD", "sell", 20_000_000)
    await running.position(lambda position: position["counts"].get("fills", 0) >= 2)
    assert await running.engine.stop() == 0

    journal = [
        Record(r.topic, 0, r.offset, r.key, r.value) for r in await running.records("journal")
    ]
    replayed = [record.value for record in replay(read_entries(journal))]
    orders = [record.value for record in await running.records("hedge-orders")]
    assert orders == [value for value in replayed if b'"hedge_order"' in value]
    assert {record.value for record in await running.records("quotes")} <= set(replayed)


async def test_the_market_deals_on_the_ladders_and_answers_every_order(stack):
    await stack.connect(simulation=True)
    services = [await stack.start(name) for name in ("engine", "solver")]
    market = await stack.start("market", "--speed", "100")
    await stack.ladder()
    await stack.trade("EURUSD", "sell", 300_000_000)
    await stack.position(lambda p: p["counts"].get("trades", 0) > 5 and p["counts"].get("fills"))
    assert [await service.stop() for service in services] == [0, 0]

    orders = [order["id"] for order in await stack.messages("hedge-orders")]
    while True:
        reports = await stack.messages("hedge-reports")
        if len(done := [r["order"] for r in reports if r["type"] == "hedge_done"]) >= len(orders):
            break
    assert sorted(done) == sorted(orders)
    assert await market.stop() == 0
    shown = {price for ladder in stack.seen["quotes"] for price in ladder["bid"] + ladder["ask"]}
    dealt = {float(t["price"]) for t in await stack.messages("client-trades") if "client" in t}
    assert dealt <= shown


async def test_the_demo_runs_on_a_real_broker(stack):
    flags = ("--seconds", "300", "--speed", "100", "--json")
    code, out, err = await stack.command("demo", *flags, desk_flag=["--desk"])
    assert code == 0, err
    await stack.connect()
    result = json.loads(out)
    assert result["ladders"] > 100
    assert result["trades"] == len(await stack.messages("client-trades")) > 0


async def test_topics_can_be_run_again_and_refuses_one_that_is_wrongly_set(stack):
    async with stack.admin() as admin:
        await admin.create_topics([NewTopic(f"{stack.book}.uncompacted", 1, 1)])
    for state in ("created", "checked"):
        _, out, _ = await stack.command("topics", "--json")
        assert set(json.loads(out).values()) == {state}
    stack.edit_desk("[currencies]", f'[topics]\nstate = "{stack.book}.uncompacted"\n[currencies]')
    code, _, err = await stack.command("topics")
    assert (code, err.partition(" has ")[2]) == (2, "cleanup.policy=delete, but needs compact\n")
