"""Clients whose software misbehaves. After each story, `Gateway.run` looks for harm and leaks."""

import asyncio
import os
import random
import resource
import socket
import struct
from contextlib import closing

import pytest

from fxladder.bus.memory import _MemoryWriter
from fxladder.fix import connection, listener
from fxladder.fix.fields import Fields
from fxladder.fix.listener import LogonRefused
from fxladder.fix.message_store import SentMessage
from fxladder.runtime.clock import SIMULATED_EPOCH_US, VirtualLoop
from fxladder.services.gateway import allowance, logons, sessions
from fxladder.services.gateway.clients import Roster
from fxladder.services.gateway.dealer import Dealer
from rig.fix_client import OUR_ID, PASSWORD, order_fields, stamp, subscription_fields, wire
from rig.stack import until
from tests.gateway.desk import DealingDesk
from tests.gateway.loopback import every_transport, on_loopback

GARBAGE = random.Random(1).randbytes(2000)
over_tls = pytest.mark.parametrize("transport", ["uvloop-tls", "asyncio-tls"])


def logon(changes=(), version="FIX.4.4"):
    fields = {35: "A", 34: 1, 49: "ACME", 56: OUR_ID, 52: stamp(), 98: 0, 108: 30}
    fields |= {553: "ACME", 554: PASSWORD} | dict(changes)
    return wire([(tag, value) for tag, value in fields.items() if value is not None], version)


def is_dropped(idle):
    try:
        return idle.recv(1, socket.MSG_DONTWAIT) == b""
    except BlockingIOError:
        return False
    except ConnectionError:
        return True


def connect_idle(gateway, count):
    idle = [gateway.idle_socket() for _ in range(count)]
    for each in idle:
        each.connect(("127.0.0.1", gateway.port))
    return idle


@on_loopback
@every_transport
async def test_a_bad_first_message_gets_no_answer_and_a_reason_in_the_log(gateway):
    mistakes = [
        (GARBAGE, "not_a_logon"),
        (b"GET / HTTP/1.1\r\n\r\n", "not_a_logon"),
        (logon()[:-4] + b"999\x01", "not_a_logon"),
        (b"8=FIX.4.4\x019=99999999\x01", "not_a_logon"),
        (logon({35: "D"}), "not_a_logon"),
        (logon({49: PASSWORD}), "unknown_comp_id"),
        (logon({56: PASSWORD}), "unknown_comp_id"),
        (logon({554: PASSWORD[:-1]}), "wrong_password"),
        (logon({554: "x"}, version="FIX.4.3"), "wrong_password"),
        (logon({554: "é"}), "wrong_password"),
        (logon({554: None, 58: PASSWORD}), "wrong_password"),
        (logon({553: PASSWORD, 554: "ACME"}), "wrong_password"),
        (logon({553: PASSWORD}), "wrong_user_name"),
        (logon({553: "BYSTANDER"}), "wrong_user_name"),
    ]
    gateway.patch(logons, "DELAY_FOR_EACH_GUESS_S", 0.001)
    gateway.patch(logons, "MAX_GUESSES_AT_ONCE", 1)  # It does not apply to a client's address.
    for data, _ in mistakes:
        await (client := gateway.client("ACME")).connect(gateway.port, gateway.tls)
        client.writer.write(data)
        assert await client.reader.read() == b""
    assert gateway.reasons("logon_refused") == [reason for _, reason in mistakes]
    assert gateway.refused("wrong_password") == 5
    await gateway.logged_on("ACME")


@on_loopback
async def test_a_second_logon_is_turned_away_and_leaves_the_first_alone(gateway):
    assert await gateway.log_on(gateway.client("BYSTANDER")) is None
    assert gateway.reasons("logon_refused") == ["already_logged_on"]
    assert (await gateway.bystander.ask("1", [(112, "x")]))[34] == "2"


@on_loopback
@every_transport
async def test_a_logon_or_a_handshake_that_never_finishes_is_dropped(gateway):
    gateway.patch(listener, "LOGON_WITHIN_S", 0.05)
    silent, stuck = connect_idle(gateway, 2)
    stuck.send(b"\x16\x03\x01\x02\x00\x01" if gateway.tls else logon()[:-1])
    await until(lambda: is_dropped(silent) and is_dropped(stuck), "both to be dropped")
    assert gateway.refused("no_logon") == 2


@on_loopback
@over_tls
async def test_plain_text_to_a_tls_port_is_dropped(gateway):
    await (client := gateway.client("ACME")).connect(gateway.port)
    client.writer.write(logon())
    assert b"FIX" not in await client.reader.read()
    await gateway.logs("logon_refused", "tls")


