"""Where a new leader resumes reading each input, and the check that no input has been lost."""

import zlib
from collections.abc import Mapping, Sequence

from fxladder.bus import Bus, Extent, Partition, read_until
from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.messages import INPUTS, Record
from fxladder.services.engine.store import Cursor, Store
from fxladder.services.topics import committed_position

RATES_READ_BACK = 20_000  # In each partition. It is enough to find every pair's last tick.

Cursors = dict[Partition, Cursor]


async def resume(
    desk: Desk, bus: Bus, store: Store, accepted_loss: str | None
) -> tuple[Cursors, list[str]]:
    """A cursor for each input partition, and the losses that the operator has accepted."""
    topics, checkpoint = [desk.topic(channel) for channel in INPUTS], store.checkpoint
    extents = await bus.extents(topics)
    stored = {(cursor.topic, cursor.partition): cursor for cursor in checkpoint.cursors}
    rates, control = desk.topic("market-rates"), desk.topic("control")
    exact = {p: cursor for p, cursor in stored.items() if p[0] != rates and p[0] in topics}
    recreated = await _recreated(bus, exact, extents)

    losses = [f"{topic} was recreated or truncated" for topic in sorted({t for t, _ in recreated})]
    dropped = {cursor.topic for cursor in checkpoint.cursors if cursor.next_offset} - set(topics)
    losses += [f"the desk no longer reads {topic}" for topic in sorted(dropped)]
    last_term = checkpoint.book.term
    if not last_term and (position := await committed_position(desk, bus)):
        last_term = position.term
        losses.append(f"{store.topic} is empty, but the book has been led before")
    if store.dedup.page_count < checkpoint.page_count:
        losses.append(f"{store.topic} has lost some of the remembered ids")
    cursors = {}
    for partition, (start, end) in extents.items():
        topic, number = partition
        cursor = stored.get(partition, Cursor(topic, number, 0))
        if topic == rates:
            known = cursor.next_offset if cursor.next_offset <= end else 0
            cursor = Cursor(topic, number, max(start, known, end - RATES_READ_BACK))
        elif partition in recreated or cursor.next_offset < start:
            # A command that was deleted unread was never answered, so nobody relies on it.
            if partition not in recreated and topic != control:
                unread = f"offsets {cursor.next_offset} to {start - 1}"
                losses.append(f"{unread} of {topic}[{number}] were deleted unread")
            cursor = Cursor(topic, number, start)
        cursors[partition] = cursor

    # The code names these very losses, so a flag left in a deployment accepts no later one.
    code = f"{zlib.crc32(repr((last_term, losses)).encode()):08x}"
    if losses and accepted_loss != code:
        raise UserError(
            f"the balances cannot be known, because {' and '.join(losses)}; to go on from what is "
            f"left, with the position in doubt, start one engine with --accept-loss {code}, "
            "then reconcile as docs/operator/guarantees.md describes"
        )
    return cursors, losses


def rates_passed_over(desk: Desk, store: Store, cursors: Cursors) -> int:
    """How many offsets of rates lie between the last leader's cursors and these."""
    stopped = {(each.topic, each.partition): each.next_offset for each in store.checkpoint.cursors}
    return sum(
        max(cursor.next_offset - stopped.get(partition, 0), 0)
        for partition, cursor in cursors.items()
        if cursor.topic == desk.topic("market-rates")
    )


def advance(
    cursors: Cursors, offsets: Mapping[Partition, int], batches: Sequence[list[Record]]
) -> None:
    """Move the cursors to these offsets, and note the last record applied from each partition."""
    newest = {(r.topic, r.partition): r for records in batches for r in records}
    for partition, cursor in cursors.items():
        cursor.next_offset = offsets[partition]
        if record := newest.get(partition):
            cursor.last_offset, cursor.last_crc = record.offset, zlib.crc32(record.value)


async def _recreated(
    bus: Bus, cursors: Cursors, extents: dict[Partition, Extent]
) -> set[Partition]:
    """The partitions that no longer hold the last record that was applied from them."""
    recreated, marks = set(), {}
    for partition, cursor in cursors.items():
        start, end = extents.get(partition, (0, 0))
        if cursor.next_offset > end:
            recreated.add(partition)
        elif cursor.last_offset is not None and cursor.last_offset >= start:
            marks[partition] = Extent(cursor.last_offset, cursor.last_offset + 1)
    if not marks:
        return recreated
    # A recreated topic may already have grown past our offset, so compare the record itself.
    unmatched = {(p, mark.start, cursors[p].last_crc) for p, mark in marks.items()}

    def match(records: list[Record]) -> None:
        unmatched.difference_update(
            ((r.topic, r.partition), r.offset, zlib.crc32(r.value)) for r in records
        )

    async with bus.reader({partition: mark.start for partition, mark in marks.items()}) as reader:
        await read_until(reader, marks, match)
    return recreated | {partition for partition, _, _ in unmatched}
