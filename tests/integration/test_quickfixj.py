"""QuickFIX/J, with its dictionary enforced, as the gateway's client and our initiator's venue."""

import asyncio
from collections import Counter
from contextlib import closing
from datetime import datetime
from fractions import Fraction
from zoneinfo import ZoneInfo

import pytest

from fxladder.fix.connection import Pacing, connect
from fxladder.fix.fields import render, timestamp
from fxladder.fix.framing import ReceiveBuffer
from fxladder.fix.message_store import MessageStore, SentMessage
from fxladder.fix.roles import Acceptor, Initiator, SessionId
from fxladder.fix.session import Session
from ops.kafka import launcher
from rig.fix_client import OUR_ID, PASSWORD, order_fields, subscription_fields
from rig.gateway import port_of, start_gateway, write_clients
from rig.stack import DEADLINE_S, now_us, until
from rig.sums import balances
from tests.gateway.back_office import BackOffice, drop_copy_text
from tests.gateway.loopback import on_loopback
from tests.integration.quickfixj.driver import (
    new_certificate,
    printed_settings,
    quickfixj,
    trusting,
)

SESSIONS = {"ACME-MD": {"ResetOnLogon": "Y"}, "ACME": {}, "OFFICE": {"LogonTag": "553=OFFICE"}}
# On a busy machine a ladder can expire, or not yet have been replaced, when an order arrives.
PASSING_REFUSALS = ("no_price", "unknown_quote", "ladder_used", "late")
ROLL_IN_S = 60  # Both clocks jump there, by less than would end a silent session.


@pytest.mark.parametrize("transport", ["plain", "tls"])
async def test_quickfixj_accepts_all_that_the_gateway_sends(class_path, stack, transport):
    directory, flags, settings = stack.directory, [], {}
    if transport == "tls":
        certificate, key = new_certificate(directory / "gateway")
        flags, settings = ["--tls-cert", certificate, "--tls-key", key], trusting(certificate)
    write_clients(stack, last_look_bp=5)
    with (directory / "clients.toml").open("a") as clients:
        clients.write(drop_copy_text())
    gateway = await start_gateway(stack, *flags)
    await stack.run()
    await stack.halt_hedging()
    port = await port_of(gateway)
    if transport == "tls":
        await fail_to_connect_trusting_another(class_path, directory, port)
        assert gateway.log("logged_on") == []

    async with quickfixj(class_path, directory, port, SESSIONS, settings) as sessions:
        prices, orders, office = sessions
        await prices.logs("logged_on")
        await orders.logs("logged_on")
        await subscribe(prices)
        fills = await deal_in_every_way(prices, orders)
        await ask_about_old_orders(orders, fills[0])
        await recover_a_gap_each_way(orders)
        await stack.position(lambda position: balances(position) == dealer_balances(fills))
        await correct_and_copy(stack, orders, office, fills)

        known = len(prices.events["accepted"])
        await stack.engine.stop()
        await prices.accepts(lambda message: message.get(268) == "0", after=known)
        for session in sessions:
            assert session.rejects() == []
            assert session.events["error"] == []

        # The gateway's own rejects must pass the dictionary too.
        reject = await orders.ask("D", order_fields("buy", 1000, 2, changes={11: "x" * 55}), "3")
        business_reject = await orders.ask("V", subscription_fields("EUR/USD"), "j")
        assert await gateway.stop() == 0
        for session in prices, orders:
            await session.accepts(lambda message: message[35] == "5" and 58 in message)
        assert (prices.rejects(), orders.rejects()) == ([], [reject, business_reject])
    assert gateway.noise() == []


async def fail_to_connect_trusting_another(class_path, directory, port):
    settings = trusting(new_certificate(directory / "other")[0])
    async with quickfixj(class_path, directory, port, {"ACME": {}}, settings) as (orders,):
        await orders.until(lambda: "SSLHandshakeException" in "".join(orders.events["error"]))


async def subscribe(prices):
    refusal = await prices.ask("V", subscription_fields("EUR/XXX", request_id="bad"), "Y")
    assert (refusal[262], refusal[281]) == ("bad", "0")
    prices.send("V", subscription_fields("EUR/USD", "GBP/USD"))
    for symbol in "EUR/USD", "GBP/USD":
        snapshot = await prices.accepts(is_priced(symbol))
        assert len(snapshot.rungs("bid")) == len(snapshot.rungs("ask")) == 5


