import socket

from fxladder.bus.kafka import KafkaBus
from fxladder.bus.kafka_access import Access


async def test_a_silent_host_among_the_bootstrap_addresses_holds_no_client_up(stack):
    await stack.connect()
    with socket.create_server(("127.0.0.1", 0)) as silent:
        addresses = [f"127.0.0.1:{silent.getsockname()[1]}"] * 9 + [stack.bootstrap]
        for _ in range(3):
            bus = KafkaBus(Access(",".join(addresses)))
            assert await bus.extents([stack.topic("control")]) == {
                (stack.topic("control"), 0): (0, 0)
            }
            await bus.close()
