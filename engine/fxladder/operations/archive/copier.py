"""Copying one topic into a file for each trading day."""

import asyncio
import math
from abc import ABC, abstractmethod
from datetime import date, timedelta

import structlog

from fxladder.bus import Bus, Extent
from fxladder.desk import Desk
from fxladder.desk.schema import AnyChannel
from fxladder.desk.trading_day import roll_us, trading_day
from fxladder.messages import Record
from fxladder.operations.archive.draft import Draft
from fxladder.operations.archive.folder import Finished, Folder, Progress
from fxladder.runtime.clock import Clock

WAIT_S = 2.0
QUIET_S = 10.0

log = structlog.get_logger()


class Copier(ABC):
    """Follows a topic, and ends each day's file when the topic's own times leave that day.

    The wall clock ends a day only once the topic has fallen silent, so a wrong one splits no day.
    Progress is stored only between days. After a kill, the unfinished day is copied again.
    """

    def __init__(
        self, desk: Desk, name: str, channel: AnyChannel, ending: str, folder: Folder, wall: Clock
    ) -> None:
        self.name, self.channel, self.topic = name, channel, desk.topic(channel)
        self.is_reading = False
        self.whole_until_us: int | None = None  # All before this time is under a final name.
        self.losses: list[str] = []
        self.progress = folder.resume(name, self.topic)
        self._ending = ending
        self._folder = folder
        self._wall = wall
        self._quiet_s = max(QUIET_S, desk.engine.lease_ms / 1000)
        self._offset = self.progress.next_offset or 0  # Of the first message not yet copied.
        self._is_within_message = False
        self._day: date | None = None
        self._earliest_us = self._ends_us = 0
        self._draft: Draft | None = None

    @abstractmethod
    def take(self, record: Record) -> bool:
        """Copy a record, calling `_turn_to` first. Returns False if more of its message follows."""

    def end_draft(self, draft: Draft) -> None:  # noqa: B027
        """Write whatever ends a day's file."""

    async def follow(self, bus: Bus, *, once: bool = False) -> None:
        """Copy until the bus fails or, `once`, until every day that has ended is written."""
        partition, monotonic_s = (self.topic, 0), asyncio.get_running_loop().time
        extent = (await bus.extents([self.topic]))[partition]
        self._check_place(extent)
        self._is_within_message, heard_s, caught_up_s = False, monotonic_s(), math.inf
        try:
            async with bus.reader({partition: self._offset}) as reader:
                while True:
                    records = await reader.read(WAIT_S)
                    self.is_reading = True
                    self._take_all(records, reader.positions[partition])
                    if records or reader.behind:
                        heard_s = monotonic_s()
                    else:
                        self._rest(is_silent=monotonic_s() - heard_s >= self._quiet_s)
                    if once and reader.positions[partition] >= extent.end:
                        caught_up_s = min(caught_up_s, monotonic_s())
                        if not self._is_due() or monotonic_s() - caught_up_s > 2 * self._quiet_s:
                            return self._rest(is_silent=False)
        finally:
            self.is_reading = False

    def close(self) -> None:
        """Give up the unfinished day, which the next run will copy again."""
        if self._draft:
            self._draft.close()
            (self._folder.work / self._draft.name).unlink(missing_ok=True)

    def note_loss(self, cause: str) -> None:
        """End the file before a gap, so that no file has one inside it."""
        self._end_day()
        self.progress = Progress(self.topic, lost_us=self._wall())
        self.losses.append(cause)
        log.error("lost", cause=cause)

    def _take_all(self, records: list[Record], position: int) -> None:
        for record in records:
            if not self._is_within_message:
                self._offset = record.offset
            self._is_within_message = not self.take(record)
        if not self._is_within_message:
            self._offset = position

    def _check_place(self, extent: Extent) -> None:
        if self.progress.next_offset is None:
            log.info("beginning", topic=self.topic, offset=extent.start)
        elif self.progress.topic != self.topic:
            self.note_loss(f"the desk has changed {self.progress.topic} for {self.topic}")
        elif self._offset > extent.end:
            self.note_loss(f"{self.topic} was recreated or truncated")
        elif self._offset < extent.start:
            offsets = f"offsets {self._offset} to {extent.start - 1} of {self.topic}"
            self.note_loss(f"Kafka deleted {offsets} before they were archived")
        else:
            return
        self._offset = extent.start
        self._commit()

    def _turn_to(self, ts_us: int) -> None:
        """Make ready for a message of this time. One from the day before stays in the open day."""
        if not (self._day and self._earliest_us <= ts_us < self._ends_us):
            self._end_day()
            self._day = day = trading_day(ts_us)
            self._earliest_us, self._ends_us = roll_us(day - timedelta(days=2)), roll_us(day)
            self.whole_until_us = roll_us(day - timedelta(days=1))

    def _new_draft(self) -> Draft:
        return Draft(self._folder.draft(self.name))

    def _is_due(self) -> bool:
        return self._day is not None and self._wall() >= self._ends_us

    def _rest(self, *, is_silent: bool) -> None:
        """With all of the topic read, end a day that is over, and store how far that is."""
        if is_silent and self._is_due():
            self._end_day()
        if self._day is None:
            self.whole_until_us = self._wall()
            if self._offset != self.progress.next_offset:  # Or deleted markers would seem a loss.
                self._commit()

    def _end_day(self) -> None:
        if self._day is None:
            return
        if draft := self._draft:
            self.end_draft(draft)
            draft.flush()
            draft.close()
            self.progress.finished = Finished(draft.name, self._day.isoformat(), self._ending)
        self._day = self._draft = None
        self._commit()

    def _commit(self) -> None:
        self.progress.next_offset = self._offset
        if path := self._folder.commit(self.name, self.progress):
            log.info("archived", file=str(path), bytes=path.stat().st_size)
