"""A broker that requires SASL over TLS, and grants only the ACLs that the docs list."""

import asyncio
import base64
import hashlib
import json
import os
import re
import socket
import struct
import subprocess
from contextlib import aclosing, closing
from pathlib import Path

import aiohttp
import pytest
from aiokafka.conn import create_conn
from aiokafka.protocol.admin import CreateAclsRequest

from ops.kafka import launcher
from rig import fix_client
from rig.gateway import port_of, start_gateway, write_clients
from rig.stack import DEADLINE_S, Stack, until
from tests.integration.groups import reported_offset
from tests.integration.simulated_providers import start_with_providers
from tests.integration.test_transactions import hang
from tests.issuer import Issuer

DOCS = Path(__file__).parents[2] / "docs/operator/kafka.md"
BOOK_ACLS, GATEWAY_ACLS, LINK_ACLS = (
    re.findall(r"^\| (\w+) \| ([A-Z]\w+) \| ([a-z ]+) \| (.+) \|$", part, re.M)
    for part in DOCS.read_text().split("### For ")
)
MECHANISMS = {"engine": "SCRAM-SHA-512", "solver": "SCRAM-SHA-256"}  # The rest use PLAIN.
RESOURCES = {"topic": 2, "group": 3, "transactional id": 5}
OPERATIONS = {"Read": 3, "Write": 4, "Create": 5, "Describe": 8, "DescribeConfigs": 10}
OPERATIONS["AlterConfigs"] = 11
LITERAL, PREFIXED, ALLOW = 3, 4, 3
PASSWORD = base64.b32encode(os.urandom(10)).decode()


def add_scram_user(port, user, mechanism):
    """An AlterUserScramCredentials request, which aiokafka does not have."""

    def compact(value):
        return bytes([len(value) + 1]) + value

    salt, rounds, bits = os.urandom(16), 4096, mechanism[-3:]
    salted = hashlib.pbkdf2_hmac(f"sha{bits}", PASSWORD.encode(), salt, rounds)
    credential = struct.pack(">bi", {"256": 1, "512": 2}[bits], rounds)
    upsertion = compact(user.encode()) + credential + compact(salt) + compact(salted) + b"\0"
    request = struct.pack(">hhihb", 51, 0, 1, 0, 0) + b"\1\2" + upsertion + b"\0"
    with socket.create_connection((launcher.HOST, port)) as connection:
        connection.sendall(struct.pack(">i", len(request)) + request)
        assert compact(user.encode()) + b"\0\0" in connection.recv(1024)


@pytest.fixture(scope="module")
def secured(can_launch, tmp_path_factory):
    directory = tmp_path_factory.mktemp("secured")
    key, certificate = directory / "key.pem", directory / "certificate.pem"
    flags = (
        f"-x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:{launcher.HOST}"
    )
    openssl = ["openssl", "req", *flags.split(), "-keyout", key, "-out", certificate]
    subprocess.run(openssl, check=True, capture_output=True)
    (directory / "keystore.pem").write_text(key.read_text() + certificate.read_text())

    [port] = launcher.free_ports(1)
    plain_users = ("admin", "operator", "dashboard", "market", "gateway", "providers", "archive")
    users = " ".join(f'user_{user}="{PASSWORD}"' for user in plain_users)
    modules, listener = "org.apache.kafka.common.security", "KAFKA_LISTENER_NAME_SECURE"
    scram = f"{modules}.scram.ScramLoginModule required;"
    settings = {
        "KAFKA_LISTENERS": f"SECURE://{launcher.HOST}:{port}",
        "KAFKA_ADVERTISED_LISTENERS": f"SECURE://{launcher.HOST}:{port}",
        "KAFKA_LISTENER_SECURITY_PROTOCOL_MAP": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,"
        "SECURE:SASL_SSL",
        "KAFKA_TRANSACTION_PARTITION_VERIFICATION_ENABLE": "false",  # See `hang`.
        "KAFKA_SSL_KEYSTORE_TYPE": "PEM",
        "KAFKA_SSL_KEYSTORE_LOCATION": str(directory / "keystore.pem"),
        "KAFKA_SSL_TRUSTSTORE_TYPE": "PEM",
        "KAFKA_SSL_TRUSTSTORE_LOCATION": str(certificate),
        "KAFKA_SASL_ENABLED_MECHANISMS": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
        # Kafka's own validator of unsigned tokens, which checks their subject, scope and expiry.
        f"{listener}_OAUTHBEARER_SASL_JAAS_CONFIG": f"{modules}.oauthbearer.OAuthBearerLoginModule "
        'required unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="kafka";',
        f"{listener}_OAUTHBEARER_CONNECTIONS_MAX_REAUTH_MS": "3600000",  # It ends expired sessions.
        f"{listener}_PLAIN_SASL_JAAS_CONFIG": f"{modules}.plain.PlainLoginModule required {users};",
        f"{listener}_SCRAM___SHA___256_SASL_JAAS_CONFIG": scram,
        f"{listener}_SCRAM___SHA___512_SASL_JAAS_CONFIG": scram,
        "KAFKA_AUTHORIZER_CLASS_NAME": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "KAFKA_SUPER_USERS": "User:ANONYMOUS",  # The broker itself, and the test as an onlooker.
    }
    with launcher.Broker(directory, settings=settings) as broker:
        for user, mechanism in MECHANISMS.items():
            add_scram_user(broker.port, user, mechanism)
        yield broker, f"{launcher.HOST}:{port}", certificate


