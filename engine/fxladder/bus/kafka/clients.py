"""Starting and stopping aiokafka's clients, with deadlines, since any of their calls may hang."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient

from fxladder.bus.interface import BusError
from fxladder.bus.kafka.access import KafkaAccess
from fxladder.errors import UserError

DEADLINE_S = 5.0
CLOSE_S = 1.0
UNASSIGN_TURNS = 5
RETRY_BACKOFF_MS = 10  # Fencing a leader that left a transaction open takes one retry.
NEVER_MS = 365 * 86_400_000

_NOT_ALLOWED = (
    errors.TopicAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
    errors.ClusterAuthorizationFailedError,
)


@contextmanager
def bus_errors(doing: str) -> Iterator[None]:
    try:
        yield
    except _NOT_ALLOWED as error:
        raise UserError(f"Kafka's ACLs do not allow this user's {doing} ({error})") from None
    except errors.InvalidTransactionTimeout:
        raise UserError(
            f"Kafka refuses a transaction timeout of {2 * DEADLINE_S:g} s; "
            "raise the brokers' transaction.max.timeout.ms"
        ) from None
    except errors.ProducerFenced as error:
        raise BusError("fenced by another leader") from error
    except TimeoutError as error:
        raise BusError(f"no answer from Kafka while {doing}") from error
    # A failed producer may also raise IllegalOperation or AssertionError.
    except (errors.KafkaError, OSError, errors.IllegalOperation, AssertionError) as error:
        raise BusError(f"{doing} failed: {error!r}") from error


@asynccontextmanager
async def deadline(doing: str, seconds: float = DEADLINE_S) -> AsyncIterator[None]:
    with bus_errors(doing):
        async with asyncio.timeout(seconds):
            yield


class KafkaClients:
    """Starts, shares and closes all the Kafka clients of one process."""

    def __init__(self, access: KafkaAccess) -> None:
        self.access = access
        self._shared: dict[object, Any] = {}
        self._closing: set[asyncio.Task[None]] = set()

    async def close(self) -> None:
        while self._shared:
            self._close(self._shared.popitem()[1])
        if self._closing:
            await asyncio.wait(self._closing, timeout=CLOSE_S)

    @asynccontextmanager
    async def own(self, kind: type, **options: object) -> AsyncIterator[Any]:
        """A new client, closed afterwards."""
        client = await self._start(kind, options)
        try:
            yield client
        finally:
            self._close(client)

    @asynccontextmanager
    async def shared(self, kind: type, **options: object) -> AsyncIterator[Any]:
        """A client that is kept for the next caller, unless it fails."""
        key = (kind, *options.items())
        client = self._shared.pop(key, None) or await self._start(kind, options)
        try:
            yield client
            self._shared.setdefault(key, client)
        finally:
            if self._shared.get(key) is not client:
                self._close(client)

    async def _start(self, kind: type, options: dict[str, object]) -> Any:
        doing, client = f"connecting to {self.access.bootstrap}", None
        if kind is AIOKafkaAdminClient:
            # Otherwise the admin client decodes every topic of the cluster each five minutes, which
            # delays prices. It still refreshes its metadata when a broker fails a request.
            options = options | {"metadata_max_age_ms": NEVER_MS}
        try:
            async with deadline(doing):
                client = kind(
                    bootstrap_servers=await self.access.first_to_answer(),
                    client_id=self.access.client_id,
                    retry_backoff_ms=RETRY_BACKOFF_MS,
                    **self.access.options,
                    **options,
                )
                try:
                    await client.start()
                except errors.KafkaConnectionError:
                    await self.access.explain_refusal()
        except BaseException:
            if client:
                self._close(client)
            raise
        return client

    def _close(self, client: Any) -> None:
        """Close a client in the background: with no broker, that hangs and ignores cancellation."""
        task = asyncio.create_task(_stop(client))
        self._closing.add(task)
        task.add_done_callback(self._closing.discard)


async def _stop(client: AIOKafkaAdminClient | AIOKafkaConsumer | AIOKafkaProducer) -> None:
    """Stop a client of any kind, with its tasks and connections.

    A `stop` that fails halfway leaves a task and its connections alive for ever.
    """
    if isinstance(client, AIOKafkaAdminClient):
        await client.close()
    elif isinstance(client, AIOKafkaConsumer):
        # `stop` fails on a fetch that is waiting to retry, so end the fetches first.
        if client.assignment():
            client.unsubscribe()
        for _ in range(UNASSIGN_TURNS):
            await asyncio.sleep(RETRY_BACKOFF_MS / 1000)
        await client.stop()
    else:
        with suppress(errors.KafkaError):  # It may learn only now that it was fenced.
            await client.stop()
        await client.client.close()
