"""A gateway in this process, on an in-memory bus and real loopback sockets."""

import asyncio
import gc
import itertools
import socket
import ssl
import subprocess
import time
import weakref
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import pytest
import uvloop
from structlog.testing import capture_logs

from fxladder.bus import BusError, Outgoing, read_tail
from fxladder.bus.memory import MemoryBus
from fxladder.desk import load_desk
from fxladder.fix import listener
from fxladder.fix.connection import Connection
from fxladder.messages import Ladder, Rate, encode
from fxladder.runtime import steady_clock, tasks
from fxladder.runtime.clock import wall_clock
from fxladder.runtime.leadership import Role
from fxladder.services.gateway import allowance, sessions, stalls, term
from fxladder.services.gateway.endpoint import Endpoint
from fxladder.services.gateway.reloading import ClientFiles
from fxladder.services.gateway.service import GatewayService
from fxladder.services.topics import topic_specs
from rig.fix_client import PASSWORD, FixClient, subscription_fields
from rig.gateway import clients_text
from rig.stack import RATES, REFERENCE, until

LOOPS = {"uvloop": uvloop.new_event_loop, "asyncio": asyncio.SelectorEventLoop}
LADDER_LIFE_US = 100_000_000
LONGEST_BEHIND_S, STALL_S = term.LONGEST_BEHIND_S, stalls.STALL_S
SMALLEST_STEP_US = steady_clock.SMALLEST_STEP_US
UNRAISABLE = "error::pytest.PytestUnraisableExceptionWarning"

every_transport = pytest.mark.parametrize(
    "transport", ["uvloop-plain", "uvloop-tls", "asyncio-plain", "asyncio-tls"]
)
# Adding to `Gateway.paused_s` is how SIGSTOP looks from inside. uvloop's clock would not follow.
pausable = pytest.mark.parametrize("transport", ["asyncio-plain"])


def make_certificate(directory):
    certificate, key = directory / "certificate.pem", directory / "key.pem"
    flags = "-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    openssl = ["openssl", "req", *flags.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*openssl, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    return certificate, key


def open_files():
    return len(list(Path("/dev/fd").iterdir()))


class Client(FixClient):
    """It has small buffers, so that it soon falls behind, and a socket that it makes early."""

    def __init__(self, comp_id, **credentials):
        super().__init__(comp_id, **credentials)
        self.socket = socket.socket()
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 32 << 10)

    async def connect(self, port, tls=None):
        if not self.writer:
            self.socket.connect(("127.0.0.1", port))
            self.reader, self.writer = await asyncio.open_connection(
                sock=self.socket, ssl=tls, server_hostname=tls and "127.0.0.1"
            )
            # Or a reset would hide the messages that came before it.
            self.reader.set_exception = lambda _: self.reader.feed_eof()

    def stop_reading(self):
        if self.writer.get_extra_info("ssl_object"):  # Or TLS would read far ahead by itself.
            self.writer.transport.set_read_buffer_limits(high=1)
        self.writer.transport.pause_reading()

    def read_again(self):
        if self.writer.get_extra_info("ssl_object"):
            self.writer.transport.set_read_buffer_limits()
        self.writer.transport.resume_reading()

    async def rest(self):
        """All that comes until the gateway hangs up."""
        messages = []
        while message := await self.receive():
            messages.append(message)
        return messages

    async def until_quiet(self):
        """All that the gateway has to say before it answers a TestRequest."""
        self.send("1", [(112, "quiet")])
        messages = []
        while (message := await self.receive()).get(112) != "quiet":
            messages.append(message)
        return messages

    def close(self):
        super().close()
        if not self.writer:
            self.socket.close()


