"""A day that Kafka has deleted, and that the book has forgotten, from the archive."""

import json
from datetime import UTC, datetime

from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from fxladder.cli.running import kafka
from fxladder.desk import load_desk
from fxladder.desk.trading_day import roll_us, trading_day
from fxladder.services.engine import EngineService
from rig.stack import now_us, until
from rig.sums import balances, plain_sum
from tests.services.harness import DAY, running

COLUMNS = ("id", "ts_us", "pair", "client_side", "amount", "price")


async def test_a_deleted_day_is_reconciled_and_replayed_from_the_archive(stack):
    folder, blotter = stack.directory / "archive", stack.directory / "blotter.csv"
    day = trading_day(now_us() - 10 * DAY)
    ago_us = now_us() - (roll_us(day) - DAY // 2)
    await stack.connect(ladders=False)
    archive = await stack.start("archive", folder)

    bus = kafka(stack.bootstrap, desk := load_desk(stack.desk))
    async with running(EngineService(desk, bus, lambda: now_us() - ago_us, "long ago").run()):
        then = [
            await stack.trade("EURUSD", "sell", 1000 * n, id=f"T{n}", ts_us=now_us() - ago_us)
            for n in (1, 2, 3)
        ]
        await stack.booked(then)
    await bus.close()
    await archive.logs("beginning")
    await archive.kill()
    archive = await stack.start("archive", folder)
    engine = await stack.start("engine")
    today = await stack.trade("GBPUSD", "buy", 500)
    await stack.booked([*then, today])
    recording = folder / f"{day}.jsonl.gz"
    await until(recording.exists, "the recording")
    assert (await archive.stop(), await engine.stop(), archive.noise()) == (0, 0, [])

    term = str(stack.seen["positions"][-1]["term"]).encode()
    first = next(r for r in await stack.records("journal") if r.key.startswith(term))
    async with stack.admin() as admin:
        await admin.delete_records({TopicPartition(first.topic, 0): RecordsToDelete(first.offset)})
    ended = datetime.fromtimestamp(roll_us(day) / 1e6, UTC).isoformat()
    code, _, err = await stack.command("record", stack.directory / "gone.jsonl", "--to", ended)
    assert (code, "holds nothing for that time" in err) == (2, True)
    assert await stack.command("archive", folder, "--once") == (0, "", "")  # It has lost nothing.

    rows = [COLUMNS, *([str(deal[name]) for name in COLUMNS] for deal in then)]
    blotter.write_text("\n".join(map(",".join, rows)))
    code, _, err = await stack.command("reconcile", blotter)
    assert (code, "remembers deals only since" in err) == (2, True)
    code, out, err = await stack.command("reconcile", blotter, "--archive", folder)
    assert (code, out.startswith("All agrees")) == (0, True), out + err
    blotter.write_text(blotter.read_text().replace(",2000,", ",2001,"))
    flags = "--archive", folder, "--bootstrap=", "--json"
    code, out, err = await stack.command("reconcile", blotter, *flags)
    assert (code, [each["id"] for each in json.loads(out)["different"]]) == (1, ["T2"]), err

    code, out, err = await stack.command("replay", recording, "--verify", "--json", "--bootstrap=")
    assert code == 0, err
    replayed = json.loads(out)
    assert (replayed["exact"], replayed["trades"]) == (True, 3)
    assert balances(replayed) == plain_sum(then)
