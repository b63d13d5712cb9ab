"""Controlling FIX clients, with the real engine and gateway on a real broker."""

import asyncio
import signal
from contextlib import ExitStack, closing

from rig.fix_client import FixClient, subscription_fields
from rig.gateway import port_of, start_gateway, write_clients


async def priced(sessions, name, port):
    """The client's order session, once there are prices."""
    prices, orders = (sessions.enter_context(closing(FixClient(n))) for n in (f"{name}-MD", name))
    await prices.log_on(port)
    prices.send("V", subscription_fields("EUR/USD"))
    await prices.snapshot()
    await orders.log_on(port)
    return orders


async def test_a_client_is_halted_through_failovers_and_another_is_added_by_a_signal(stack):
    write_clients(stack, last_look_bp=5)
    gateway = await start_gateway(stack)
    await stack.run()
    with ExitStack() as sessions:
        acme = await priced(sessions, "ACME", port := await port_of(gateway))
        code, _, err = await stack.command("halt", "--client", "acne")
        assert (code, "unknown_client" in err) == (2, True)
        assert (await stack.command("halt", "--client", "acme"))[0] == 0
        assert (await acme.order("buy", 1000, 2))[58].startswith("halted")
        assert "--client acme" in (await stack.command("status"))[1]

        write_clients(stack, ["acme", "zen"], last_look_bp=5)
        gateway.process.send_signal(signal.SIGHUP)
        await gateway.logs("clients_file_read", 2)
        zen = await priced(sessions, "ZEN", port)
        assert (await zen.order("buy", 1000, 2))[150] == "F"

        await gateway.kill()
        port = await port_of(await start_gateway(stack))
        await priced(sessions, "ZEN", port)
        await acme.log_on(port)
        assert (await acme.order("buy", 1000, 2))[58].startswith("halted")
        assert (await stack.command("resume", "--client", "acme"))[0] == 0
        assert (await acme.order("buy", 1000, 2))[150] == "F"


async def test_fifty_clients_who_deal_at_once_never_take_the_position_past_its_limit(stack):
    stack.desk.write_text(stack.desk.read_text() + "\n[limits]\nposition = 30\nrisk = 10\n")
    names = [f"c{n}" for n in range(50)]
    write_clients(stack, names, last_look_bp=5, credit_limit=1000)
    gateway = await start_gateway(stack)
    await stack.run()
    await stack.halt_hedging()
    port = await port_of(gateway)
    with ExitStack() as sessions:
        clients = await asyncio.gather(*(priced(sessions, name.upper(), port) for name in names))
        for _ in range(5):
            pairs = zip(clients, ["EUR/USD", "EUR/GBP"] * 25, strict=True)
            await asyncio.gather(*(c.order("buy", 4_000_000, 2, symbol=s) for c, s in pairs))
    await stack.booked(await stack.messages("client-trades"))
    euros_m = [-p["inventory"].get("EUR", 0) for p in await stack.messages("positions")]
    assert 25 < max(euros_m) <= 30
