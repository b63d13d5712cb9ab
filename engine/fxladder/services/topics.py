"""A book's topics: their settings, their newest records, and a watch for new partitions."""

import asyncio
import zlib
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import NoReturn, TypeVar, get_args

from fxladder.bus import Bus, BusError, Partition, TopicSpec, read_tail
from fxladder.bus.interface import FOR_GOOD
from fxladder.desk import Desk
from fxladder.desk.schema import AnyChannel, Channel
from fxladder.errors import UserError
from fxladder.messages import INPUTS, Position, Record, Refusal, decode
from fxladder.messages.gateway import GatewayStatus
from fxladder.messages.providers import ProvidersStatus
from fxladder.messages.wire import MAX_RECORD_BYTES

PARTITION_CHECK_S = 5.0
HOUR_MS = 3_600_000
QUOTES_RETENTION_MS = HOUR_MS  # Ladders expire in seconds, and the journal can remake them.
STATUS_WITHIN_OFFSETS = (64, 2000, 50_000)  # Only a second's orders follow a service's last status.
LARGE_RECORDS = ("control", "state", "journal")  # They hold coefficients.

Status = TypeVar("Status", GatewayStatus, ProvidersStatus)
STATUS_CHANNELS: dict[type, AnyChannel] = {
    GatewayStatus: "gateway-events",
    ProvidersStatus: "provider-events",
}


def topic_specs(desk: Desk) -> list[TopicSpec]:
    settings, specs = desk.kafka, []
    retention_ms = _retention_ms(desk)
    special_retention_ms = {
        "state": None,
        "quotes": min(retention_ms, QUOTES_RETENTION_MS),
        "deals": FOR_GOOD,
        "events": FOR_GOOD,  # Statements, and each command with its answer.
    }
    for channel in get_args(Channel):
        keyed = channel in ("market-rates", "client-trades", "hedge-reports", "quotes")
        spec = TopicSpec(
            name=desk.topic(channel),
            partitions=settings.partitions if keyed else 1,
            retention_ms=special_retention_ms.get(channel, retention_ms),
            may_be_compacted=channel in ("market-rates", "quotes"),
            largest_value_bytes=MAX_RECORD_BYTES if channel in LARGE_RECORDS else 0,
        )
        specs.append(spec)
    return specs


def gateway_topic_specs(desk: Desk) -> list[TopicSpec]:
    return [
        TopicSpec(desk.topic("gateway-journal"), partitions=1, retention_ms=None),
        TopicSpec(desk.topic("gateway-events"), partitions=1, retention_ms=_retention_ms(desk)),
    ]


def provider_topic_specs(desk: Desk) -> list[TopicSpec]:
    return [
        TopicSpec(desk.topic("provider-journal"), partitions=1, retention_ms=None),
        TopicSpec(desk.topic("provider-events"), partitions=1, retention_ms=_retention_ms(desk)),
    ]


def mark_of(desk: Desk) -> str:
    """The topic that marks a book for simulation. It hashes the inputs, which may be renamed."""
    inputs = " ".join(sorted(desk.topic(channel) for channel in INPUTS))
    return f"{desk.book}.simulation-{zlib.crc32(inputs.encode()):08x}"


def _retention_ms(desk: Desk) -> int:
    return round(desk.kafka.retention_days * 24 * HOUR_MS)


async def check_journal_is_whole(
    bus: Bus, specs: Sequence[TopicSpec], accepted_loss: str | None, lost: str, page: str
) -> None:
    """Refuse an empty journal if the events, which commit with it, show that a leader has run."""
    journal, events = (spec.name for spec in specs)
    events_end = (await bus.extents([events]))[events, 0].end
    journal_end = (await bus.extents([journal], committed=False))[journal, 0].end
    if events_end and not journal_end and accepted_loss != (code := f"journal-{events_end}"):
        raise UserError(
            f"{journal} is empty, though {events} shows that the service has run, so {lost} are "
            f"lost; restore it, or see docs/integrator/{page} and give --accept-loss {code}"
        )


async def committed_position(desk: Desk, bus: Bus) -> Position | None:
    """The newest position, or None for a book that has never been led."""
    record = await last_position_record(desk, bus)
    return decode("positions", record.value) if record else None


async def last_position_record(desk: Desk, bus: Bus) -> Record | None:
    # The very last offsets may hold only markers and aborted transactions.
    for offsets in (16, 4096):
        if records := await read_tail(bus, desk.topic("positions"), offsets):
            return records[-1]
    return None


async def committed_status(desk: Desk, bus: Bus, kind: type[Status]) -> Status | None:
    """A service's newest status; None if the book has no such service, or we may not read of it."""
    if (topic := desk.topic(STATUS_CHANNELS[kind])) in await bus.topic_names():
        with suppress(UserError):  # This user may see the topic, but not read it.
            for offsets in STATUS_WITHIN_OFFSETS:
                if status := newest_status(await read_tail(bus, topic, offsets), kind):
                    return status
    return None


def newest_status(records: Sequence[Record], kind: type[Status]) -> Status | None:
    for record in reversed(records):
        with suppress(Refusal):
            if isinstance(message := decode(STATUS_CHANNELS[kind], record.value), kind):
                return message
    return None


async def until_partitions_are_added(bus: Bus, partitions: Collection[Partition]) -> NoReturn:
    """Fail once these topics have more partitions, so that their reader starts again."""
    topics = list({topic: None for topic, _ in partitions})
    while True:
        await asyncio.sleep(PARTITION_CHECK_S)
        with suppress(BusError):  # An outage is for the reader to notice.
            if added := (await bus.extents(topics)).keys() - set(partitions):
                break
    raise BusError(f"{min(added)[0]} has new partitions")
