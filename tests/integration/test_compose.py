"""The commands, variables and health checks of compose and the gateway's pod, as processes."""

import asyncio
import json
import os
import re
import ssl
import sys
from contextlib import AsyncExitStack, closing
from pathlib import Path

import aiohttp
import pytest
import yaml
from aiokafka import AIOKafkaConsumer

from ops.kafka import launcher
from rig.fix_client import PASSWORD, FixClient, subscription_fields
from rig.gateway import port_of, write_clients
from rig.stack import DEADLINE_S, Service, until
from tests.deployment.files import COMPOSE, ROOT, WITH_PROVIDERS, compose_services
from tests.integration.simulated_providers import write_providers

PORTS = ("29092", "9092", "9093", "9100", "8080", "9880", "9104", "9105")


class Compose:
    """Changes only host names, ports and the paths of volumes. It runs all that is optional."""

    def __init__(self, directory, exits):
        self.services = compose_services(WITH_PROVIDERS)
        self._providers = write_providers(directory)
        self.running = {}
        self._directory = directory
        self._exits = exits
        free = iter(launcher.free_ports(len(PORTS) * len(self.services)))
        self._ports = {name: {port: str(next(free)) for port in PORTS} for name in self.services}

    def local(self, name, text):
        """What a text in this service's container means on this machine."""
        text = text.replace("/desks/providers.toml", str(self._providers))
        for volume in self.services[name]["volumes"]:
            source, target, *_ = volume.split(":")
            base = COMPOSE.parent if source.startswith(".") else self._directory
            if text.startswith(target):
                return f"{base / source}{text.removeprefix(target)}"
        if text in ("${ACME_PASSWORD:-}", "${PROVIDERS_PASSWORD:?}"):
            return PASSWORD
        ports = self._ports["kafka" if "kafka:" in text else name]
        text = re.sub(rf"\b({'|'.join(PORTS)})\b", lambda port: ports[port[0]], text)
        return re.sub(r"\bkafka(?=:)|0\.0\.0\.0", launcher.HOST, text)

    def published(self, name):
        port, *_ = self.services[name]["ports"]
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
async def test_up_gives_prices_a_ready_standby_a_dashboard_a_gateway_and_links(tmp_path):
    async with AsyncExitStack() as exits:
        compose = Compose(tmp_path, exits)
        await compose.up()
        for name in ("engine-a", "engine-b", "dashboard", "archive", "gateway", "link-a", "link-b"):
            await compose.healthy(name)

        quotes = AIOKafkaConsumer("g10.quotes", bootstrap_servers=compose.published("kafka"))
        async with asyncio.timeout(DEADLINE_S), quotes:
            while not json.loads((await quotes.getone()).value)["bid"]:
                pass
        for kind in ("engine", "link"):
            pair = [compose.running[f"{kind}-{letter}"] for letter in "ab"]
            await until(lambda p=pair: {s.role() for s in p} == {"leading", "standing_by"}, kind)

        pages = {"engine-a": "metrics", "engine-b": "metrics", "dashboard": ""}
        pages["archive"] = "metrics"
        async with aiohttp.ClientSession(raise_for_status=True) as session:
            for name, page in pages.items():
                async with session.get(f"http://{compose.published(name)}/{page}") as response:
                    assert "fxladder" in await response.text()

        await compose.running["gateway"].logs("leading")
        with closing(FixClient("ACME-MD")) as prices:
            assert (await prices.log_on(int(compose.published("gateway").split(":")[1])))[35] == "A"
            prices.send("V", subscription_fields("EUR/USD"))
            assert (await prices.snapshot()).rungs("bid")
        ended = [name for name, s in compose.running.items() if s.process.returncode is not None]
        assert ended == ["topics"]
        assert (tmp_path / "kafka" / "g10.state-0").is_dir()  # The book outlives its containers.


async def test_the_gateways_pod_passes_its_probes_and_takes_a_logon_over_tls(stack, tmp_path):
    gateways, *_ = yaml.safe_load_all((ROOT / "ops/kubernetes/gateway.yaml").read_text())
    [container] = gateways["spec"]["template"]["spec"]["containers"]
    # The names of the files in a Secret of the TLS type.
    flags = "-x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout tls.key -out tls.crt"
    flags += f" -addext subjectAltName=IP:{launcher.HOST}"
    openssl = await asyncio.create_subprocess_exec("openssl", "req", *flags.split(), cwd=tmp_path)
    assert await openssl.wait() == 0
    write_clients(stack)
    await stack.connect(ladders=False)
    command, _desk, *words = container["args"]
    for mount in container["volumeMounts"]:
        words = [word.replace(f"{mount['mountPath']}/", f"{tmp_path}/") for word in words]
    words = [re.sub(r"port=\d+", "port=0", w.replace("0.0.0.0", launcher.HOST)) for w in words]

    gateway = await stack.start(command, *words)
    port, address = await port_of(gateway), (await gateway.logs("serving"))["address"]
    async with aiohttp.ClientSession(address) as session:
        for probe in (value for key, value in container.items() if key.endswith("Probe")):
            async with session.get(probe["httpGet"]["path"]) as response:
                assert response.status == 200
    with closing(FixClient("ACME")) as orders:
        tls = ssl.create_default_context(cafile=tmp_path / "tls.crt")
        assert (await orders.log_on(port, tls=tls))[35] == "A"
