import asyncio
import socket
from functools import partial

from fxladder.bus import Outgoing
from fxladder.bus.kafka.access import KafkaAccess
from fxladder.bus.kafka.bus import KafkaBus


async def test_a_silent_host_among_the_bootstrap_addresses_holds_no_client_up(stack):
    await stack.connect()
    with socket.create_server(("127.0.0.1", 0)) as silent:
        addresses = [f"127.0.0.1:{silent.getsockname()[1]}"] * 9 + [stack.bootstrap]
        for _ in range(3):
            bus = KafkaBus(KafkaAccess(",".join(addresses)))
            assert await bus.extents([stack.topic("control")]) == {
                (stack.topic("control"), 0): (0, 0)
            }
            await bus.close()


async def test_an_address_that_has_stopped_answering_is_not_the_only_one_tried(stack):
    await stack.connect()
    host, port = stack.bootstrap.split(":")
    answering = []

    async def relay(number, reader, writer):
        if number in answering:
            theirs, to_them = await asyncio.open_connection(host, port)
            await asyncio.gather(pipe(reader, to_them), pipe(theirs, writer))
        writer.close()

    async def pipe(reader, writer):
        while data := await reader.read(65_536):
            writer.write(data)
        writer.close()

    doors = [await asyncio.start_server(partial(relay, n), "127.0.0.1", 0) for n in range(2)]
    bus = KafkaBus(
        KafkaAccess(",".join(f"127.0.0.1:{d.sockets[0].getsockname()[1]}" for d in doors))
    )
    for number in range(2):
        answering[:] = [number]
        async with bus.writer() as writer:
            await writer.write([Outgoing(stack.topic("control"), None, b"through")])
    assert len(await stack.records("control")) == 2
    await bus.close()
    for door in doors:
        door.close()


async def test_an_engine_names_a_missing_output_topic_before_it_leads(stack):
    await stack.connect()
    stack.edit_desk("[currencies]", '[topics]\njournal = "nowhere"\n[currencies]')
    engine = await stack.start("engine")
    assert "topic nowhere does not exist" in (await engine.logs("waiting"))["cause"]