@pytest.fixture
async def stack(secured, tmp_path):
    broker, address, certificate = secured
    async with aclosing(Stack(broker.bootstrap, tmp_path)) as stack:

        def log_in(user, **changes):
            """The flags that take a command to the secured listener, as this user."""
            (tmp_path / "password").write_text(PASSWORD + "\n")
            stack.environment = {
                "FXLADDER_SECURITY_PROTOCOL": "SASL_SSL",
                "FXLADDER_TLS_CA_FILE": str(certificate),
                "FXLADDER_SASL_MECHANISM": MECHANISMS.get(user, "PLAIN"),
                "FXLADDER_SASL_USERNAME": user,
                "FXLADDER_SASL_PASSWORD_FILE": str(tmp_path / "password"),
            } | changes
            return "--bootstrap", address

        def log_in_by_token(user, issuer, **changes):
            return log_in(user, **issuer.settings(user) | changes)

        stack.log_in, stack.log_in_by_token = log_in, log_in_by_token
        await grant(broker.port, stack.book, BOOK_ACLS)
        yield stack


@pytest.fixture
def issuer():
    with Issuer() as issuer:
        yield issuer


async def grant(port, book, rows):
    connection = await create_conn(launcher.HOST, port)
    for user, operation, resource, names in rows:
        for name in re.findall("`(.+?)`", names) or [""]:
            place = (RESOURCES[resource], f"{book}.{name}", LITERAL if name else PREFIXED)
            right = (f"User:{user}", "*", OPERATIONS[operation], ALLOW)
            reply = await connection.send(CreateAclsRequest(*place, *right))
            assert reply.creation_responses[0][0] == 0
    connection.close()


async def test_every_service_works_over_sasl_and_tls_with_only_its_documented_rights(stack):
    stack.edit_desk("[currencies]", "[solver]\nfollow_market = true\n[currencies]")
    for _created_then_checked in range(2):
        code, _, err = await stack.command("topics", "--simulation", *stack.log_in("admin"))
        assert code == 0, err
    stack.environment = {}
    await stack.connect()
    names = ("engine", "solver", "market")
    services = [await stack.start(name, *stack.log_in(name)) for name in names]
    services.append(await stack.start("dashboard", "--port", "0", *stack.log_in("dashboard")))
    services.append(await stack.start("archive", stack.directory, *stack.log_in("archive")))
    await services[-1].logs("beginning")
    await stack.ladder()
    assert (await stack.command("explain", "EURUSD", *stack.log_in("operator")))[0] == 0
    code, _, err = await stack.command("adjust", "EUR=100000000", *stack.log_in("operator"))
    assert code == 0, err
    await stack.position(lambda position: position["counts"].get("fills"))
    code, out, _ = await stack.command("status", *stack.log_in("operator"))
    assert (code, "led by" in out) == (0, True)
    assert await reported_offset(stack, "control") > 0

    assert [await service.stop() for service in services] == [0] * 5
    assert not any(PASSWORD in service.log_path.read_text() for service in services)


async def test_lengthening_a_retention_needs_its_documented_right(stack, secured):
    await stack.connect(ladders=False)
    stack.edit_desk("[currencies]", "[kafka]\nretention_days = 8\n[currencies]")
    await grant(secured[0].port, stack.book, [("market", "DescribeConfigs", "topic", "all")])
    code, out, err = await stack.command("topics", *stack.log_in("market"))
    assert (code, "changed" in out) == (0, False)
    assert "journal still expires too soon: this user lacks the AlterConfigs right on it" in err
    code, out, err = await stack.command("topics", *stack.log_in("admin"))
    assert (code, out.count("changed"), "weaker" in err) == (0, 8, False)


