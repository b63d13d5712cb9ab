"""A real Prometheus scrapes real engines. One story, because Prometheus takes 5 s to begin."""

import asyncio
import json
import re
import time
from contextlib import asynccontextmanager, suppress

import aiohttp
import yaml

from ops.kafka.launcher import HOST, free_ports
from rig.stack import DEADLINE_S
from tests.prometheus import FOLDER, ROOT, RULES, program, promtool

PANELS = json.loads((ROOT / "ops/grafana/fxladder.json").read_text())["panels"]
QUERIES = [target["expr"] for panel in PANELS for target in panel["targets"]]
METRIC = re.compile(r"\b(?:fxladder|process)_\w+")


async def get(url, **parameters):
    async with aiohttp.request("GET", url, params=parameters) as response:
        return response.status, await response.text()


class Prometheus:
    def __init__(self, port):
        self.port = port

    async def ask(self, path, **parameters):
        status, text = await get(f"http://{HOST}:{self.port}/api/v1/{path}", **parameters)
        assert status in (200, 503), text  # 503 while it starts.
        return json.loads(text)["data"] if status == 200 else None

    async def finds(self, query):
        """Wait until the query has a result."""
        give_up_s = time.monotonic() + DEADLINE_S
        while True:
            with suppress(aiohttp.ClientConnectionError):
                if (data := await self.ask("query", query=query)) and data["result"]:
                    return
            assert time.monotonic() < give_up_s, f"{query}: {await self.ask('targets')}"
            await asyncio.sleep(0.05)


@asynccontextmanager
async def scraping(engines, directory):
    """Prometheus on our own configuration, but for its targets and its pace."""
    config = yaml.safe_load((FOLDER / "prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "250ms", "evaluation_interval": "250ms"}
    config["rule_files"] = [str(FOLDER / name) for name in config["rule_files"]]
    targets = [engine.address.removeprefix("http://") for engine in engines]
    config["scrape_configs"][0]["static_configs"] = [{"targets": targets}]
    (directory / "prometheus.yml").write_text(yaml.safe_dump(config))
    [port] = free_ports(1)
    # Debian's build would otherwise use the system's own configuration and data.
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    flags.append(f"--web.listen-address={HOST}:{port}")
    process = await asyncio.create_subprocess_exec(program("prometheus"), *flags, cwd=directory)
    try:
        yield Prometheus(port)
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


async def test_prometheus_finds_all_that_the_alerts_and_the_dashboard_name(stack):
    engines = [await stack.start_engine("--port", "0") for _ in range(2)]
    for engine in engines:
        engine.address = (await engine.logs("serving"))["address"]
    async with scraping(engines, stack.directory) as prometheus:
        for engine in engines:  # There are no topics yet.
            assert await get(f"{engine.address}/healthz") == (200, "alive\n")
            status, sentence = await get(f"{engine.address}/readyz")
            assert status == 503
            assert "waiting for Kafka" in sentence
        await asyncio.gather(stack.connect(), stack.start("solver"))
        stack.background(stack.feed_rates())
        await stack.ladder("EURGBP.tier1")
        await prometheus.finds("sum(fxladder_ready) == 2 and sum(fxladder_leader) == 1")
        answers = {await get(f"{engine.address}/readyz") for engine in engines}
        assert answers == {(200, "leading\n"), (200, "standing by\n")}

        await stack.trade("EURUSD", "sell", 2_000_000)
        await stack.send("client-trades", b"not a trade")
        await prometheus.finds('round(fxladder_inventory_millions{currency="EUR"}, 0.001) == 2.166')
        await prometheus.finds("fxladder_trade_to_ladder_seconds_count == 1")
        await prometheus.finds('fxladder_input_lag_offsets{input="client-trades"} == 0')
        for alert in ("FxladderInDoubt", "FxladderDeadLetters"):
            await prometheus.finds(f'ALERTS{{alertname="{alert}", alertstate="firing"}}')

        exported = set(await prometheus.ask("label/__name__/values"))
        named = set(METRIC.findall(" ".join([*QUERIES, *(rule["expr"] for rule in RULES)])))
        assert named - exported == set()
        ours = {re.sub(r"_(bucket|sum|count)$", "", n) for n in exported if "fxladder_" in n}
        manual = (ROOT / "docs/monitoring.md").read_text()
        assert ours == set(re.findall(r"`(fxladder_\w+)", manual))
        for query in QUERIES:
            query = query.replace("$book", stack.book).replace("$__rate_interval", "1m")
            await prometheus.finds(query)
        [group] = (await prometheus.ask("rules"))["groups"]
        assert {rule["health"] for rule in group["rules"]} == {"ok"}

    for engine in engines:
        _, text = await get(f"{engine.address}/metrics")
        assert promtool("check", "metrics", given=text) is None
    assert await asyncio.gather(*(engine.stop() for engine in engines)) == [0, 0]
    assert [line for engine in engines for line in engine.noise()] == []
