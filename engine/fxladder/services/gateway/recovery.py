"""A new leader's recovery: where to read from, and which trades may not have been sent."""

from collections.abc import Callable, Mapping
from contextlib import suppress

import structlog

from fxladder.bus import Bus, Extent, Partition, read_until
from fxladder.desk import Desk
from fxladder.desk.schema import DAY_US
from fxladder.messages import Amend, Bust, Record, Refusal, Trade, decode
from fxladder.runtime.conflation import RATES_LEFT_BY_A_SEEK
from fxladder.services.gateway.journal import Journal

log = structlog.get_logger()


def starting_offsets(desk: Desk, extents: Mapping[Partition, Extent]) -> dict[Partition, int]:
    """Start at the newest rates, and after all ladders, which may already have been dealt on."""
    rates = desk.topic("market-rates")
    return {
        (topic, number): max(start, end - RATES_LEFT_BY_A_SEEK) if topic == rates else end
        for (topic, number), (start, end) in extents.items()
    }


async def catch_up_with_corrections(
    desk: Desk,
    bus: Bus,
    journal: Journal,
    extents: Mapping[Partition, Extent],
    take: Callable[[list[Record]], object],
    take_unbooked: Callable[[Amend | Bust], None],
) -> None:
    """Read what the engine has booked since the last commit.

    Release 0.3.0 had no `deals`, so the corrections that its gateway left unread are in the trades.
    """
    checkpoint, deals, trades = journal.checkpoint, desk.topic("deals"), desk.topic("client-trades")
    if not checkpoint.trade_offsets:  # No gateway has run.
        return
    if checkpoint.deals_offset is None:
        corrections: list[Amend | Bust] = []

        def collect(records: list[Record]) -> None:
            for record in records:
                with suppress(Refusal):
                    if isinstance(each := decode("client-trades", record.value), Amend | Bust):
                        corrections.append(each)

        offsets = {p: checkpoint.trade_offsets.get(p[1], 0) for p in extents if p[0] == trades}
        await _read_from(bus, offsets, extents, collect)
        for correction in sorted(corrections, key=lambda each: each.ts_us):
            take_unbooked(correction)

    def take_earlier(records: list[Record]) -> None:
        """The term reads the later ones, and an amendment taken again could undo a newer one."""
        take([record for record in records if record.offset < extents[deals, 0].end])

    await _read_from(bus, {(deals, 0): checkpoint.deals_offset or 0}, extents, take_earlier)


async def _read_from(
    bus: Bus,
    offsets: Mapping[Partition, int],
    extents: Mapping[Partition, Extent],
    take: Callable[[list[Record]], object],
) -> None:
    """Read to the end of these partitions, from the start of any that lacks its offset."""
    extents = {partition: extents[partition] for partition in offsets}
    offsets = {
        p: offsets[p] if e.start <= offsets[p] <= e.end else e.start for p, e in extents.items()
    }
    if any(offsets[partition] < extent.end for partition, extent in extents.items()):
        async with bus.reader(offsets) as reader:
            await read_until(reader, extents, take)


async def catch_up_with_trades(
    desk: Desk,
    bus: Bus,
    journal: Journal,
    extents: Mapping[Partition, Extent],
    take: Callable[[list[Record]], object],
    now_us: int,
    booked_to: Mapping[int, int],
) -> tuple[list[Trade], list[Trade]]:
    """Read the trades that have come since the last commit, and those that the book still lacks.

    Returns the stored trades that must be sent, and those in doubt. A trade is in doubt if its part
    of the topic has been deleted, and it is too old for the book to recognise as a repeat.
    """
    topic, read_to = desk.topic("client-trades"), journal.checkpoint.trade_offsets
    extents = {partition: extent for partition, extent in extents.items() if partition[0] == topic}
    offsets, has_gap, missing = {}, False, dict(journal.unsent)
    for partition, (start, end) in extents.items():
        offset = read_to.get(partition[1], start if read_to else end)
        has_gap |= not start <= offset <= end
        offset = min(offset, booked_to.get(partition[1], offset)) if offset <= end else start
        offsets[partition] = max(offset, start)

    def take_and_tick_off(records: list[Record]) -> None:
        take(records)
        for record in records if missing else ():
            with suppress(Refusal):
                missing.pop(decode("client-trades", record.value).id, None)

    await _read_from(bus, offsets, extents, take_and_tick_off)
    if not has_gap:
        return list(missing.values()), []
    log.warning("trades_unread", topic=topic, effect="an old trade may be in doubt")
    remembered_from_us = now_us - desk.trades.remember_days * DAY_US / 2  # With room to spare.
    return (
        [trade for trade in missing.values() if trade.ts_us >= remembered_from_us],
        [trade for trade in missing.values() if trade.ts_us < remembered_from_us],
    )
