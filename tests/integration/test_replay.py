"""Recording a real book, and playing files onto one."""

import json

from rig.sums import balances, plain_sum


async def test_a_recording_with_a_crash_in_it_replays_to_the_bytes_that_were_sent(stack, tmp_path):
    stack.edit_desk("eta_bp = 1e-05", "eta_bp = 1e-08")
    await stack.run()
    stack.background(stack.fill_orders())

    async def trade_and_hedge():
        before = (await stack.position())["counts"].get("fills", 0)
        await stack.trade("EURUSD", "sell", 30_000_000)
        return await stack.position(lambda position: position["counts"].get("fills", 0) > before)

    first = await trade_and_hedge()
    await stack.trade("GBPUSD", "buy", 9_000_000)  # Most likely in no commit of this term.
    await stack.engine.kill()
    second = await stack.start("engine")
    await stack.ladder(condition=lambda ladder: ladder["term"] > first["term"])
    await trade_and_hedge()
    assert await second.stop() == 0

    recording, out = tmp_path / "day.jsonl.gz", tmp_path / "out.jsonl"
    assert (await stack.command("record", str(recording)))[0] == 0
    flags = ("--verify", "--json", "--out", str(out), "--bootstrap=")
    code, printed, err = await stack.command("replay", str(recording), *flags)
    assert code == 0, err

    replayed, positions = out.read_bytes().splitlines(), await stack.messages("positions")
    orders = [record.value for record in await stack.records("hedge-orders")]
    assert orders == [line for line in replayed if b'"hedge_order"' in line]
    last_commit_us = {position["term"]: position["ts_us"] for position in positions}
    ladders = {record.value: json.loads(record.value) for record in await stack.records("quotes")}
    committed = {v for v, sent in ladders.items() if sent["ts_us"] < last_commit_us[sent["term"]]}
    assert len({ladders[value]["term"] for value in committed}) >= 2
    assert committed <= set(replayed)
    assert json.loads(printed)["balances"] == positions[-1]["balances"]


async def test_files_are_played_onto_a_book_as_of_now_but_not_twice_unless_forced(stack, tmp_path):
    rate = {"type": "rate", "pair": "EURUSD", "bid": 1.1, "ask": 1.10002, "ts_us": 10**15}
    trade = stack.trade_message("EURUSD", "buy", 1000, ts_us=10**15 + 3600 * 10**6)
    file = tmp_path / "day.jsonl"
    file.write_text(f"{json.dumps(trade)}\n{json.dumps(rate)}\n")
    await stack.connect(simulation=True)
    for name in ("engine", "solver"):
        await stack.start(name)
    await stack.position(lambda position: position["coefficients"])

    code, out, err = await stack.command("replay", str(file), "--speed", "36000", "--json")
    assert (code, json.loads(out)["events"]) == (0, 2), err
    await stack.ladder(condition=lambda ladder: ladder.get("last_trade") == trade["id"])
    code, _, err = await stack.command("replay", str(file), "--speed", "0")
    assert (code, "already holds trades" in err) == (2, True)
    assert (await stack.command("replay", str(file), "--speed", "0", "--force"))[0] == 0
    position = await stack.position(lambda position: position["counts"].get("repeats"))
    assert balances(position) == plain_sum([trade])