async def start_secured_gateway(stack):
    flags = stack.log_in("gateway")
    write_clients(stack, last_look_bp=5)
    return await start_gateway(stack, *flags)


async def first_frame(dashboard, condition):
    address = (await dashboard.logs("serving"))["address"]
    async with (
        asyncio.timeout(DEADLINE_S),
        aiohttp.ClientSession(address) as session,
        session.ws_connect("/frames") as frames,
    ):
        while not condition(frame := await frames.receive_json()):
            await frames.send_str("next")
    return frame


async def test_a_gateway_makes_its_topics_and_deals_with_only_its_documented_rights(stack, secured):
    await grant(secured[0].port, stack.book, GATEWAY_ACLS)
    await stack.run()
    dashboard = await stack.start("dashboard", "--port", "0", *stack.log_in("dashboard"))
    first = await start_secured_gateway(stack)
    prices, orders = fix_client.FixClient("ACME-MD"), fix_client.FixClient("ACME")
    with closing(prices), closing(orders):
        await prices.log_on(port := await port_of(first))
        await orders.log_on(port)
        prices.send("V", fix_client.subscription_fields("EUR/USD"))
        await prices.snapshot()
        assert (await orders.order("buy", 1000, 2))[150] == "F"
    await stack.booked(await stack.messages("client-trades"))

    await first.kill()
    second = await start_secured_gateway(stack)
    await second.logs("leading")
    name = f"{socket.gethostname()}:{second.process.pid}"
    frame = await first_frame(
        dashboard, lambda frame: frame["gateway"] and frame["gateway"]["status"]["leader"] == name
    )
    assert frame["gateway"]["status"]["clients"]["acme"]["filled"] == 1
    assert await second.stop() == 0
    assert second.log("handed_over")


async def test_a_gateway_and_a_dashboard_do_without_their_optional_rights(stack, secured):
    needed = [row for row in GATEWAY_ACLS if row[0] == "gateway" and row[1] != "Create"]
    await grant(secured[0].port, stack.book, needed)
    await stack.connect(ladders=False)
    refused = await start_secured_gateway(stack)
    assert await refused.exits() == 2
    [sentence] = refused.noise()
    assert f"would not create topic {stack.book}.gateway-" in sentence

    code, out, err = await stack.command("topics", "--gateway", *stack.log_in("admin"))
    assert (code, out.count("created")) == (0, 2), err
    await (await start_secured_gateway(stack)).logs("leading")
    dashboard = await stack.start("dashboard", "--port", "0", *stack.log_in("dashboard"))
    await stack.trade("EURUSD", "buy", 1000)
    assert (await first_frame(dashboard, lambda frame: frame["trades"]))["gateway"] is None
    assert [entry["event"] for entry in dashboard.log() if entry["level"] != "info"] == []

    # Nor does a right to see the topic, without the right to read it, stop the page.
    seeing = [("dashboard", "Describe", "topic", "`gateway-events`")]
    await grant(secured[0].port, stack.book, seeing)
    await dashboard.logs("cannot_show_gateway")
    assert (await first_frame(dashboard, lambda frame: frame["trades"]))["gateway"] is None


async def test_a_link_hedges_fails_over_and_obeys_with_only_its_documented_rights(stack, secured):
    await grant(secured[0].port, stack.book, LINK_ACLS)
    await stack.connect(simulation=True)
    for name in ("engine", "solver"):
        await stack.start(name)
    await start_with_providers(stack, "market", *stack.log_in("market"))
    dashboard = await stack.start("dashboard", "--port", "0", *stack.log_in("dashboard"))
    first = await start_with_providers(stack, "providers", *stack.log_in("providers"))
    await first.logs("orders_ready", 3)
    flags = "--name", "second", *stack.log_in("providers")
    second = await start_with_providers(stack, "providers", *flags)
    await stack.ladder()
    await stack.trade("EURUSD", "sell", 100_000_000)
    await stack.position(lambda position: position["counts"].get("fills"))
    await second.logs("standing_by")
    await first.kill()
    await second.logs("leading")

    operator = stack.log_in("operator")
    code, _, err = await stack.command("halt", "--provider", "alpah", *operator)
    assert (code, "unknown_provider" in err) == (2, True)
    code, _, err = await stack.command("halt", "--provider", "alpha", *operator)
    assert code == 0, err
    link = json.loads((await stack.command("status", "--json", *operator))[1])["providers"]
    assert (link["leader"], link["providers"]["alpha"]["halted"]) == ("second", "all")
    await first_frame(dashboard, lambda frame: frame["providers"])
    assert await second.stop() == 0
    assert second.log("handed_over")
    assert [link.noise() for link in (first, second)] == [[], []]