@on_loopback
@every_transport
async def test_idle_connections_displace_each_other_and_not_a_client_from_another_host(gateway):
    gateway.patch(listener, "MAX_STRANGERS", 8)
    slow = gateway.client("ACME")
    slow.socket.bind(("127.0.0.2", 0))
    await slow.connect(gateway.port, gateway.tls)
    idle = connect_idle(gateway, 40)
    await gateway.bystander_deals()
    await until(lambda: all(map(is_dropped, idle[:-7])), "the oldest to be dropped")
    assert not any(map(is_dropped, idle[-7:]))
    assert gateway.refused("crowded_out") == 33
    assert (await gateway.log_on(slow))[35] == "A"
    await gateway.logged_on("ACME-MD")


@on_loopback
@every_transport
async def test_a_client_logs_on_when_idle_connections_have_taken_every_file(gateway):
    client, idle = gateway.client("ACME"), connect_idle(gateway, 40)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    os.close(first_free := os.dup(client.socket.fileno()))
    resource.setrlimit(resource.RLIMIT_NOFILE, (first_free + 8, limits[1]))
    try:
        assert (await gateway.log_on(client))[35] == "A"
        await gateway.bystander_deals()
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert is_dropped(idle[0])
    assert "accept_failed" in [entry["event"] for entry in gateway.log]


async def test_a_connection_that_is_dropped_before_its_task_has_started_is_closed():
    doorman = listener.Listener(None, serve=None, note_refusal=None)
    ours, theirs = socket.socketpair()
    with ours, theirs:
        doorman._take(ours, "127.0.0.1")
        await doorman.drop_all()
        assert is_dropped(theirs)


@on_loopback
async def test_a_garbled_message_is_ignored_and_asked_for_again(gateway):
    client = await gateway.logged_on("ACME")
    order = client.message("D", order_fields("buy", 1000, 2))
    too_short = b"8=FIX.4.4\x019=20" + order[order.index(b"\x0135=") :]
    client.writer.write(GARBAGE + order[:-4] + b"999\x01" + too_short)
    request = await client.ask("0", [])
    assert (request[35], request[7]) == ("2", "2")
    client.writer.write(order)
    assert (await client.receive())[150] == "F"


@on_loopback
@every_transport
async def test_an_oversized_message_gets_a_logout(gateway):
    client = await gateway.logged_on("ACME")
    client.send("0", [(58, "x" * 9000)])
    assert [(m[35], m[58]) for m in await client.rest()] == [("5", "The message is too large")]


@on_loopback
@every_transport
async def test_a_reset_in_the_middle_of_a_message_loses_only_that_message(gateway):
    client = await gateway.logged_on("ACME")
    client.writer.write(client.message("D", order_fields("buy", 1000, 2))[:60])
    await gateway.bystander_deals()
    client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    client.close()
    await gateway.logs("logged_out", "disconnected")
    (again := gateway.client("ACME")).next_out = 2
    assert (await again.log_on(gateway.port, reset=False, tls=gateway.tls))[34] == "2"
    assert (await again.order("buy", 1000, 2))[150] == "F"


@on_loopback
@pytest.mark.parametrize("kind", ["orders", "garbage", "resends", "subscriptions"])
async def test_a_flood_gets_a_logout_after_the_burst_that_is_allowed(gateway, kind):
    client = await gateway.logged_on("ACME-MD" if kind == "subscriptions" else "ACME")
    make = {
        "orders": lambda n: client.message("D", order_fields("buy", 1000, 2)),
        "garbage": lambda n: b"8=FIX, and then no more of a message than this",
        "resends": lambda n: client.message("2", [(7, 1), (16, 0)]),
        "subscriptions": lambda n: client.message(
            "V", subscription_fields("EUR/USD", request_id=n)
        ),
    }[kind]
    gateway.patch(allowance, "RESEND_BYTES_PER_S", 1e12)
    client.writer.write(b"".join(map(make, range(700))))
    (*answers, logout), _ = await asyncio.gather(client.rest(), gateway.bystander_deals())
    assert (logout[35], logout[58]) == ("5", "Too many messages")
    assert answers == [] if kind == "garbage" else len(answers) >= allowance.LEAST_FLOOD_BURST - 1


def test_a_client_is_read_slowly_only_while_it_is_too_fast():
    loop = VirtualLoop(SIMULATED_EPOCH_US)
    allowed = allowance.Allowance(100, loop.clock)

    async def seconds_to_read(count):
        started_s = loop.time()
        for _ in range(count):
            await allowed.give_way()
        return loop.time() - started_s

    with closing(loop):
        assert loop.run_until_complete(seconds_to_read(100)) == 0
        assert loop.run_until_complete(seconds_to_read(700)) == pytest.approx(1, rel=0.01)
        loop.run_until_complete(asyncio.sleep(1))
        assert loop.run_until_complete(seconds_to_read(100)) == 0


