"""Getting and keeping OAuth tokens. tests/integration/test_security.py shows them to a broker."""

import asyncio
import threading

import pytest

from fxladder.bus import BusError
from fxladder.bus.kafka import tokens as kafka_tokens
from fxladder.bus.kafka.access import KafkaAccess
from fxladder.bus.kafka.tokens import GIVE_UP_S, TokenError, TokenProvider
from fxladder.errors import UserError
from tests.issuer import Issuer


@pytest.fixture
def issuer():
    with Issuer() as issuer:
        yield issuer


@pytest.fixture
async def skip(monkeypatch):
    """Moves the loop's clock on by some seconds."""
    loop, skipped_s = asyncio.get_running_loop(), []
    clock = loop.time
    monkeypatch.setattr(loop, "time", lambda: clock() + sum(skipped_s))
    return skipped_s.append


def tokens_of(issuer, **changes):
    changes = {f"FXLADDER_OAUTH_{name}": value for name, value in changes.items()}
    environ = {"FXLADDER_SECURITY_PROTOCOL": "SASL_SSL"} | issuer.settings("engine") | changes
    return KafkaAccess.from_environment("localhost:1", environ).options["sasl_oauth_token_provider"]


async def test_connections_share_a_token_until_half_its_life_is_over(issuer, skip):
    tokens = tokens_of(issuer)
    assert tokens.extensions() == {"logicalCluster": "lkc-1", "identityPoolId": "pool-2"}
    [first] = set(await asyncio.gather(*(tokens.token() for _ in range(9))))
    skip(200)
    assert (await tokens.token(), issuer.requests) == (first, 1)
    skip(101)
    async with asyncio.timeout(60):
        second = first
        while second == first:
            second = await tokens.token()
    assert issuer.tokens == [first, second]


async def test_a_failing_issuer_is_not_hammered_and_costs_nothing_until_expiry(issuer, skip):
    tokens = tokens_of(issuer)
    first, issuer.status = await tokens.token(), 503
    skip(301)
    assert {await tokens.token() for _ in range(100)} == {first}
    assert issuer.requests < 10
    skip(300)
    with pytest.raises(TokenError, match="answered HTTP 503") as caught:
        await tokens.token()
    assert not caught.value.lasting


async def test_a_provider_that_hangs_is_blamed_is_called_afresh_and_holds_up_no_exit(
    skip, monkeypatch
):
    monkeypatch.setattr(kafka_tokens, "FETCH_S", 0.1)
    threads, released = [], threading.Event()

    def provider():
        threads.append(threading.current_thread())
        if len(threads) == 1:
            released.wait(60)
        return "token", 600

    tokens = TokenProvider(provider, {})
    access = KafkaAccess("localhost:1", {"sasl_oauth_token_provider": tokens})
    monkeypatch.setattr(KafkaAccess, "explain_refusal", None)  # It would wait as long again.
    try:
        with pytest.raises(BusError, match="no OAuth token came in time"):
            await access.first_to_answer()
        skip(GIVE_UP_S)
        await asyncio.sleep(0.1)
        monkeypatch.undo()
        assert await tokens.token() == "token"
        assert threads[0].daemon
    finally:
        released.set()


@pytest.mark.parametrize(
    ("provider", "lasting"),
    [(lambda: {}["hunter2"], False), (lambda: "hunter2", True), (lambda: ("hunter2\x01", 9), True)],
)
async def test_a_providers_failure_is_told_without_its_words(provider, lasting):
    with pytest.raises(TokenError, match=r"(?i)provider") as caught:
        await TokenProvider(provider, {}).token()
    assert (caught.value.lasting, "hunter2" in repr(caught.value)) == (lasting, False)


@pytest.mark.parametrize(
    ("change", "sentence"),
    [
        ({"TOKEN_URL": ""}, "needs either"),
        ({"PROVIDER": "time:time"}, "needs either"),
        ({"TOKEN_URL": "http://issuer.invalid/token"}, "http is for localhost only"),
        ({"TOKEN_URL": "http://localhost.invalid/token"}, "http is for localhost only"),
        ({"CLIENT_SECRET": ""}, "needs FXLADDER_OAUTH_CLIENT_SECRET or"),
        ({"EXTENSIONS": "cluster"}, "expected NAME=VALUE"),
        ({"TOKEN_URL": "", "PROVIDER": "absent:token"}, "No module named 'absent'"),
        ({"TOKEN_URL": "", "PROVIDER": "time"}, "expected MODULE:FUNCTION"),
    ],
)
def test_a_mistake_in_the_settings_is_named(issuer, change, sentence):
    with pytest.raises(UserError, match=sentence):
        tokens_of(issuer, **change)