async def test_an_engine_cures_a_hang_with_only_its_documented_rights(stack):
    await stack.connect(ladders=False)
    await hang(stack, "abort", ["hedge-orders", "journal"])
    engine = await stack.start("engine", *stack.log_in("engine"))
    await engine.logs("leading")
    assert [entry["outcome"] for entry in engine.log("ended_hang")] == ["abort"]


@pytest.mark.parametrize("user", ["engine", "market"])
async def test_a_wrong_password_stops_a_service_with_one_sentence(stack, user):
    wrong = {"FXLADDER_SASL_PASSWORD_FILE": "", "FXLADDER_SASL_PASSWORD": "hunter2"}
    flags = stack.log_in(user, **wrong)
    code, _, err = await stack.command(user, *flags)
    assert code == 2
    assert [line for line in err.splitlines() if not line.startswith("{")] == [
        f"fxladder: Kafka at {flags[1]} refused the user name or password; "
        "check FXLADDER_SASL_USERNAME and FXLADDER_SASL_PASSWORD"
    ]
    assert "hunter2" not in err


async def test_a_silent_host_does_not_hide_a_wrong_password(stack):
    wrong = {"FXLADDER_SASL_PASSWORD_FILE": "", "FXLADDER_SASL_PASSWORD": "hunter2"}
    flag, address = stack.log_in("operator", **wrong)
    with socket.create_server((launcher.HOST, 0)) as silent:
        both = f"{launcher.HOST}:{silent.getsockname()[1]},{address}"
        _, _, err = await stack.command("status", flag, both)
    assert "refused the user name or password" in err


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"FXLADDER_TLS_CA_FILE": ""}, "is not trusted"),
        ({"FXLADDER_SECURITY_PROTOCOL": "PLAINTEXT"}, "is FXLADDER_SECURITY_PROTOCOL right"),
        ({"FXLADDER_SECURITY_PROTOCOL": "SSL"}, "is FXLADDER_SECURITY_PROTOCOL right"),
        ({}, "not create topic"),
    ],
)
async def test_other_refusals_name_their_cause(stack, change, cause):
    code, _, err = await stack.command("topics", *stack.log_in("operator", **change))
    assert (code, err.count("\n")) == (2, 1)
    assert cause in err


async def test_a_user_without_the_right_cannot_move_prices(stack):
    await stack.connect()
    flags = stack.log_in("engine")  # It may read the control topic, but not write to it.
    code, _, err = await stack.command("solver", *flags)
    assert (code, "ACLs do not allow" in err) == (2, True)
    assert not await stack.records("control")


async def test_an_engine_outlives_its_tokens_and_an_outage_of_their_issuer(stack, issuer):
    await stack.connect()
    issuer.life_s, issuer.status = 4, 503
    engine = await stack.start("engine", *stack.log_in_by_token("engine", issuer))
    assert "answered HTTP 503" in (await engine.logs("waiting"))["cause"]
    issuer.status = 200
    await engine.logs("leading")
    issued = len(issuer.tokens)
    await until(lambda: len(issuer.tokens) > issued, "the broker to end the sessions")
    await stack.booked([await stack.trade("EURUSD", "buy", 1000)])
    assert await engine.stop() == 0
    log = engine.log_path.read_text()
    assert not [secret for secret in (issuer.SECRET, *issuer.tokens) if secret in log]


async def test_a_provider_of_tokens_can_be_plugged_in(stack, issuer, tmp_path):
    (tmp_path / "signer.py").write_text(f"def token(): return {issuer.issue('admin')!r}, 60")
    plugged = {"FXLADDER_OAUTH_TOKEN_URL": "", "FXLADDER_OAUTH_PROVIDER": "signer:token"}
    path = os.pathsep.join([str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])])
    flags = stack.log_in_by_token("admin", issuer, PYTHONPATH=path, **plugged)
    code, out, err = await stack.command("topics", *flags)
    assert (code, out.count("created"), err) == (0, 12, "")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"FXLADDER_OAUTH_CLIENT_SECRET": "hunter2"}, "refused this client (HTTP 401)"),
        ({"FXLADDER_OAUTH_SCOPE": "mail"}, "refused a fresh OAuth token"),
    ],
)
async def test_a_refused_client_or_token_stops_a_service(stack, issuer, change, cause):
    code, _, err = await stack.command("solver", *stack.log_in_by_token("solver", issuer, **change))
    [sentence] = [line for line in err.splitlines() if not line.startswith("{")]
    assert (code, cause in sentence) == (2, True)
    assert not [secret for secret in ("hunter2", issuer.SECRET, *issuer.tokens) if secret in err]