def is_priced(symbol):
    return lambda message: message[35] == "W" and message[55] == symbol and message[268] != "0"


async def deal_in_every_way(prices, orders):
    async def deal(side, amount, symbol, rung_side=None, limit=None, changes=()):
        async with asyncio.timeout(DEADLINE_S):
            while True:
                snapshot = await prices.accepts(is_priced(symbol), len(prices.events["accepted"]))
                price, _, quote_id = snapshot.rungs(rung_side)[0] if rung_side else (limit, 0, None)
                order = order_fields(side, amount, price, quote_id, symbol=symbol, changes=changes)
                report = await orders.ask("D", order, "8")
                if not report.get(58, "").startswith(PASSING_REFUSALS):
                    assert report[150] == "8" or limit or report[31] == price
                    return report

    in_base = await deal("buy", 500_000, "EUR/USD", "ask", changes={1: "fund 7"})
    in_quote = await deal("buy", 250_000, "EUR/USD", "bid", changes={15: "USD"})
    at_limit = await deal("sell", 2_000_000, "GBP/USD", limit="1.4")
    refusal = await deal("buy", 500_000, "EUR/USD", limit="1.0")
    fills = [in_base, in_quote, at_limit]
    assert [(fill[150], fill[54], fill[32], fill[15], fill[120]) for fill in fills] == [
        ("F", "1", "500000", "EUR", "USD"),
        ("F", "1", "250000", "USD", "EUR"),
        ("F", "2", "2000000", "GBP", "USD"),
    ]
    assert (refusal[150], refusal[58].partition(":")[0]) == ("8", "limit_missed")
    return fills


async def ask_about_old_orders(orders, fill):
    sent = next(message for message in orders.events["sent"] if message.get(11) == fill[11])
    terms = {tag: sent[tag] for tag in (1, 11, 117)}
    repeat = await orders.ask("D", order_fields("buy", 500_000, sent[44], "q", changes=terms), "8")
    assert (repeat[97], repeat[17], repeat[31]) == ("Y", fill[17], fill[31])
    other = await orders.ask("D", order_fields("buy", 500_000, 2, changes={11: fill[11]}), "8")
    assert (other[150], other[103]) == ("8", "6")
    routed = await orders.ask("D", [(115, "FUND"), *order_fields("buy", 500_000, 1)], "8")
    assert routed[128] == "FUND"
    known = await orders.ask("H", [(11, fill[11]), (790, "q"), (55, "EUR/USD"), (54, 1)], "8")
    assert (known[150], known[39], known[37], known[790]) == ("I", "2", fill[37], "q")
    unknown = await orders.ask("H", [(11, "never sent"), (55, "EUR/USD"), (54, 1)], "8")
    assert (unknown[150], unknown[39], unknown[103]) == ("I", "8", "5")


async def recover_a_gap_each_way(orders):
    """Log on again, having forgotten all that came, and as if two messages had been lost."""
    orders.command("log_out")
    await orders.logs("logged_out")
    reports = [message for message in orders.events["accepted"] if message[35] == "8"]
    known, next_out = len(orders.events["accepted"]), len(orders.events["sent"]) + 1
    orders.command("set_next_in", 1)
    orders.command("set_next_out", next_out + 2)
    orders.command("log_on")
    request = await orders.accepts(lambda message: message[35] == "2")
    assert int(request[7]) == next_out
    await orders.accepts(lambda message: message[35] == "4" and message[34] != "1", after=known)
    assert (await orders.ask("1", [(112, "in step")], "0"))[112] == "in step"

    resent = [message for message in orders.events["accepted"][known:] if message.get(43) == "Y"]
    assert [message[35] for message in resent] == ["4", *"8" * len(reports), "4"]
    for report, copy in zip(reports, resent[1:-1], strict=True):
        assert copy[122] == report[52]
        assert {tag for tag in copy if copy[tag] != report.get(tag)} <= {9, 10, 43, 52, 122}


