"""The clients file, its passwords, and the flags of `fxladder gateway`."""

import asyncio
import errno
import socket
import subprocess
from pathlib import Path

import pytest
from aiohttp import web
from msgspec.structs import astuple

from fxladder.desk import load_desk
from fxladder.errors import DeskError, UserError
from fxladder.runtime.web import cannot_listen, serving
from fxladder.services.gateway.clients import load_roster
from fxladder.services.gateway.endpoint import Endpoint
from rig.stack import REFERENCE
from tests.cli.conftest import fxladder  # noqa: F401
from tests.gateway.loopback import make_certificate

SAMPLE = (Path(__file__).parent / "samples/clients-v1.toml").read_text()
DESK = load_desk(REFERENCE / "g3.toml")
SECRET = "hunter2"


@pytest.fixture
def clients(tmp_path, monkeypatch):
    monkeypatch.setenv("ACME_PASSWORD", SECRET)
    (tmp_path / "retail.password").write_text("open sesame\n")
    (path := tmp_path / "clients.toml").write_text(SAMPLE)
    return path


def load(path, password=SECRET):
    return load_roster(path, DESK, {"ACME_PASSWORD": password})


def complaint(path, password=SECRET):
    with pytest.raises(DeskError) as raised:
        load(path, password)
    [sentence] = str(raised.value).splitlines()
    assert sentence.startswith(f"{path}: ")
    assert SECRET not in sentence
    return sentence


def test_version_1_is_read(clients):
    roster = load(clients)
    acme, retail = (astuple(roster.clients[name]) for name in ("acme", "retail"))
    assert roster.comp_id == "FXLADDER"
    assert acme[2:10] == ("tier1", "ACME-MD", "ACME", 100, 0.1, 100, 0.0005, "currency")
    assert retail[2:10] == ("tier2", "RETAIL-MD", "RETAIL", 2.5, 0.3, 20, 0.01, "base")
    assert roster.passwords == {"acme": b"hunter2", "retail": b"open sesame"}
    assert SECRET not in repr(roster)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("version = 1", "version = 2", "version: expected 1"),
        ('comp_id = "FXLADDER"', "", "comp_id: this key is missing"),
        ("[clients.acme]", "[client.acme]", "did you mean clients?"),
        ("[clients.retail]", "[clients.acme]", "twice (at line 12"),
        ("credit_limit = 100", "", "clients.acme.credit_limit: this key is missing"),
        ("credit_limit = 100", "credit_limit = -1", "credit_limit: expected a number from 0 to"),
        ("credit_limit = 100", "credit_limit = nan", "credit_limit: expected a number from 0 to"),
        ("credit_limit = 100", "credit_limit = 100_000_000", "credit_limit: expected a number"),
        ("credit_limit = 100", 'credit_limit = "100"', "to 1e+07, without quotes"),
        ('"RETAIL"', '"ACME"', "retail.orders_comp_id: it must differ from clients.acme.orders"),
        ('"ACME"', '"FXLADDER"', "acme.orders_comp_id: it must differ from comp_id"),
        ('"ACME"', '"AC\\u0001ME"', "orders_comp_id: expected up to 64 ASCII characters"),
        ('password_env = "ACME_PASSWORD"', "", "give one of password_env and password_file"),
        ("side_of", 'password_env = "ACME_PASSWORD"\nside_of', "give one of password_env and"),
        # The password itself, wherever it may be put.
        ('"ACME_PASSWORD"', f'"{SECRET}"', "password_env: the environment variable that it names"),
        ('"ACME_PASSWORD"', SECRET, "not valid TOML: Invalid value (at line 9"),
        ('"retail.password"', f'"{SECRET}"', "password_file: No such file or directory"),
        ('password_env = "ACME_PASSWORD"', f'password = "{SECRET}"', "did you mean password_env?"),
        ('password_env = "ACME_PASSWORD"', f"token = {SECRET}", "(at line 9"),
        ('password_env = "ACME_PASSWORD"', SECRET, "(at line 9"),
        ('"tier1"', f'"{SECRET}"', "tier: the desk has no such tier; its tiers are tier1, tier2"),
        ('"ACME"', f'"{SECRET} "', "orders_comp_id: expected up to 64"),
        ("= 100", f'= "{SECRET}"', "credit_limit: expected a number"),
        ('"base"', f'"{SECRET}"', "side_of: expected 'base' or 'currency'"),
        (SAMPLE, SECRET, "not valid TOML"),
        (SAMPLE, "", "the file is empty"),
        (SAMPLE, 'comp_id = "A"\n[clients]', "it has no client and no drop copy"),
    ],
    ids=lambda text: text[:24],
)
def test_a_mistake_gives_one_sentence_that_quotes_no_value(clients, old, new, words):
    assert SAMPLE.count(old) == 1
    clients.write_text(SAMPLE.replace(old, new))
    assert words in complaint(clients)


DROP_COPY = '[drop_copies.office]\ncomp_id = "OFFICE"\npassword_env = "ACME_PASSWORD"\n'


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("office", "acme", "drop_copies.acme: a client has this name"),
        ('"OFFICE"', '"ACME"', "office.comp_id: it must differ from clients.acme.orders_comp_id"),
        ("ACME_PASSWORD", SECRET, "drop_copies.office.password_env: the environment variable"),
        ("comp_id", "clients = []\ncomp_id", "drop_copies.office.clients: expected"),
        ("comp_id", 'client = ["acme"]\ncomp_id', "did you mean clients?"),
        ("comp_id", f'first_day = "{SECRET}"\ncomp_id', "drop_copies.office.first_day: "),
        ("comp_id", 'reset_time = "17:00 A"\ncomp_id', "office.reset_time: there is no such"),
    ],
)
def test_a_mistake_in_a_drop_copy_is_named(clients, old, new, words):
    clients.write_text(SAMPLE + DROP_COPY.replace(old, new))
    assert words in complaint(clients)


