"""Creating a book's topics, and bringing the ones that exist into line."""

import asyncio
from collections.abc import Awaitable
from contextlib import suppress

import structlog

from fxladder.bus import BusError
from fxladder.bus.interface import FOR_GOOD
from fxladder.bus.kafka.bus import KafkaBus
from fxladder.bus.kafka.topics import RetentionRefused
from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.services.topics import gateway_topic_specs, provider_topic_specs, topic_specs
from fxladder.simulator.simulated_books import is_for_simulation, mark_for_simulation

FIRST_CHECK_S = 1.0  # After the start, which it would otherwise delay.
CHECK_EVERY_S = 3600.0

log = structlog.get_logger()


async def set_up_topics(
    desk: Desk, bus: KafkaBus, *, gateway: bool, providers: bool, simulation: bool
) -> tuple[dict[str, str], list[str]]:
    """Return whether each topic was "created", "changed" or "checked", and what to tell."""
    specs = topic_specs(desk) + (gateway_topic_specs(desk) if gateway else [])
    specs += provider_topic_specs(desk) if providers else []
    warnings = []
    if simulation:
        await mark_for_simulation(desk, bus)
    elif await is_for_simulation(desk, bus):
        warnings.append(f"book {desk.book} is for simulation; a real book needs another name")
    created = await bus.ensure_topics(specs)
    states = {spec.name: "created" if spec.name in created else "checked" for spec in specs}
    for spec in (spec for spec in specs if spec.name not in created):
        try:
            if changes := await bus.lengthen_retention(spec):
                states[spec.name] = "changed"
                warnings.append(f"topic {spec.name} now keeps more: changed {', '.join(changes)}")
        except RetentionRefused as refusal:
            warnings.append(f"topic {spec.name} still expires too soon: {refusal}")
    return states, warnings + await bus.weaknesses(specs)


async def with_retention_check(desk: Desk, bus: KafkaBus, service: Awaitable[None]) -> None:
    """Run a service, and warn each hour while a topic that should be kept for good expires."""
    checking = asyncio.create_task(_check_retention_forever(desk, bus))
    try:
        await service
    finally:
        checking.cancel()


async def _check_retention_forever(desk: Desk, bus: KafkaBus) -> None:
    await asyncio.sleep(FIRST_CHECK_S)
    while True:
        for spec in (spec for spec in topic_specs(desk) if spec.retention_ms == FOR_GOOD):
            # The service itself reports an outage, and it does not need the right to look.
            with suppress(BusError, UserError):
                if await bus.expires_too_soon(spec):
                    reason = f"topic {spec.name} expires, but should be kept for good"
                    log.warning("record_expires", reason=reason, advice="run `fxladder topics`")
        await asyncio.sleep(CHECK_EVERY_S)
