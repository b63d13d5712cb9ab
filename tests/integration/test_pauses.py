"""SIGSTOP on a real broker: what Kafka answered before a pause is no proof of the present."""

import asyncio
from contextlib import closing

from rig.fix_client import FixClient, order_fields
from rig.gateway import port_of, start_gateway, write_clients
from rig.stack import DEADLINE_S, now_us, until

PAUSES_S = (0.15, 0.6, 0.15, 0.6)


async def until_it_fills(client):
    for _ in range(20 * DEADLINE_S):
        if (await client.order("buy", 1000, 2))[150] == "F":
            return
        await asyncio.sleep(0.05)
    raise AssertionError("the gateway does not deal")


async def test_a_paused_gateway_fills_no_order_once_the_book_is_halted(stack):
    stack.edit_desk("[currencies]", "[engine]\nlease_ms = 600_000\n[currencies]")
    write_clients(stack)
    gateway = await start_gateway(stack)
    await stack.run()

    async def command(action, number):
        message = {"type": "command", "id": f"{action}{number}", "action": action}
        await stack.send("control", message | {"scope": "quoting", "ts_us": now_us()})

    with closing(FixClient("ACME")) as client:
        await client.log_on(await port_of(gateway))
        outcomes = []
        for number, pause_s in enumerate(PAUSES_S):
            await stack.ladder()
            await until_it_fills(client)
            with gateway.paused():
                await asyncio.sleep(pause_s)
                await command("halt", number)
                await until(lambda: not stack.ladders["EURUSD.tier1"]["ask"], "the halt")
                for _ in range(3):
                    client.send("D", order_fields("buy", 1000, 2))
            outcomes += [(await client.receive("8"))[150] for _ in range(3)]
            await command("resume", number)
    assert outcomes.count("F") == 0


async def test_a_paused_engine_sends_no_hedge_once_hedging_is_halted(stack):
    settings = "[engine]\nlease_ms = 600_000\n[hedging]\nclip = 0.02\norders_in_flight = 1000\n"
    stack.edit_desk("[currencies]", f"{settings}[currencies]")
    await stack.run()
    await stack.trade("EURUSD", "sell", 40_000_000)
    await until(lambda: stack.seen["hedge-orders"], "hedging to begin")
    with stack.engine.paused():
        await asyncio.sleep(0.6)
        halt = {"type": "command", "id": "halt", "action": "halt", "scope": "hedging"}
        await stack.send("control", halt | {"ts_us": now_us()})
        halted_us = now_us()
    await stack.position(lambda position: position["halts"])
    assert [x for x in await stack.messages("hedge-orders") if x["ts_us"] >= halted_us] == []
