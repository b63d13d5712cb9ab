import asyncio
from contextlib import aclosing

from rig.stack import Stack, now_us, until


async def test_two_books_on_one_broker_share_no_trades_halts_or_fencing(stack, bootstrap, tmp_path):
    (tmp_path / "other").mkdir()
    async with aclosing(Stack(bootstrap, tmp_path / "other")) as other:
        await asyncio.gather(stack.run(), other.run())
        other_term = (await other.position())["term"]

        # With the same id, which must not make one a repeat of the other.
        ours, theirs = await asyncio.gather(
            stack.trade("EURUSD", "sell", 1_000_000, id="first"),
            other.trade("GBPUSD", "buy", 2_000_000, id="first"),
        )
        await asyncio.gather(stack.booked([ours]), other.booked([theirs]))

        halt = {"type": "command", "id": "halt", "action": "halt", "scope": "quoting"}
        await stack.send("control", halt | {"ts_us": now_us()})
        await until(lambda: stack.ladders["EURUSD.tier1"].get("reason") == "halted", "the halt")

        # A new leader fences the old one's transactional id.
        term = (await stack.position())["term"]
        await stack.engine.stop()
        await stack.start("engine")
        await stack.position(lambda position: position["term"] > term)

        later = await other.trade("EURUSD", "buy", 500_000)
        await other.ladder(condition=lambda ladder: ladder.get("last_trade") == later["id"])
        position = await other.booked([theirs, later])
        assert (position["term"], position["halts"]) == (other_term, [])
        assert (await stack.booked([ours]))["halts"]
