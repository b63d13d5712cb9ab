"""The compose file's own commands, variables and health checks, run as plain processes."""

import asyncio
import json
import os
import re
import sys
from contextlib import AsyncExitStack
from pathlib import Path

import aiohttp
import pytest
from aiokafka import AIOKafkaConsumer

from ops.kafka import launcher
from rig.stack import DEADLINE_S, Service, until
from tests.deployment.files import COMPOSE, compose_services

PORTS = ("29092", "9092", "9093", "9100", "8080")


class Compose:
    """Changes only host names, ports and the paths of volumes."""

    def __init__(self, directory, exits):
        self.services = compose_services()
        self.running = {}
        self._directory = directory
        self._exits = exits
        free = iter(launcher.free_ports(len(PORTS) * len(self.services)))
        self._ports = {name: {port: str(next(free)) for port in PORTS} for name in self.services}

    def local(self, name, text):
        """What a text in this service's container means on this machine."""
        for volume in self.services[name]["volumes"]:
            source, target, *_ = volume.split(":")
            base = COMPOSE.parent if source.startswith(".") else self._directory
            if text.startswith(target):
                return f"{base / source}{text.removeprefix(target)}"
        ports = self._ports["kafka" if "kafka:" in text else name]
        text = re.sub(rf"\b({'|'.join(PORTS)})\b", lambda port: ports[port[0]], text)
        return re.sub(r"\bkafka(?=:)|0\.0\.0\.0", launcher.HOST, text)

    def published(self, name):
        [port] = self.services[name]["ports"]
        return self.local(name, f"0.0.0.0:{port.split(':')[-1]}")

    def _environment(self, name):
        return {k: self.local(name, v) for k, v in self.services[name]["environment"].items()}

    async def up(self):
        kafka = self.services["kafka"]
        assert (COMPOSE.parent / kafka["env_file"]).samefile(launcher.POM.with_name("broker.env"))
        broker = launcher.Broker(self._directory / "broker")
        broker.settings = launcher.shared_settings() | self._environment("kafka")
        broker.settings["KAFKA_JVM_PERFORMANCE_OPTS"] = launcher.JVM_OPTIONS
        self._exits.callback(broker.kill)
        broker._spawn()  # Not `start`: the file's own health check must tell when it serves.
        for name in list(self.services)[1:]:
            for needed, how in self.services[name]["depends_on"].items():
                if how["condition"] == "service_healthy":
                    await self.healthy(needed)
                else:
                    job = self.running[needed]
                    assert await job.exits() == 0, job.log_path.read_text()
            path = self._directory / f"{name}.log"
            with path.open("w") as log:
                process = await self._spawn(
                    name, ["fxladder", *self.services[name]["command"]], log
                )
            self.running[name] = Service(process, path)

    async def healthy(self, name):
        form, *command = self.services[name]["healthcheck"]["test"]
        assert form == "CMD"
        async with asyncio.timeout(DEADLINE_S):
            while await (await self._spawn(name, command, asyncio.subprocess.DEVNULL)).wait():
                if service := self.running.get(name):
                    assert service.process.returncode is None, service.log_path.read_text()
                await asyncio.sleep(0.2)

    async def _spawn(self, name, command, output):
        path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
        process = await asyncio.create_subprocess_exec(
            *(self.local(name, word) for word in command),
            env=path | self._environment(name),
            stdout=output,
            stderr=output,
        )
        self._exits.push_async_callback(process.wait)
        self._exits.callback(lambda: process.returncode is None and process.kill())
        return process


@pytest.mark.usefixtures("can_launch")
async def test_up_gives_prices_a_ready_standby_and_a_dashboard(tmp_path):
    async with AsyncExitStack() as exits:
        compose = Compose(tmp_path, exits)
        await compose.up()
        for name in ("engine-a", "engine-b", "dashboard"):
            await compose.healthy(name)

        quotes = AIOKafkaConsumer("g10.quotes", bootstrap_servers=compose.published("kafka"))
        async with asyncio.timeout(DEADLINE_S), quotes:
            while not json.loads((await quotes.getone()).value)["bid"]:
                pass
        engines = [compose.running[name] for name in ("engine-a", "engine-b")]
        await until(lambda: {e.role() for e in engines} == {"leading", "standing_by"}, "a standby")

        pages = {"engine-a": "metrics", "engine-b": "metrics", "dashboard": ""}
        async with aiohttp.ClientSession(raise_for_status=True) as session:
            for name, page in pages.items():
                async with session.get(f"http://{compose.published(name)}/{page}") as response:
                    assert "fxladder" in await response.text()
        ended = [name for name, s in compose.running.items() if s.process.returncode is not None]
        assert ended == ["topics"]
        assert (tmp_path / "kafka" / "g10.state-0").is_dir()  # The book outlives its containers.
