"""Tokens for OAUTHBEARER. No error here quotes a secret, a token, or a reply that may hold one."""

import asyncio
import base64
import math
import re
import ssl
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from http.client import HTTPException
from urllib import request
from urllib.error import HTTPError, URLError
from urllib.parse import quote_plus, urlencode

import msgspec
from aiokafka import errors
from aiokafka.abc import AbstractTokenProvider

FETCH_S = 3.0  # Shorter than a client's deadline to start, so the cause is reported.
RENEWAL_WAIT_S = 0.2
RETRY_S = 1.0
GIVE_UP_S = 60.0  # A source that has not returned by then is called afresh.
MAX_REPLY_BYTES = 1 << 20

_TOKEN = re.compile(r"[\w.~+/=-]+", re.ASCII)

Source = Callable[[], tuple[str, float]]  # A token, and the seconds for which it is good.


class TokenError(errors.KafkaConnectionError):  # type: ignore[misc]
    """A failure to get a token. Any other base class would end aiokafka's reconnecting task."""

    def __init__(self, sentence: str, *, lasting: bool = False) -> None:
        super().__init__(sentence)
        self.sentence, self.lasting = sentence, lasting


class TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    """Supplies one OAuth token to all connections, and renews it after half its life."""

    def __init__(self, source: Source, extensions: Mapping[str, str]) -> None:
        self._source = source
        self._extensions = dict(extensions)
        self._token = ""
        self._failure: TokenError | None = None
        self._renew_s = self._expires_s = -math.inf
        self._renewal: asyncio.Task[None] | None = None

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def forget(self) -> None:
        self._renew_s = self._expires_s = -math.inf

    async def token(self) -> str:
        clock = asyncio.get_running_loop().time
        if clock() >= self._renew_s and not self._renewal:
            self._renewal = asyncio.create_task(self._renew())
        if self._renewal:
            # While the old token is good, a slow issuer must not hold up a takeover.
            wait_s = RENEWAL_WAIT_S if clock() < self._expires_s else FETCH_S
            await asyncio.wait([self._renewal], timeout=wait_s)
        if clock() < self._expires_s:
            return self._token
        failure = self._failure or TokenError("no OAuth token came in time")
        raise TokenError(failure.sentence, lasting=failure.lasting)

    async def _renew(self) -> None:
        clock = asyncio.get_running_loop().time
        began_s, self._failure = clock(), None
        try:
            self._token, life_s = await asyncio.wait_for(self._fetch_apart(), GIVE_UP_S)
            self._renew_s, self._expires_s = began_s + life_s / 2, began_s + life_s
        except TokenError as error:
            self._failure, self._renew_s = error, clock() + RETRY_S
        except TimeoutError:
            pass
        finally:
            self._renewal = None

    def _fetch_apart(self) -> asyncio.Future[tuple[str, float]]:
        """Fetch a token in its own thread: one stuck in the loop's pool would block the exit."""
        answer: Future[tuple[str, float]] = Future()
        answer.set_running_or_notify_cancel()

        def fetch() -> None:
            try:
                answer.set_result(self._fetch())
            except TokenError as error:
                answer.set_exception(error)

        threading.Thread(target=fetch, daemon=True).start()
        return asyncio.wrap_future(answer)

    def _fetch(self) -> tuple[str, float]:
        try:
            answer = self._source()
        except TokenError:
            raise
        except Exception as error:  # A provider may raise anything, with anything in its text.
            raise TokenError(f"FXLADDER_OAUTH_PROVIDER raised {type(error).__name__}") from None
        match answer:
            case (str(token), int(life_s) | float(life_s)) if _TOKEN.fullmatch(token):
                return token, life_s
        raise TokenError(
            "the OAuth provider or token endpoint must give a token and its life in seconds",
            lasting=True,
        )


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float = 60.0


def client_credentials(
    url: str, client_id: str, secret: str, scope: str | None, tls: ssl.SSLContext
) -> Source:
    """A source of tokens by the client credentials grant of RFC 6749, section 4.4."""
    form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})
    login = base64.b64encode(f"{quote_plus(client_id)}:{quote_plus(secret)}".encode()).decode()
    # Plain HTTP is for this host only, so no proxy may see it.
    proxies = request.ProxyHandler(None if url.startswith("https:") else {})
    opener = request.build_opener(proxies, request.HTTPSHandler(context=tls))
    place = "the token endpoint at FXLADDER_OAUTH_TOKEN_URL"

    def fetch() -> tuple[str, float]:
        asking = request.Request(url, urlencode(form).encode(), {"Accept": "application/json"})
        asking.add_unredirected_header("Authorization", f"Basic {login}")
        try:
            with opener.open(asking, timeout=FETCH_S) as reply:
                # Not strict, as some issuers write the life as text.
                grant = msgspec.json.decode(reply.read(MAX_REPLY_BYTES), type=_Grant, strict=False)
        except HTTPError as error:
            error.close()
            if error.code in (400, 401, 403):
                raise TokenError(
                    f"{place} refused this client (HTTP {error.code}); "
                    "check FXLADDER_OAUTH_CLIENT_ID, "
                    "FXLADDER_OAUTH_CLIENT_SECRET and FXLADDER_OAUTH_SCOPE",
                    lasting=True,
                ) from None
            raise TokenError(f"{place} answered HTTP {error.code}") from None
        except (OSError, HTTPException) as error:
            cause = error.reason if isinstance(error, URLError) else error
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise TokenError(
                    f"the certificate of {place} is not trusted ({cause.verify_message}); "
                    "check FXLADDER_TLS_CA_FILE",
                    lasting=True,
                ) from None
            raise TokenError(f"no answer from {place} ({type(cause).__name__})") from None
        except (msgspec.DecodeError, UnicodeError):
            raise TokenError(f"{place} gave no access_token") from None
        return grant.access_token, grant.expires_in

    return fetch
