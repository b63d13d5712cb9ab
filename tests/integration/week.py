"""A whole desk in this process, on a real broker and a clock that skips from day to day."""

import asyncio
from collections import deque
from contextlib import AsyncExitStack, asynccontextmanager

from fxladder.bus import BusError
from fxladder.bus.kafka.access import KafkaAccess
from fxladder.bus.kafka.bus import KafkaBus
from fxladder.desk import load_desk
from fxladder.runtime.clock import SIMULATED_EPOCH_US, wall_clock
from fxladder.runtime.tasks import race
from fxladder.services.engine import EngineService
from fxladder.services.gateway.endpoint import Endpoint
from fxladder.services.gateway.reloading import ClientFiles
from fxladder.services.gateway.service import GatewayService
from fxladder.services.providers.service import ProvidersService
from fxladder.services.solver.service import SolverService
from fxladder.simulator.service import SimulatedMarket
from rig import fix_client
from rig.fix_trader import Trader
from rig.gateway import clients_text
from rig.stack import until
from tests.gateway.back_office import BackOffice, drop_copy_text
from tests.providers.simulated import SAMPLE, sample_panel
from tests.services.harness import DAY, running


class MortalBus(KafkaBus):
    """Once it `is_dead`, its process writes nothing more, and so cannot hand over."""

    is_dead = False

    @asynccontextmanager
    async def writer(self, *args, **options):
        self._check()
        async with super().writer(*args, **options) as writer:
            write = writer.write

            async def unless_dead(records):
                self._check()
                await write(records)
                self._check()  # It has landed, but the process never learns that.

            writer.write = unless_dead
            yield writer

    def _check(self):
        if self.is_dead:
            raise BusError("the process has died")


class Week:
    """Two FIX clients, a drop copy and three providers, and a standby for each leading service."""

    def __init__(self, stack, monkeypatch):
        self.desk, self._stack = load_desk(stack.desk), stack
        self.traders = [Trader(name, resends=True, asks_status=True) for name in ("acme", "zeta")]
        self.office, self.providers_filled = BackOffice(), deque()
        self._clients_file = stack.directory / "clients.toml"
        clients = clients_text(["acme", "zeta"], credit_limit=1000)
        self._clients_file.write_text(clients + drop_copy_text())
        providers = SAMPLE.replace("tls = false", "tls = false\nreset_on_logon = true")
        self._panel = sample_panel(self.desk, stack.directory, providers)
        self._ahead_us, self._processes, self._ports = 0, {}, {}
        for module in ("fix_client", "fix_trader"):
            stamp = lambda ts_us=None, plain=fix_client.stamp: plain(ts_us or self.clock())  # noqa: E731
            monkeypatch.setattr(f"rig.{module}.stamp", stamp)

    def clock(self):
        return wall_clock() + self._ahead_us

    @asynccontextmanager
    async def day(self, number):
        """Run everything from 13:00 UTC on this day. Day 0 is Monday 5 January 2026."""
        self._ahead_us = SIMULATED_EPOCH_US + number * DAY - wall_clock()
        async with AsyncExitStack() as self._exits:
            market = SimulatedMarket(
                self.desk, self._bus(), self.clock, number, panel=self._panel, has_clients=False
            )
            market.recent_deals, self._processes = self.providers_filled, {}
            await self._start(race(market.serve(), market.play()))
            await self._start(SolverService(self._stack.desk, self._bus(), self.clock).run())
            for role in (self._engine, self._link, self._gateway):
                for name in ("first", "second"):
                    service = role(bus := self._bus(), name)
                    await self._start(service.run())
                    self._processes[service] = bus
                    await until(lambda s=service: not s.unready_because(), f"the {name} {role}")
            for session in (*self.traders, self.office):
                await self._start(session.stay_logged_on(self._port))
            yield

    def leader(self, role):
        living = (each for each, bus in self._processes.items() if not bus.is_dead)
        return next((each for each in living if type(each) is role and each.is_leading), None)

    def crash(self, role):
        self._processes[self.leader(role)].is_dead = True

    def _port(self):
        gateway = self.leader(GatewayService)
        return gateway and self._ports[gateway].port

    def _engine(self, bus, name):
        return EngineService(self.desk, bus, self.clock, name)

    def _link(self, bus, name):
        return ProvidersService(self.desk, self._panel, bus, self.clock, name)

    def _gateway(self, bus, name):
        files = ClientFiles(self._clients_file, self.desk, {"FIX_PASSWORD": fix_client.PASSWORD})
        endpoint = Endpoint("127.0.0.1", 0)
        gateway = GatewayService(self.desk, files, endpoint, bus, self.clock, name)
        self._ports[gateway] = endpoint
        return gateway

    def _bus(self):
        bus = MortalBus(KafkaAccess(self._stack.bootstrap))
        self._exits.push_async_callback(bus.close)
        return bus

    async def _start(self, job):
        await self._exits.enter_async_context(running(job))
        await asyncio.sleep(0)