async def correct_and_copy(stack, orders, office, fills):
    """The client hears of its corrections, and the drop copy adds up to the book."""
    amended, busted = fills[0][17], fills[1][17]
    amend = stack.trade_message("EURUSD", "buy", 400_000, account="基金\x01")
    await stack.send("client-trades", amend | {"type": "amend", "id": "a", "trade": amended})
    await orders.accepts(lambda message: message.get(150) == "G" and message[19] == amended)
    await stack.send(
        "client-trades", {"type": "bust", "id": "b", "trade": busted, "ts_us": now_us()}
    )
    await orders.accepts(lambda message: message.get(150) == "H" and message[19] == busted)
    status = await orders.ask("H", [(11, fills[1][11]), (55, "EUR/USD"), (54, 1)], "8")
    assert (status[150], status[39]) == ("I", "4")

    leg = {"type": "hedge_fill", "id": "far", "side": "buy", "venue": "銀行", "swap": "roll"}
    terms = {key: amend[key] for key in ("pair", "amount", "price", "ts_us")}
    await stack.send("hedge-reports", leg | terms | {"value_date": "2040-01-05"})
    await office.accepts(lambda message: message.get(17) == "far")
    reports = [message for message in office.events["accepted"] if message[35] == "8"]
    assert [report[150] for report in reports] == [*"FFFGHF"]
    sums = BackOffice()
    for report in reports:
        sums.note_report(report)
    await stack.position(lambda position: balances(position) == sums.balances())
    await office.until(lambda: any(m[35] == "0" and 112 in m for m in office.events["sent"]))


def dealer_balances(fills):
    """What the book must hold, going only by what the client was told."""
    totals = Counter()
    for fill in fills:
        sign = -1 if fill[54] == "1" else 1
        totals[fill[15]] += sign * Fraction(fill[32])
        totals[fill[120]] -= sign * Fraction(fill[119])
    return dict(totals)


def test_the_printed_settings_deal_across_a_daily_roll(class_path, request, tmp_path, monkeypatch):
    """The gateway runs in this process, so that its clock can move with QuickFIX/J's."""

    async def story(gateway):
        defaults, sessions = printed_settings()
        roll_s = gateway.clock() // 1_000_000 + ROLL_IN_S
        roll = f"{datetime.fromtimestamp(roll_s, ZoneInfo(defaults['TimeZone'])):%H:%M:%S}"
        agreed = f'reset_time = "{roll} {defaults["TimeZone"]}"\n'
        text = gateway.clients_file.read_text()
        gateway.clients_file.write_text(text.replace("messages_per_second = 1\n", agreed))
        gateway.service.reload()
        own = {"StartTime": roll, "EndTime": roll, "LogonTag1": f"554={PASSWORD}"}
        own |= {"FileStorePath": tmp_path / "store", "ReconnectInterval": 1}
        sessions["RETAIL-MD"] = {"LogonTag": "553=RETAIL"}  # It lacks ResetOnLogon.
        async with quickfixj(class_path, tmp_path, gateway.port, sessions, own, defaults) as links:
            await deal_across_the_roll(gateway, roll_s, *links)
            assert [link.rejects() for link in links] == [[], [], []]

    on_loopback(story)(request, tmp_path, monkeypatch)


