"""A real Prometheus scrapes each real service. One story, as it takes 5 s to begin."""

import asyncio
import json
import re
import time
from contextlib import asynccontextmanager, closing, suppress

import aiohttp
import yaml

from ops.kafka.launcher import HOST, free_ports
from rig.fix_client import FixClient, subscription_fields
from rig.gateway import port_of, start_gateway, write_clients
from rig.stack import DEADLINE_S
from tests.integration.simulated_providers import start_with_providers
from tests.prometheus import FOLDER, ROOT, RULES, program, promtool

PANELS = json.loads((ROOT / "ops/grafana/fxladder.json").read_text())["panels"]
QUERIES = [target["expr"] for panel in PANELS for target in panel.get("targets", [])]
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
async def scraping(addresses, directory):
    """Prometheus on our own configuration, but for its targets and its pace."""
    config = yaml.safe_load((FOLDER / "prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "250ms", "evaluation_interval": "250ms"}
    config["rule_files"] = [str(FOLDER / name) for name in config["rule_files"]]
    targets = [address.removeprefix("http://") for address in addresses]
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


async def deal_and_misbehave(gateway, prometheus):
    port = await port_of(gateway, len(gateway.log("leading")))
    with closing(FixClient("ACME-MD")) as prices, closing(FixClient("ACME")) as orders:
        await prices.log_on(port)
        await orders.log_on(port)
        prices.send("V", subscription_fields("EUR/USD"))
        await prices.snapshot()
        assert [(await orders.order("buy", 900_000, 2))[150] for _ in range(2)] == ["F", "8"]
        await prometheus.finds('sum(fxladder_gateway_logged_on{client="acme"}) == 2')
    with closing(FixClient("ACME", password="wrong")) as stranger:
        for _ in range(12):
            await stranger.log_on(port)
    for query in (
        'fxladder_gateway_orders_total{client="acme", outcome="filled"} == 1',
        'fxladder_gateway_orders_total{client="acme", outcome="credit_limit"} == 1',
        "fxladder_gateway_order_seconds_count == 2",
        "sum(fxladder_gateway_dealing) == 1",
        "sum(fxladder_gateway_logged_on) == 0",
        'fxladder_gateway_session_ends_total{reason="disconnected"} == 2',
        'ALERTS{alertname="FxladderGatewayLogonsRefused", reason="wrong_password"}',
    ):
        await prometheus.finds(query)


async def hedge_with_providers(stack, prometheus):
    await prometheus.finds('sum(fxladder_providers_session{state="up"}) == 6')
    await stack.trade("EURUSD", "sell", 100_000_000)
    for query in (
        "fxladder_providers_ready == 1 and fxladder_providers_withdrawn_rates == 0",
        'fxladder_providers_orders_total{outcome="filled"} > 0',
        "fxladder_providers_open_position_millions > 0",
        "count(fxladder_providers_open_orders) == 3",
        'sum(fxladder_providers_session_ends_total{reason!="unreachable"}) == 0',
    ):
        await prometheus.finds(query)


async def test_prometheus_finds_all_that_the_alerts_and_the_dashboard_name(stack):
    engines = [await stack.start_engine("--port", "0") for _ in range(2)]
    write_clients(stack, credit_limit=1, last_look_bp=5)
    gateways = [await start_gateway(stack, "--metrics-port", "0") for _ in range(2)]
    archives = [await stack.start("archive", stack.directory / "days", "--port", "0")]
    services = archives + engines + gateways
    for service in services:
        service.address = (await service.logs("serving"))["address"]
    [link_port] = free_ports(1)
    link_address = f"http://{HOST}:{link_port}"
    addresses = [link_address, *(service.address for service in services)]
    async with scraping(addresses, stack.directory) as prometheus:
        for service in services:  # There are no topics yet.
            assert await get(f"{service.address}/healthz") == (200, "alive\n")
            status, sentence = await get(f"{service.address}/readyz")
            assert status == 503
            assert "waiting for Kafka" in sentence
        await asyncio.gather(stack.connect(simulation=True), stack.start("solver"))
        feed = stack.background(stack.feed_rates())
        await stack.ladder("EURGBP.tier1")
        await prometheus.finds("sum(fxladder_ready) == 2 and sum(fxladder_leader) == 1")
        await prometheus.finds(
            "sum(fxladder_gateway_ready) == 2 and sum(fxladder_gateway_leader) == 1"
        )
        for pair in (engines, gateways):
            answers = {await get(f"{service.address}/readyz"): service for service in pair}
            assert answers.keys() == {(200, "leading\n"), (200, "standing by\n")}
        leading_gateway = answers[200, "leading\n"]

        await stack.trade("EURUSD", "sell", 2_000_000)
        await stack.send("client-trades", b"not a trade")
        await prometheus.finds('round(fxladder_inventory_millions{currency="EUR"}, 0.001) == 2.166')
        await prometheus.finds("fxladder_trade_to_ladder_seconds_count == 1")
        await prometheus.finds('fxladder_input_lag_offsets{input="client-trades"} == 0')
        for alert in ("FxladderInDoubt", "FxladderDeadLetters"):
            await prometheus.finds(f'ALERTS{{alertname="{alert}", alertstate="firing"}}')

        await prometheus.finds("fxladder_archive_ready == 1 and fxladder_archive_leader == 1")
        await prometheus.finds("time() - fxladder_archive_until_timestamp_seconds < 25 * 3600")

        await deal_and_misbehave(leading_gateway, prometheus)
        feed.cancel()
        await start_with_providers(stack, "market")
        link = await start_with_providers(stack, "providers", "--metrics-port", str(link_port))
        await hedge_with_providers(stack, prometheus)
        link.address = link_address
        services.insert(0, link)

        exported = set(await prometheus.ask("label/__name__/values"))
        named = set(METRIC.findall(" ".join([*QUERIES, *(rule["expr"] for rule in RULES)])))
        assert named - exported == set()
        ours = {re.sub(r"_(bucket|sum|count)$", "", n) for n in exported if "fxladder_" in n}
        manual = (ROOT / "docs/operator/monitoring.md").read_text()
        assert ours == set(re.findall(r"`(fxladder_\w+)", manual))
        for query in QUERIES:
            query = query.replace("$book", stack.book).replace("$__rate_interval", "1m")
            await prometheus.finds(query)
        [group] = (await prometheus.ask("rules"))["groups"]
        assert {rule["health"] for rule in group["rules"]} == {"ok"}

        # Only the new leader describes the clients, and it knows what they have dealt.
        assert await leading_gateway.stop() == 0
        services.remove(leading_gateway)
        successor = services[-1].address.removeprefix("http://")
        await prometheus.finds(
            f'fxladder_gateway_open_position_millions{{instance="{successor}"}} > 0.9'
        )

    for service in services:
        _, text = await get(f"{service.address}/metrics")
        assert promtool("check", "metrics", given=text) is None
    assert await asyncio.gather(*(service.stop() for service in services)) == [0] * 5
    assert [line for service in engines + gateways for line in service.noise()] == []
