"""The messages of order sessions are kept both ways, without secrets, and within a bound."""

import json

import pytest

from fxladder.bus.kafka.topics import BATCH_BYTES
from fxladder.fix.fields import Fields
from fxladder.fix.framing import MAX_VENUE_BODY_BYTES
from fxladder.messages import encode
from fxladder.services.transcript import Transcript
from rig.fix_client import PASSWORD, Received, order_fields, wire
from tests.fix.harness import SECOND_US, parsed
from tests.gateway.loopback import on_loopback

SECRET = "open sesame"


def kept(gateway):
    records = gateway.bus._logs(gateway.desk.topic("gateway-events"))[0].records
    events = [json.loads(record.value) for record in records]
    return [e for e in events if e["type"] == "fix_message" and e["session"] != "bystander"]


@pytest.mark.parametrize(
    "fields",
    [
        *([(35, "D"), (tag, SECRET)] for tag in (554, 925, 96, 91, 89, 1402, 1404)),
        *(
            [(35, "D"), (length, len(SECRET) + 5), (tag, f"x\x0158={SECRET}")]
            for length, tag in ((95, 96), (90, 91), (93, 89), (1401, 1402), (1403, 1404))
        ),
        [(35, "A"), (553, SECRET), (9999, SECRET)],
        [(35, "BE"), (9999, SECRET)],
        [(35, "5"), (58, f"Wrong password: {PASSWORD}")],
        [(35, "U1"), (9999, PASSWORD)],
    ],
)
def test_no_secret_is_kept(fields):
    transcript = Transcript("acme", lambda: SECOND_US)
    transcript.hide(PASSWORD)
    transcript.note_received(parsed(wire([*fields, (34, 7)])))
    [message] = transcript.take()
    assert Received(message.text.encode())[34] == "7"
    assert "sesame" not in message.text
    assert "horse" not in message.text


@pytest.mark.parametrize("filler", ["x", "\x02"])
def test_a_flood_is_counted_rather_than_kept_and_leaves_room_for_what_we_send(filler):
    now_us = 100 * SECOND_US
    transcript = Transcript("acme", lambda: now_us)
    for _ in range(1000):
        transcript.note_received(parsed(wire([(35, "0"), (58, filler * 8000)])))
    transcript.note_sent(wire([(35, "8")]))
    now_us += SECOND_US
    *received, sent, note = messages = transcript.take()
    assert 900_000 < len(encode(messages)) < 1_010_000
    assert (sent.direction, note.text) == ("out", f"({1000 - len(received)} messages not kept)")


def test_a_long_resend_leaves_room_for_a_new_report():
    transcript = Transcript("acme", lambda: SECOND_US)
    for _ in range(10_000):
        transcript.note_sent(wire([(35, "8"), (43, "Y")]))
    transcript.note_sent(report := wire([(35, "8"), (17, "a new fill")]))
    assert report.decode() in [message.text for message in transcript.take()]


def test_a_providers_largest_message_fits_in_a_record():
    transcript = Transcript("alpha", lambda: SECOND_US)
    transcript.set_rates(4000, 1000)
    transcript.note_received(
        Fields([(8, "FIX.4.4"), (35, "B"), (58, "\x02" * MAX_VENUE_BODY_BYTES)])
    )
    [message] = transcript.take()
    assert "\x0135=B\x01" in message.text
    assert len(encode(message)) < BATCH_BYTES


@on_loopback
async def test_a_stranger_can_store_little(gateway):
    for _ in range(6):
        await (stranger := gateway.client("ACME")).connect(gateway.port)
        assert await stranger.ask("A", [(50, "x" * 4000), (554, SECRET)]) is None
    await gateway.bystander.until_quiet()
    assert 0 < len([each for each in kept(gateway) if "xxx" in each["text"]]) < 6


@on_loopback
async def test_an_order_session_is_kept_as_it_was_said_and_prices_are_not(gateway):
    await gateway.subscribed()
    for comp_id in "ACME-MD", "ACME":
        assert await gateway.log_on(gateway.client(comp_id, password=SECRET)) is None
    client = await gateway.logged_on("ACME")
    client.writer.write(f"8=FIX.4.4\x019=3\x01554={SECRET}\x0110=000\x01".encode())
    client.writer.write(order := client.message("D", order_fields("buy", 1000, 2)))
    report = await client.receive("8")
    await client.ask("D", order_fields("buy", 1000, 2, changes={11: PASSWORD}), "3")

    messages = kept(gateway)
    assert {message["session"] for message in messages} == {"acme"}
    assert messages.pop(3)["text"] == "(garbled)"
    said = [(each["direction"], Received(each["text"].encode())) for each in messages]
    assert [f"{way} {message[35]}" for way, message in said] == [
        *("in A", "in A", "out A", "in D", "out 8", "in D", "out 3")
    ]
    assert (messages[3]["text"].encode(), said[4][1].fields) == (order, report.fields)
    assert said[0][1][554] == said[5][1][11] == "***"
    assert SECRET not in str(messages)