async def deal_across_the_roll(gateway, roll_s, prices, orders, unreset_prices):
    async def deal(cl_ord_id):
        gateway.publish()
        order = order_fields("buy", 1000, 2, ts_us=gateway.clock(), changes={11: cl_ord_id})
        assert (await orders.ask("D", order, "8"))[150] == "F"

    for session in prices, orders, unreset_prices:
        await session.logs("logged_on")
    for session in orders, unreset_prices:
        session.command("log_out")
        await session.logs("logged_out")
    # As if a report had been lost on its way, and the Logon must ask for it.
    store = gateway.service.term._journal.accounts["acme"].messages
    missed = {37: "o", 11: "missed", 17: "e", 150: "F", 39: 2, 55: "EUR/USD", 54: 1}
    store.add(SentMessage("8", gateway.clock(), render(missed | {14: 1, 151: 0, 6: 1})))
    for session in orders, unreset_prices:
        session.command("log_on")
    for session in orders, unreset_prices:
        await session.logs("logged_on", 2)
    await unreset_prices.ask("V", subscription_fields("EUR/USD"), "W")
    await orders.accepts(lambda message: message.get(11) == "missed")
    await deal("before")

    gateway.ahead_us += (roll_s + 1) * 1_000_000 - gateway.clock()
    orders.command("set_clock_ahead", gateway.ahead_us // 1000)
    await prices.logs("logged_on", 2)
    await orders.logs("logged_on", 3)
    logon = [message for message in orders.events["sent"] if message[35] == "A"][-1]
    assert (logon[34], logon.get(141)) == ("1", None)
    await deal("after")
    assert (await prices.ask("x", [(320, "pairs"), (559, 4)], "y"))[560] == "0"
    assert (await prices.ask("V", subscription_fields("EUR/USD"), "W"))[268] == "10"
    reports = [message[11] for message in orders.events["accepted"] if message[35] == "8"]
    assert reports == ["missed", "before", "after"]
    assert "2" not in [message[35] for message in orders.events["sent"]]
    assert (await orders.ask("H", [(11, "before"), (55, "EUR/USD"), (54, 1)], "8"))[39] == "2"


async def test_quickfixj_rejects_what_its_dictionary_forbids(class_path, tmp_path):
    """The control: the same client, and a bare session that sends it faulty messages."""
    head, entry = {262: "md", 55: "EUR/USD"}, {268: 1, 269: 0, 270: "1.1", 271: 1000, 299: "q"}
    report = {37: "o", 17: "e", 150: 8, 39: 8, 55: "EUR/USD", 54: 1, 14: 0, 151: 0, 6: 0}
    faults = [
        ("W", head | {64: "20270104"} | entry, 64),  # Not of this message.
        ("W", head | {268: 1, 269: 0, 271: 1000, 270: "1.1"}, 270),  # Out of order in its group.
        ("8", report | {6: None}, 6),  # Required.
        ("8", report | {63: "SP"}, 63),  # No such value.
        ("8", report | {38: "1E+6"}, 38),  # No such form.
        ("8", report | {9001: "x"}, 9001),  # Private.
    ]
    connections, skew_us = asyncio.Queue(), 0
    server = await asyncio.start_server(
        lambda *ends: connections.put_nowait(ends), launcher.HOST, 0
    )
    port = server.sockets[0].getsockname()[1]
    session = Session(
        SessionId(OUR_ID, "ACME"), Acceptor(), MessageStore(0), {}, lambda: now_us() + skew_us
    )
    with closing(server):
        async with quickfixj(class_path, tmp_path, port, {"ACME": {"HeartBtInt": 30}}) as (client,):
            reader, writer = await asyncio.wait_for(connections.get(), DEADLINE_S)
            buffer = ReceiveBuffer()
            buffer.add(await reader.readuntil(b"\x0110=") + await reader.readexactly(4))
            session.receive(buffer.next_message())
            for msg_type, fields, *_ in [*faults, ("W", head | entry), ("8", report)]:
                session.send(msg_type, render(fields))
            skew_us = 40_000_000  # So that the session sends a TestRequest, last of all.
            session.keep_alive()
            with closing(writer):
                writer.write(session.take_output())
                await client.accepts(lambda message: message[35] == "1")
    assert [int(reject[371]) for reject in client.rejects()] == [tag for *_, tag in faults]
    assert [message[35] for message in client.events["accepted"]] == ["A", "W", "8", "1"]


async def test_our_initiator_speaks_fix_4_2_with_sub_ids_and_hears_a_reject(class_path, tmp_path):
    """What the link's own test, in test_providers.py, leaves out."""
    [port], rejects = launcher.free_ports(1), []
    settings = {"ConnectionType": "acceptor", "BeginString": "FIX.4.2", "TargetCompID": "DESK"}
    settings |= {"SocketAcceptAddress": launcher.HOST, "SocketAcceptPort": port}
    sessions = {"VENUE": {"SenderSubID": "TRADE", "TargetSubID": "BOOK"}}
    session_id = SessionId("DESK", "VENUE", "BOOK", "TRADE", "FIX.4.2")
    order = {21: 1, 55: "EUR/USD", 60: timestamp(now_us()), 38: 1, 40: 1}

    def flush():
        connection.write(session.take_output())

    async with quickfixj(class_path, tmp_path, port, sessions, settings) as (venue,):
        await venue.logs("started")
        connection = await connect(launcher.HOST, port, tls=False)
        role = Initiator(on_reject=rejects.append)
        session = Session(session_id, role, MessageStore(0), {}, now_us)
        feeding = asyncio.create_task(connection.feed(session, Pacing(), flush))
        try:
            await until(lambda: session.is_logged_on, "the answer to our Logon")
            session.send("D", render({11: "sound", 54: 1} | order))
            session.send("D", render({11: "faulty", 54: "?"} | order))
            session.request_logout()
            flush()
            await feeding
        finally:
            feeding.cancel()
            connection.abort()
        await venue.logs("logged_out")
    assert session.ended == "logout"
    assert [m[11] for m in venue.events["accepted"] if m[35] == "D"] == ["sound"]
    assert [(reject[35], reject[371]) for reject in rejects] == [("3", "54")]