@on_loopback
async def test_a_resend_holds_back_the_next_resend_but_not_an_order(gateway):
    pauses = []

    async def wait_to_resend(self, wait=allowance.Allowance.wait_to_resend):
        pauses.append(pause := asyncio.ensure_future(wait(self)))
        await asyncio.wait([pause])

    gateway.patch(allowance.Allowance, "wait_to_resend", wait_to_resend)
    gateway.patch(allowance, "RESEND_BYTES_PER_S", 0.001)
    client = await gateway.logged_on("RETAIL")
    reports = [await client.order("buy", 1000, 2) for _ in range(100)]
    client.send("2", [(7, 2), (16, 0)])
    assert [m[17] for m in await client.until_quiet()] == [m[17] for m in reports]
    assert await client.order("buy", 1000, 2)

    # Not even a new connection earns another.
    assert (await client.ask("5", []))[35] == "5"
    again = await gateway.logged_on("RETAIL")
    again.send("2", [(7, 1), (16, 0)])
    await until(lambda: len(pauses) == 2, "the second request")
    await gateway.bystander_deals()
    assert pauses[1].cancel()
    assert (await again.receive())[35] == "4"


@on_loopback
@every_transport
async def test_a_client_that_asks_and_never_reads_is_dropped(gateway):
    gateway.patch(connection, "MAX_UNSENT_BYTES", 100_000)
    for comp_id in ("RETAIL", "RETAIL-MD"):
        client = await gateway.logged_on(comp_id)
        client.stop_reading()
        for _ in range(250):
            client.send("1", [(112, "x" * 8000)])
    await gateway.logs("logged_out", "slow_reader", 2)


@on_loopback
async def test_a_silent_client_is_tested_and_then_dropped(gateway):
    client = gateway.client("ACME")
    await client.log_on(gateway.port, heartbeat_s=100)
    gateway.ahead_us = 130_000_000
    assert (await client.receive())[35] == "1"
    gateway.ahead_us = 250_000_000
    assert await client.rest() == []
    assert gateway.reasons("logged_out") == ["silent"]
    gateway.ahead_us = 0


@on_loopback
async def test_nothing_is_told_and_no_socket_is_kept_while_a_commit_stalls(gateway):
    client = await gateway.logged_on("ACME")
    gateway.patch(sessions, "LAST_COMMIT_WITHIN_S", 0.02)
    with gateway.stalled(_MemoryWriter, "write"):
        client.send("D", order_fields("buy", 1000, 2))
        client.send("5")
        assert await client.rest() == []


@on_loopback
async def test_a_clients_text_stays_text(gateway):
    client = await gateway.logged_on("ACME")
    forged = '\n{"event": "forged"}\x1b[2J|39=2'
    smuggled = "\x0138=9000000\x0154=2"
    data = [(354, len(smuggled)), (355, smuggled)]
    report = await client.ask("D", data + order_fields("buy", 1000, 2, changes={1: forged}))
    assert (report[1], report[32], report[54]) == (forged, "1000", "1")
    assert len(report.fields) == len(report)
    reject = await client.ask("D", order_fields("buy", 1000, 2, changes={11: forged}))
    assert (reject[35], reject[371]) == ("3", "11")
    assert (await client.ask("5", [(58, forged)]))[35] == "5"
    await gateway.logs("logged_out", "logout")
    assert "forged" not in str(gateway.log)


@on_loopback
async def test_a_password_in_a_field_that_would_be_stored_is_rejected(gateway):
    client = await gateway.logged_on("ACME")
    for msg_type, tag in (("D", 1), ("D", 11), ("D", 55), ("H", 11), ("H", 790), ("F", 11)):
        reject = await client.ask(msg_type, order_fields("buy", 1000, 2, changes={tag: PASSWORD}))
        assert (reject[35], reject[371]) == ("3", str(tag))
    for tag in (115, 116):
        reject = await client.ask("D", [(tag, PASSWORD), *order_fields("buy", 1000, 2)])
        assert (reject[35], reject[371]) == ("3", str(tag))
    elsewhere = dict.fromkeys((15, 58, 64, 117, 554), PASSWORD)
    assert (await client.order("buy", 1000, 2, changes=elsewhere))[150] == "8"
    assert (await client.ask("BE", [(554, PASSWORD), (925, PASSWORD)]))[35] == "j"


@on_loopback
async def test_a_fault_of_ours_is_answered_ends_one_session_and_logs_no_locals(gateway):
    client = await gateway.logged_on("ACME")
    gateway.patch(Dealer, "answer_status", lambda *_: 1 / 0)
    client.send("H", order_fields("buy", 1000, 2, changes={11: "a"}))
    assert [(m[35], m[45], m[379], m[380]) for m in await client.rest()] == [("j", "2", "a", "0")]
    [failure] = [entry for entry in gateway.log if entry["event"] == "session_failed"]
    assert "ZeroDivisionError" in failure["exception"]
    assert "exc_info" not in failure
    gateway.log.clear()


