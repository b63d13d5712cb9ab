"""What a real gateway has said reads back from the archive, each deal once in each log."""

import asyncio
import gzip
from contextlib import closing
from dataclasses import replace
from decimal import Decimal

from fxladder.bus.memory import MemoryBus
from fxladder.desk.schema import DAY_US
from fxladder.operations.archive.service import Archive
from fxladder.runtime.clock import VirtualLoop
from fxladder.tapes import Hints, Tapes
from rig.stack import until
from tests.gateway.back_office import BackOffice
from tests.gateway.loopback import on_loopback
from tests.gateway.test_drop_copy import configured, listening, until_status


@on_loopback
async def test_clients_and_drop_copies_have_a_log_each(gateway):
    async with configured(gateway) as (book, _):
        await until_status(gateway, lambda status: status.drop_copies)
        async with listening(gateway, office := BackOffice()):
            client = await gateway.logged_on("ACME")
            fill = await client.order("buy", 1000, 2, ts_us=gateway.clock())
            book.trade(fill[17], client="acme", price=Decimal(fill[31]))
            book.bust("b", fill[17])
            await client.receive("8")
            await until(lambda: len(office.reports) == 2, "the bust")

    folder = gateway.clients_file.with_name("archive")
    events = gateway.bus._logs(gateway.desk.topic("gateway-events"))[0]
    (bus := MemoryBus())._topics = {**gateway.bus._topics}
    bus._topics[gateway.desk.topic("gateway-events")] = [
        replace(events, records=[*events.records], readers=[])
    ]
    await asyncio.to_thread(archive_tomorrow, gateway.desk, bus, folder, gateway.clock() + DAY_US)

    def read(name):
        paths = sorted(folder.glob(f"*.{name}.log.gz"))
        lines = b"".join(gzip.decompress(path.read_bytes()) for path in paths).splitlines()
        tapes = Tapes(paths, Hints(side_of="client"))
        deals = [type(m).__name__ for m in tapes if fill[17] in getattr(m, "trade", m.id)]
        return {line.split()[1] for line in lines}, deals, tapes.skips.unread

    assert read("gateway") == ({b"acme", b"bystander"}, ["Trade", "Bust"], 0)
    assert read("drop-copies") == ({b"office"}, ["Trade", "Bust"], 0)


def archive_tomorrow(desk, bus, folder, now_us):
    with closing(VirtualLoop(now_us)) as loop:
        loop.run_until_complete(Archive(desk, bus, loop.clock, folder).run_once())
