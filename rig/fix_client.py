"""A FIX client for tests and benchmarks. It shares no code with the gateway."""

import asyncio
import itertools
from contextlib import suppress
from datetime import UTC, datetime

from rig.stack import DEADLINE_S

OUR_ID = "FXLADDER"
PASSWORD = "correct horse battery"

_order_numbers = itertools.count(1)


def stamp(ts_us=None):
    time = datetime.fromtimestamp(ts_us / 1e6, UTC) if ts_us else datetime.now(UTC)
    return f"{time:%Y%m%d-%H:%M:%S.%f}"[:-3]


def wire(fields, version="FIX.4.4"):
    """A framed message, from (tag, value) pairs that begin with MsgType."""
    body = "".join(f"{tag}={value}\x01" for tag, value in fields).encode("latin-1")
    message = b"8=%b\x019=%d\x01%b" % (version.encode(), len(body), body)
    return b"%b10=%03d\x01" % (message, sum(message) % 256)


class Received(dict):
    """A message's values by tag. `fields` has them all, in order."""

    def __init__(self, data):
        assert data[-7:] == b"10=%03d\x01" % (sum(data[:-7]) % 256), data
        parts = [field.partition("=") for field in data.decode("latin-1").split("\x01")[:-1]]
        self.fields = [(int(tag), value) for tag, _, value in parts]
        super().__init__(self.fields)

    def rungs(self, side):
        """A snapshot's (price, amount, quote id) for each rung of "bid" or "ask"."""
        values = ([v for t, v in self.fields if t == tag] for tag in (269, 270, 271, 299))
        entries = zip(*values, strict=True)
        return [tuple(rung) for kind, *rung in entries if kind == {"bid": "0", "ask": "1"}[side]]


def order_fields(side, amount, price, quote_id=None, *, symbol="EUR/USD", ts_us=None, changes=()):
    """A previously quoted order or, with no quote id, a limit order. None leaves a tag out."""
    fields = {11: f"o{next(_order_numbers)}", 55: symbol, 54: {"buy": 1, "sell": 2}[side]}
    fields |= {38: amount, 40: "D" if quote_id else 2, 117: quote_id, 44: price, 59: 4}
    fields |= {60: stamp(ts_us)} | dict(changes)
    return [(tag, value) for tag, value in fields.items() if value is not None]


def subscription_fields(*symbols, request_id="md", action=1, depth=0):
    head = [(262, request_id), (263, action), (264, depth), (265, 0), (267, 2), (269, 0), (269, 1)]
    return [*head, (146, len(symbols)), *((55, symbol) for symbol in symbols)]


class FixClient:
    """One session. Its numbers last from one connection to the next, but it resends nothing."""

    def __init__(self, comp_id, user=None, password=PASSWORD):
        self.comp_id, self.password = comp_id, password
        self.user = user or comp_id.removesuffix("-MD")
        self.next_out = 1
        self.reader = self.writer = None

    async def connect(self, port, tls=None):
        self.close()
        self.reader, self.writer = await asyncio.open_connection("127.0.0.1", port, ssl=tls)

    async def log_on(self, port, *, reset=True, heartbeat_s=30, tls=None):
        """Returns the answer, which is None if the gateway hung up."""
        await self.connect(port, tls)
        if reset:
            self.next_out = 1
        credentials = [(553, self.user), (554, self.password)]
        self.send("A", [(98, 0), (108, heartbeat_s), *[(141, "Y")] * reset, *credentials])
        return await self.receive()

    def message(self, msg_type, fields=(), number=None):
        """The bytes of a message, under the next number unless one is given."""
        if number is None:
            number, self.next_out = self.next_out, self.next_out + 1
        header = [(35, msg_type), (34, number), (49, self.comp_id), (56, OUR_ID), (52, stamp())]
        return wire([*header, *fields])

    def send(self, msg_type, fields=(), number=None):
        self.writer.write(self.message(msg_type, fields, number))

    async def receive(self, msg_type=None):
        """The next message, or the next of one type. None once the gateway has hung up."""
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            async with asyncio.timeout(DEADLINE_S):
                while True:
                    head = await self.reader.readuntil(b"\x0135=")
                    length = int(head.split(b"\x01")[1].removeprefix(b"9="))
                    message = Received(head + await self.reader.readexactly(length + 4))
                    if msg_type in (None, message[35]):
                        return message
        return None

    async def ask(self, msg_type, fields, answer_type=None):
        self.send(msg_type, fields)
        return await self.receive(answer_type)

    async def order(self, *terms, **options):
        """Send `order_fields`, and return the report."""
        return await self.ask("D", order_fields(*terms, **options), "8")

    async def snapshot(self, priced=True):
        """The next snapshot that has prices, or the next that has none."""
        async with asyncio.timeout(DEADLINE_S):
            while (snapshot := await self.receive("W")) and (snapshot[268] != "0") != priced:
                pass
        return snapshot

    def close(self):
        if self.writer:
            self.writer.transport.abort()
