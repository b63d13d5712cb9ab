"""Each of the trader's controls holds through a kill -9, and replays to the same bytes."""

import json
import os
import pwd
import socket
from datetime import UTC, datetime, timedelta

from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from rig.stack import until


async def give(stack, *words):
    code, out, err = await stack.command(*words, "--by", "night desk")
    assert code == 0, err
    return out


async def crash(stack):
    """Kill the leader, and wait until a new engine has sent every ladder."""
    term = (await stack.position())["term"]
    await stack.engine.kill()
    stack.engine = await stack.start("engine")
    await stack.position(lambda p: p["term"] > term and not p.get("withdrawn_for"))
    await until(lambda: all(x["term"] > term for x in stack.ladders.values()), "new ladders")


async def status(stack, *flags):
    code, out, err = await stack.command("status", *flags)
    assert code == 0, err
    return out


async def assert_replays(stack):
    assert await stack.engine.stop() == 0
    recording, out = stack.directory / "day.jsonl", stack.directory / "out.jsonl"
    assert (await stack.command("record", str(recording)))[0] == 0
    flags = ("--verify", "--out", str(out), "--bootstrap=")
    code, _, err = await stack.command("replay", str(recording), *flags)
    assert code == 0, err
    sent = {record.value for record in await stack.records("events", "hedge-orders")}
    assert sent <= set(out.read_bytes().splitlines())


def reasons(stack):
    return {ladder["pair"]: ladder.get("reason") for ladder in stack.ladders.values()}


async def test_a_halt_of_a_currency(stack):
    await stack.run()
    assert "Quoting and hedging are halted in GBP." in await give(
        stack, "halt", "--currency", "gbp"
    )
    await crash(stack)
    assert (await stack.engine.logs("prices_lost"))["pairs"] == ["GBPUSD", "EURGBP"]
    assert reasons(stack) == {"EURUSD": None, "GBPUSD": "halted", "EURGBP": "halted"}
    said = await status(stack)
    assert "HALTED: Quoting and hedging are halted in GBP (night desk via " in said
    assert f"`fxladder resume {stack.desk} --currency GBP --bootstrap " in said
    assert "No price in GBPUSD, EURGBP: quoting is halted" in said
    assert "not_halted" in (await stack.command("resume"))[2]
    await give(stack, "resume", "--currency", "GBP")
    await stack.ladder("EURGBP.tier1")
    assert (await stack.engine.logs("prices_back"))["pairs"] == ["GBPUSD", "EURGBP"]
    actions = [m["action"] for m in await stack.messages("control") if m.get("currency")]
    assert actions == ["halt", "resume"]
    await assert_replays(stack)


async def test_a_widening(stack):
    await stack.run()
    usual = await stack.ladder()
    await give(stack, "widen", "3", "--pair", "EURUSD", "--tier", "tier1", "--seconds", "3600")
    await crash(stack)
    wide = await stack.ladder()
    ticks = [round((x["ask"][-1] - x["bid"][-1]) * 1e5) for x in (usual, wide)]
    assert (ticks[1], wide["widened"]) == (3 * ticks[0], "trader")
    assert "WIDENED: Spreads in EURUSD for tier1 are 3 times as wide until" in await status(stack)
    explained = (await stack.command("explain", "EURUSD"))[1]
    assert "widened_by_trader" in explained
    assert (
        f"(night desk via {pwd.getpwuid(os.getuid()).pw_name}@{socket.gethostname()}, at"
        in explained
    )
    await give(stack, "widen", "1", "--pair", "EURUSD", "--tier", "tier1")
    await stack.ladder(condition=lambda ladder: ladder["bid"] == usual["bid"])
    await assert_replays(stack)


async def test_a_flatten(stack):
    await stack.run()
    await stack.booked([await stack.trade("EURUSD", "sell", 5_300_000)])
    await give(stack, "flatten")
    await until(lambda: stack.seen["hedge-orders"], "an order")
    await crash(stack)
    assert "FLATTENING: The book is being flattened (night desk" in await status(stack)
    stack.background(stack.fill_orders())
    await until(lambda: stack.seen["events"][-1].get("reason") == "flatten_done", "its end")
    assert [order["amount"] for order in stack.seen["hedge-orders"]] == ["5000000"]
    await stack.position(lambda position: position["balances"]["EUR"] == "300000")
    await assert_replays(stack)


async def test_limits_that_are_sent(stack):
    await stack.run()
    as_it_was = stack.desk.read_text()
    stack.edit_desk("[currencies]", "[limits]\nposition = 7\n[currencies]")
    for service in (stack.solver, stack.engine):
        warning = await service.logs("edit_not_in_force")
        assert (warning["reason"], warning["keys"]) == ("limits", ["limits.position"])
    assert f"run `fxladder limits {stack.desk} --bootstrap " in await status(stack)
    assert len((await stack.ladder())["bid"]) == 5

    assert "EUR goes from 156.25 to 7" in await give(stack, "limits")
    await stack.solver.stop()
    stack.desk.write_text(as_it_was)  # As on a standby that has not had the new file.
    await crash(stack)
    assert len((await stack.ladder())["bid"]) == 1  # The default risk limit follows.
    assert "LIMITS: The limits are those that were sent" in await status(stack)
    await assert_replays(stack)


async def test_settling_all_that_is_overdue(stack):
    patience = "[hedging]\norder_lifetime_s = 0.1\nanswer_within_s = 0.1\n"
    stack.edit_desk("[currencies]", f"{patience}[currencies]")
    stack.edit_desk("eta_bp = 1e-05", "eta_bp = 1e-08")
    await stack.run()
    await stack.trade("EURUSD", "sell", 60_000_000)
    await until(lambda: len(stack.seen["hedge-orders"]) > 1, "orders")
    await stack.halt_hedging()
    await stack.position(lambda p: len(p.get("tripped", [])) >= p["orders_in_flight"] > 1)
    assert f"`fxladder settle {stack.desk} " in await status(stack)
    assert "(0 left in flight)" in await give(stack, "settle", "--overdue")
    await crash(stack)
    assert (await stack.position())["orders_in_flight"] == 0
    await assert_replays(stack)


async def test_a_window_of_the_schedule(stack):
    start, end = (datetime.now(UTC) + timedelta(hours=hours) for hours in (-1, 1))
    window = f'timezone = "UTC"\nstart = "{start:%H:%M}"\nend = "{end:%H:%M}"\nwithdraw = true'
    table = f'[schedule.windows.news]\n{window}\ncurrencies = ["USD"]\n'
    stack.edit_desk("[currencies]", f"{table}[currencies]")
    await stack.run()
    await crash(stack)
    assert reasons(stack) == {"EURUSD": "schedule", "GBPUSD": "schedule", "EURGBP": None}
    assert "SCHEDULE: In force: news." in await status(stack)
    await assert_replays(stack)


async def test_status_reads_the_state_once_the_positions_have_aged_out(stack):
    await stack.run()
    await stack.booked([await stack.trade("EURUSD", "sell", 1_000_000)])
    await give(stack, "halt")
    assert await stack.engine.stop() == 0
    async with stack.admin() as admin:
        partition = TopicPartition(stack.topic("positions"), 0)
        await admin.delete_records({partition: RecordsToDelete(before_offset=-1)})
    assert not await stack.records("positions")
    position = json.loads(await status(stack, "--json"))
    assert (position["balances"]["EUR"], position["halts"]) == ("1000000", ["all"])
    assert "NO LEADER" in await status(stack)
