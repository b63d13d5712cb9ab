"""The FIX gateway between a client and the real engine, on a real broker."""

import asyncio
import sys
from contextlib import ExitStack, closing

import pytest

from examples import fix_client
from rig.fix_client import PASSWORD, FixClient, subscription_fields
from rig.gateway import port_of, start_gateway, write_clients
from rig.stack import now_us


@pytest.fixture
def client():
    with ExitStack() as clients:
        yield lambda *args, **options: clients.enter_context(closing(FixClient(*args, **options)))


async def subscribed(prices, port):
    assert (await prices.log_on(port))[35] == "A"
    prices.send("V", subscription_fields("EUR/USD"))
    return await prices.snapshot()


async def test_a_deal_is_booked_counts_against_credit_and_outlives_its_gateway(stack, client):
    write_clients(stack, credit_limit=1, last_look_bp=5)
    first = await start_gateway(stack)
    await stack.run()
    await stack.halt_hedging()
    prices, orders = client("ACME-MD"), client("ACME")
    port = await port_of(first)
    await orders.log_on(port)
    price, _, quote_id = (await subscribed(prices, port)).rungs("ask")[0]

    fill = await orders.order("buy", 900_000, price, quote_id, changes={11: "first"})
    assert (fill[150], fill[31], fill[32]) == ("F", price, "900000")
    [trade] = await stack.messages("client-trades")
    assert (trade["id"], trade["price"], trade["counter_amount"]) == (fill[17], price, fill[119])
    await stack.booked([trade])

    second = await start_gateway(stack)
    await second.logs("standing_by")
    await first.kill()
    port = await port_of(second)
    logon = await orders.log_on(port, reset=False)
    assert (logon[35], logon[34]) == ("A", "3")
    resent = await orders.ask("2", [(7, 2), (16, 2)])
    assert (resent[43], resent[17], resent[31]) == ("Y", fill[17], price)
    status = await orders.ask("H", [(11, "first"), (55, "EUR/USD"), (54, 1)])
    assert (status[150], status[39], status[37]) == ("I", "2", fill[17])
    await subscribed(prices, port)
    assert (await orders.order("buy", 900_000, 2))[58].startswith("credit_limit")

    # The bust comes while no gateway runs.
    assert await second.stop() == 0
    assert (await orders.receive())[35] == "5"
    await stack.send(
        "client-trades", {"type": "bust", "id": "b", "trade": fill[17], "ts_us": now_us()}
    )
    port = await port_of(await start_gateway(stack))
    await orders.log_on(port, reset=False)
    bust = await orders.receive("8")
    assert (bust[150], bust[19], bust[11]) == ("H", fill[17], "first")
    await subscribed(prices, port)
    assert (await orders.order("buy", 900_000, 2))[150] == "F"

    events = await stack.messages("gateway-events")
    reasons = [event.get("reason") for event in events if event["type"] == "order_outcome"]
    assert reasons == [None, "credit_limit", None]
    assert [m["type"] for m in await stack.messages("client-trades")] == ["trade", "bust", "trade"]
    stored = await stack.records("gateway-journal", "gateway-events", "client-trades")
    assert not any(PASSWORD.encode() in (record.value or b"") for record in stored)
    assert not any(PASSWORD in service.log_path.read_text() for service in stack.services)
    assert [line for service in stack.services for line in service.noise()] == []


async def test_the_example_client_gets_a_fill_and_says_why_when_it_cannot_log_on(stack):
    write_clients(stack)
    gateway = await start_gateway(stack)
    await stack.run()
    await stack.halt_hedging()
    address = "127.0.0.1", str(await port_of(gateway))

    async def run(password):
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, fix_client.__file__, *address),
            env={"ACME_PASSWORD": password},
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
        )
        output, _ = await process.communicate()
        return process.returncode, output.decode()

    assert await run("wrong") == (
        1,
        f"{':'.join(address)}: the gateway hung up; its log says why\n",
    )
    assert (await gateway.logs("logon_refused"))["reason"] == "wrong_password"
    code, output = await run(PASSWORD)
    [trade] = await stack.messages("client-trades")
    assert code == 0
    assert f"Bought 1000000 EUR/USD at {trade['price']}, value " in output
    await stack.booked([trade])


async def test_a_gateway_whose_journal_is_lost_starts_only_when_told(stack):
    write_clients(stack)
    await stack.connect()
    gateway = await start_gateway(stack)
    await port_of(gateway)
    await gateway.stop()
    stack.rename_topic("gateway-journal", f"{stack.book}.another-journal")
    refused = await start_gateway(stack)
    assert await refused.exits() == 2
    [sentence] = refused.noise()
    assert "another-journal is empty, though" in sentence
    assert await port_of(await start_gateway(stack, *sentence.split()[-2:]))
