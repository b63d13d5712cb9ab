"""Feeding each drop-copy session from the engine's `deals`. See docs/integrator/drop-copy.md.

A session's place in the topic is committed with its reports and its sequence numbers.
"""

import asyncio
from collections import deque
from typing import NoReturn

from fxladder.bus import Bus, BusError, Reader
from fxladder.desk import Desk
from fxladder.desk.trading_day import trading_day
from fxladder.errors import UserError
from fxladder.fix.report_queue import MAX_UNCONFIRMED, SENT_AT_ONCE
from fxladder.messages import Record, Refusal, decode
from fxladder.messages.deals import Booked
from fxladder.messages.gateway import DropCopyStatus
from fxladder.runtime.clock import Clock
from fxladder.runtime.tasks import RETRY_S, race
from fxladder.services.gateway.clients import DropCopy, Roster
from fxladder.services.gateway.deal_reports import drop_copies
from fxladder.services.gateway.journal import Journal
from fxladder.services.gateway.receiver import Receiver
from fxladder.services.gateway.sessions import CATCH_UP_S, DELIVER_S, Sessions

SCANNED_AT_ONCE = 1000


class Feed:
    """Queues one receiver's reports, while it is logged on and keeps up."""

    def __init__(self, name: str, settings: DropCopy, receiver: Receiver) -> None:
        self.name, self.settings, self.receiver = name, settings, receiver
        self.failure: str | None = None  # Why the topic cannot be read now.
        self.unread = 0
        self._held_us: int | None = None  # When the first change that waits its turn was booked.

    @property
    def waiting_from_us(self) -> int | None:
        return self.receiver.queue.oldest_us or self._held_us

    async def follow_forever(self, bus: Bus, topic: str, sessions: Sessions) -> NoReturn:
        while True:
            try:
                start, end = (await bus.extents([topic]))[topic, 0]
                if not start <= self.receiver.offset <= end:
                    self.receiver.note_loss(
                        f"{topic} no longer holds its place, {self.receiver.offset}"
                    )
                    self.receiver.offset = start
                async with bus.reader({(topic, 0): self.receiver.offset}) as reader:
                    await self._follow(reader, topic, sessions)
            except (BusError, UserError) as error:  # The clients go on dealing.
                self.failure = str(error)
            await asyncio.sleep(RETRY_S)

    async def _follow(self, reader: Reader, topic: str, sessions: Sessions) -> NoReturn:
        records: deque[Record] = deque()
        while True:
            if not records:
                records += await reader.read(DELIVER_S)
                self.failure = None
            is_logged_on = bool(sessions.kinds_logged_on(self.name))
            room = MAX_UNCONFIRMED - len(self.receiver.queue.reports) if is_logged_on else 0
            self._queue(records, min(room, SENT_AT_ONCE))
            self.unread = len(records) + reader.lag((topic, 0))
            sessions.deliver(self.name)
            # The pause is so that few orders wait behind a commit of these.
            hurries = is_logged_on and self.unread > SENT_AT_ONCE and not sessions.may_get_orders
            await asyncio.sleep(CATCH_UP_S if hurries else DELIVER_S)

    def _queue(self, records: deque[Record], room: int) -> None:
        self._held_us = None
        for _ in range(min(len(records), SCANNED_AT_ONCE)):
            try:
                booked: Booked = decode("deals", records[0].value)
            except Refusal:
                self.receiver.note_loss(
                    f"offset {records[0].offset} of {records[0].topic} holds no deal"
                )
            else:
                first_day = self.settings.first_day
                is_early = first_day and trading_day(booked.ts_us) < first_day
                reports = [] if is_early else drop_copies(booked, self.settings.covers)
                if reports and room <= 0:
                    self._held_us = booked.ts_us
                    return
                room -= len(reports)
                for report in reports:
                    self.receiver.queue.add(report, booked.ts_us)
            self.receiver.offset = records.popleft().offset + 1


class DropCopies:
    """The feeds of all the drop copies in the clients file, with their status and their alarm."""

    def __init__(
        self,
        desk: Desk,
        bus: Bus,
        roster: Roster,
        journal: Journal,
        sessions: Sessions,
        clock: Clock,
    ) -> None:
        self._topic = desk.topic("deals")
        self._bus = bus
        self._roster = roster
        self._journal = journal
        self._sessions = sessions
        self._clock = clock
        self._feeds: list[Feed] = []
        self._has_changed = asyncio.Event()

    def follow_roster(self, deals_offset: int) -> None:
        """Apply a change of the clients file. A new drop copy starts at this offset."""
        settings = self._roster.drop_copies
        self._journal.assign_receivers(settings, deals_offset)
        if settings != {feed.name: feed.settings for feed in self._feeds}:
            self._feeds = [Feed(n, each, self._journal.receiver(n)) for n, each in settings.items()]
            self._has_changed.set()

    def forget_losses(self) -> None:
        for feed in self._feeds:
            feed.receiver.loss = None

    async def follow_forever(self) -> NoReturn:
        while True:
            self._has_changed.clear()
            jobs = (f.follow_forever(self._bus, self._topic, self._sessions) for f in self._feeds)
            await race(self._has_changed.wait(), *jobs)

    def statuses(self) -> dict[str, DropCopyStatus]:
        return {
            feed.name: DropCopyStatus(
                logged_on=bool(self._sessions.kinds_logged_on(feed.name)),
                waited_s=self._waited_s(feed),
                unconfirmed=len(feed.receiver.queue.reports),
                unread_offsets=feed.unread,
            )
            for feed in self._feeds
        }

    def alarms(self) -> dict[str, str]:
        troubles = [f"Drop copy {f.name} {t}." for f in self._feeds for t in self._troubles(f)]
        return {"drop_copy": " ".join(troubles)} if troubles else {}

    def _waited_s(self, feed: Feed) -> float:
        from_us = feed.waiting_from_us
        return 0.0 if from_us is None else round(max(self._clock() - from_us, 0) / 1e6, 1)

    def _troubles(self, feed: Feed) -> list[str]:
        troubles = []
        if feed.failure:
            troubles.append(f"cannot read the deals: {feed.failure}")
        if (waited_s := self._waited_s(feed)) > feed.settings.alarm_after_s:
            is_on = self._sessions.kinds_logged_on(feed.name)
            cause = "is slow, or answers no TestRequest" if is_on else "is not logged on"
            troubles.append(f"has had a deal waiting for {waited_s:,.0f} s: its receiver {cause}")
        if loss := feed.receiver.loss:
            troubles.append(f"may lack deals, as {loss}. Reconcile with it, then send SIGHUP")
        return troubles