@on_loopback
@pytest.mark.parametrize("version", ["FIX.4.2", "FIX.4.3", "FIXT.1.1"])
async def test_another_version_of_fix_gets_a_logout_in_that_version(gateway, version):
    changes = {553: None, 554: None} if version == "FIX.4.2" else {}
    await (client := gateway.client("ACME")).connect(gateway.port)
    client.writer.write(logon(changes, version))
    answers = await client.rest()
    assert [(m[8], m[35], m[49], m[56]) for m in answers] == [(version, "5", OUR_ID, "ACME")]
    assert "only FIX.4.4" in answers[0][58]
    assert gateway.reasons("logon_refused") == ["wrong_version"]


@on_loopback
async def test_a_price_logon_that_keeps_its_numbers_is_told_to_reset_them(gateway):
    (client := gateway.client("ACME-MD")).next_out = 40
    answer = await client.log_on(gateway.port, reset=False)
    assert (answer[35], answer[34], answer.get(141)) == ("A", "1", "Y")
    client.next_out = 1
    assert (await client.ask("V", subscription_fields("EUR/USD")))[35] == "W"


@on_loopback
async def test_others_deal_during_a_long_resend_and_its_own_orders_follow_it(gateway):
    client = await gateway.logged_on("RETAIL")
    store = gateway.service.term._journal.accounts["retail"].messages
    for number in range(5000):
        store.add(SentMessage("8", gateway.clock(), f"11={number}\x01"))
    client.send("2", [(7, 2), (16, 0)])
    client.send("D", order_fields("buy", 1000, 2, changes={11: "next"}))
    messages = [await client.receive()]
    fill = await gateway.bystander.order("buy", 1000, 2)
    messages += await client.until_quiet()
    assert [message[11] for message in messages] == [*map(str, range(5000)), "next"]
    assert fill[52] < messages[-2][52]


@on_loopback
async def test_guesses_are_held_and_do_not_keep_out_a_client_at_the_same_address(gateway):
    gateway.patch(listener, "MAX_STRANGERS", 8)
    gateway.patch(logons, "DELAY_FOR_EACH_GUESS_S", 600)
    gateway.patch(logons, "LONGEST_DELAY_S", 600)
    guessers = []
    for count in range(1, 21):
        guessers += connect_idle(gateway, 1)
        guessers[-1].send(logon({554: count}))
        await gateway.logs("logon_refused", "wrong_password", count)
    await until(lambda: all(map(is_dropped, guessers[:-8])), "the oldest to be dropped")
    assert not any(map(is_dropped, guessers[-8:]))
    await gateway.logged_on("RETAIL")
    gateway.patch(logons, "LONGEST_DELAY_S", 0.01)
    await gateway.logged_on("ACME")
    connect_idle(gateway, 8)
    await until(lambda: all(map(is_dropped, guessers)), "newcomers to displace the rest")


def test_right_and_wrong_passwords_wait_alike_and_a_new_address_cannot_guess_in_parallel():
    loop = VirtualLoop(SIMULATED_EPOCH_US)
    roster = Roster(OUR_ID, DealingDesk().clients, {"acme": b"right", "zen": b"right"})
    door = logons.Logons(roster, loop.clock)

    async def attempt(password, peer, name="acme"):
        """The outcome, and how long the connection waits for it."""
        fields = {8: "FIX.4.4", 35: "A", 49: name, 56: OUR_ID, 553: name, 554: password}
        started_s = loop.time()
        try:
            await door.admit(Fields(list(fields.items())), peer)
        except LogonRefused as refused:
            return refused.reason, refused.delay_s
        return "admitted", round(loop.time() - started_s, 3)

    async def story():
        # Until a client has logged on, any address may be the load balancer's.
        guesses = [await attempt("wrong", "balancer") for _ in range(50)]
        assert [guesses[n] for n in (0, 10, 49)] == [("wrong_password", s) for s in (0, 0.5, 2)]
        assert await attempt("right", "balancer") == ("admitted", 2)
        assert await attempt("right", "balancer", "zen") == ("admitted", 0)
        for peer, checked in (("stranger", 8), ("balancer", 50)):
            reasons = [(await attempt("wrong", peer))[0] for _ in range(50)]
            assert reasons.count("wrong_password") == checked
        assert await attempt("right", "stranger") == ("too_many_guesses", 0)
        assert (
            await attempt("right", "balancer") == await attempt("right", "new") == ("admitted", 2)
        )
        await asyncio.sleep(600)
        assert await attempt("right", "stranger") == ("admitted", 0)

    with closing(loop):
        loop.run_until_complete(story())