def test_a_drop_copy_needs_no_client(clients):
    clients.write_text(f'comp_id = "A"\n{DROP_COPY}')
    assert list(load(clients).peers) == ["office"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", ["{}", "{}\r\n", "\n{} \n\n"])
def test_a_password_is_read_as_editors_save_it(clients, encoding, form):
    text = form.format("open sesame")
    clients.with_name("retail.password").write_bytes(text.encode(encoding))
    assert load(clients, text).passwords == dict.fromkeys(("acme", "retail"), b"open sesame")


@pytest.mark.parametrize("text", ["\n", f"{SECRET}\nmore", f"{SECRET}é", SECRET * 1000], ids=len)
def test_a_password_that_cannot_be_sent_is_refused(clients, text):
    assert "acme.password_env: a password is one line" in complaint(clients, text)
    clients.with_name("retail.password").write_text(text)
    assert "retail.password_file: a password is one line" in complaint(clients)


@pytest.mark.parametrize("host", ["0.0.0.0", "", "::", "192.0.2.1"])
def test_plain_text_beyond_loopback_must_be_allowed(host):
    """An `Endpoint` has no socket until it is bound, and none is bound here."""
    with pytest.raises(UserError, match=r"reach \S+ in the clear; give --tls-cert, or --allow-pl"):
        Endpoint(host, 0)
    assert Endpoint(host, 0, is_private=True).host == host


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_loopback_needs_no_tls(host):
    with Endpoint(host, 0).bind() as bound:
        assert bound.getsockname()[0] == "127.0.0.1"


def test_an_address_that_is_not_ours_is_blamed_on_the_host():
    for error in (OSError(errno.EADDRNOTAVAIL, ""), socket.gaierror(socket.EAI_NONAME, "unknown")):
        assert str(cannot_listen("a", 1, error)).endswith("; see --host")


def test_a_mistake_in_the_flags_names_the_flag(fxladder, clients, tmp_path):  # noqa: F811
    certificate, key = make_certificate(tmp_path)
    (tmp_path / "other").mkdir()
    _, other_key = make_certificate(tmp_path / "other")
    locked, missing = tmp_path / "locked.pem", tmp_path / "missing.pem"
    openssl = ["openssl", "pkey", "-in", key, "-out", locked, "-aes128", "-passout", "pass:abcd"]
    subprocess.run(openssl, check=True)
    # The busy port stands for Kafka too, which none of these gets as far as calling.
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        command = ["gateway", REFERENCE / "g3.toml", clients, "--bootstrap", f"127.0.0.1:{port}"]
        for flags, words in (
            (["--tls-key", key], "--tls-key needs --tls-cert"),
            (["--tls-cert", missing, "--tls-key", key], "or directory; see --tls-cert"),
            (["--tls-cert", certificate, "--tls-key", missing], "or directory; see --tls-key"),
            (["--tls-cert", certificate], "its own unencrypted key"),
            (["--tls-cert", key, "--tls-key", certificate], "its own unencrypted key"),
            (["--tls-cert", certificate, "--tls-key", other_key], "its own unencrypted key"),
            (["--tls-cert", certificate, "--tls-key", locked], "its own unencrypted key"),
            (["--host", "a..b"], "see --host"),
            (["--port", 70000], "--port"),
            (["--port", port, "--metrics-port", port], "--port and --metrics-port are both"),
        ):
            assert words in fxladder(*command, *flags).sentence()
        # The metrics meet the busy port, so they did not follow FIX to its address.
        result = fxladder(*command, "--host", "localhost", "--port", 0, "--metrics-port", port)
        elsewhere = fxladder(*command, "--metrics-host", "localhost", "--metrics-port", port)
    [sentence] = [line for line in result.err.splitlines() if not line.startswith("{")]
    assert result.code == 2
    assert sentence.endswith(f"127.0.0.1, port {port}: Address already in use; see --metrics-port")
    assert f"cannot listen on localhost, port {port}" in elsewhere.err


async def test_what_is_sent_to_the_metrics_port_by_mistake_is_not_logged(caplog):
    async with serving(web.Application(), "127.0.0.1", 0) as address:
        for start in ("8=FIX.4.4", "GET / HTTP/1.1\r\n"):
            reader, writer = await asyncio.open_connection("127.0.0.1", address.rpartition(":")[2])
            writer.write(f"{start}\x01554={SECRET}\x01\r\n\r\n".encode())
            assert b" 400 " in await reader.read()
            writer.close()
    assert caplog.text == ""


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ('"24:00"', "expected a time in quotes"),
        ("17:00:00", "expected a time in quotes"),
        ('"17:00 America"', "there is no such time zone"),
        (f'"17:00 {SECRET}"', "there is no such time zone"),
    ],
)
def test_a_bad_reset_time_is_named(clients, value, words):
    clients.write_text(f"{SAMPLE}reset_time = {value}\n")
    assert f"clients.retail.reset_time: {words}" in complaint(clients)