class Gateway:
    """Its clients are `acme` and `bystander` in the first tier, and `retail` in the second."""

    def __init__(self, directory, certificate, monkeypatch):
        self.patch, self.paused_s = monkeypatch.setattr, 0.0
        self.patch(time, "monotonic", lambda plain=time.monotonic: plain() + self.paused_s)
        # A busy machine must not pass for a lost broker, or for a slow client.
        self.ignore_stalls()
        # `paused_s` and `ahead_us` each move one clock to make time pass, which is no step.
        self.patch(steady_clock, "SMALLEST_STEP_US", 2**62)
        self.patch(listener, "LOGON_WITHIN_S", 600)
        self.patch(sessions, "LAST_COMMIT_WITHIN_S", 600)
        self.patch(allowance, "LEAST_PACED_PER_S", 1e9)
        self.patch(term, "LINGER_S", 0.01)
        self.patch(sessions, "LINGER_S", 0.02)
        self.patch(listener, "Connection", self._connection)
        desk = (REFERENCE / "g3.toml").read_text() + "[engine]\nlease_ms = 600000\n"
        (directory / "desk.toml").write_text(desk)
        self.desk = load_desk(directory / "desk.toml")
        tables = [
            clients_text(["bystander"]),
            clients_text(["acme"], messages_per_second=1).partition("\n")[2],
            clients_text(["retail"], tier='"tier2"').partition("\n")[2],
        ]
        (directory / "clients.toml").write_text("".join(tables))
        self.clients_file, self.certificate = directory / "clients.toml", certificate or ()
        passwords = {"FIX_PASSWORD": PASSWORD}
        files = ClientFiles(self.clients_file, self.desk, passwords, *self.certificate)
        self.tls = certificate and ssl.create_default_context(cafile=certificate[0])
        self._endpoint = Endpoint("127.0.0.1", 0)
        self.bus, self.ahead_us, self.log = MemoryBus(), 0, []
        self.service = GatewayService(self.desk, files, self._endpoint, self.bus, self.clock, "a")
        self._connections = weakref.WeakSet()
        self._sockets = ExitStack()
        self.next_seq = itertools.count(1).__next__

    @property
    def port(self):
        return self._endpoint.port

    def clock(self):
        return wall_clock() + self.ahead_us

    def ignore_stalls(self):
        self.patch(term, "LONGEST_BEHIND_S", 600)
        self.patch(stalls, "STALL_S", 600)

    def notice_stalls(self):
        self.patch(term, "LONGEST_BEHIND_S", LONGEST_BEHIND_S)
        self.patch(stalls, "STALL_S", STALL_S)

    def notice_clock_steps(self):
        self.patch(steady_clock, "SMALLEST_STEP_US", SMALLEST_STEP_US)

    def client(self, comp_id, **credentials):
        return self._sockets.enter_context(closing(Client(comp_id, **credentials)))

    def idle_socket(self):
        return self._sockets.enter_context(socket.socket())

    async def log_on(self, client):
        return await client.log_on(self.port, tls=self.tls, heartbeat_s=300)

    async def logged_on(self, comp_id):
        client = self.client(comp_id)
        assert (await self.log_on(client))[35] == "A"
        return client

    async def subscribed(self, comp_id="ACME-MD", **options):
        client = await self.logged_on(comp_id)
        client.send("V", subscription_fields("EUR/USD", **options))
        return client, await client.snapshot()

    def publish(self, pair="EURUSD", tier="tier1", *, age_us=0, with_rate=True):
        """Send a ladder of five rungs, and return the id of its first bid."""
        now_us, seq, mid = self.clock() - age_us, self.next_seq(), RATES[pair]
        spreads = [rung * (1e-4 if tier == "tier1" else 1e-3) for rung in range(1, 6)]
        bid, ask = ([round(mid + sign * spread, 5) for spread in spreads] for sign in (-1, 1))
        times, sizes = (now_us, now_us + LADDER_LIFE_US), [n * 10**6 for n in range(1, 6)]
        ladder = Ladder(pair, tier, 1, seq, *times, pair[:3], sizes, bid, ask, mid)
        messages = {"market-rates": Rate(pair, mid, mid, now_us), "quotes": ladder}
        if not with_rate:
            del messages["market-rates"]
        self.bus.append([Outgoing(self.desk.topic(c), b"", encode(m)) for c, m in messages.items()])
        return f"1.{seq}.b0"

    @contextmanager
    def stalled(self, kind, method):
        """Make each call of a bus's coroutine hang once it has done its work."""
        plain, may_return = getattr(kind, method), asyncio.Event()

        async def stalling(*args):
            result = await plain(*args)
            await may_return.wait()
            return result

        self.patch(kind, method, stalling)
        try:
            yield
        finally:
            may_return.set()

    def fail_one_commit(self):
        """The gateway then leads again at once, without waiting out its own lease."""

        def fail(*_):
            del self.bus.append
            raise BusError("the broker has gone")

        self.patch(tasks, "RETRY_S", 0)
        self.patch(Role, "_wait_for_vacancy", lambda *_: asyncio.sleep(0))
        self.bus.append = fail
        self.bystander.send("1", [(112, "commit")])

    def reasons(self, event):
        return [entry["reason"] for entry in self.log if entry["event"] == event]

    async def logs(self, event, reason, count=1):
        await until(lambda: self.reasons(event).count(reason) >= count, f"{event} for {reason}")

    def refused(self, reason):
        labels = {"book": self.desk.book, "reason": reason}
        counter = "fxladder_gateway_logons_refused_total"
        return self.service.registry.get_sample_value(counter, labels)

    async def bystander_deals(self):
        assert (await self.bystander.order("buy", 1000, 2, ts_us=self.clock()))[150] == "F"

    async def run(self, story):
        """After the story the bystander must still deal, with nothing leaked and no password."""
        loop_errors = []
        asyncio.get_running_loop().set_exception_handler(lambda _, error: loop_errors.append(error))
        await self.bus.ensure_topics(topic_specs(self.desk))
        with capture_logs() as self.log:
            running = asyncio.create_task(self.service.run())
            try:
                await self.open_for_business()
                task_count, files = len(asyncio.all_tasks()), open_files()
                with self._sockets:
                    await story(self)
                await self.bystander_deals()
                await until(lambda: len(asyncio.all_tasks()) <= task_count, "the tasks to end")
                await until(lambda: open_files() <= files, "the sockets to close")
                await until(self._holds_one_connection, "the connections to be freed")
            finally:
                running.cancel()
                with suppress(asyncio.CancelledError):
                    await running
                self.bystander.close()
        assert loop_errors == []
        assert "fault" not in self.reasons("logged_out")
        assert PASSWORD not in str(self.log)
        for channel in ("gateway-journal", "gateway-events", "client-trades"):
            records = await read_tail(self.bus, self.desk.topic(channel), 10_000)
            assert records
            assert PASSWORD not in str([(record.key, record.value) for record in records])

    async def open_for_business(self):
        await until(lambda: self.service.term and self.service.term.is_dealing, "the gateway")
        self.publish()
        self.bystander = Client("BYSTANDER")
        await self.log_on(self.bystander)

    def _connection(self, *args):
        self._connections.add(connection := Connection(*args))
        return connection

    def _holds_one_connection(self):
        if len(self._connections) > 1:
            gc.collect()
        return len(self._connections) == 1


def on_loopback(story):
    """Make a test of `async def story(gateway, ...)`, on the transport that its marks name."""

    def test(request, tmp_path, monkeypatch):
        options = dict(getattr(getattr(request.node, "callspec", None), "params", {}))
        loop, security = options.pop("transport", "uvloop-plain").split("-")
        certificate = make_certificate(tmp_path) if security == "tls" else None
        gateway = Gateway(tmp_path, certificate, monkeypatch)
        gc.freeze()  # So that a collection looks only at this test's objects.
        try:
            with asyncio.Runner(loop_factory=LOOPS[loop]) as runner:
                runner.run(gateway.run(lambda gateway: story(gateway, **options)))
            gc.collect()  # A socket that was never closed warns now.
        finally:
            gc.unfreeze()

    marks = getattr(story, "pytestmark", [])
    names = [name for mark in marks for name in mark.args[0].replace(",", " ").split()]
    test.pytestmark = [*marks, pytest.mark.usefixtures(*names).mark] if names else []
    return pytest.mark.filterwarnings("error::ResourceWarning", UNRAISABLE)(test)
