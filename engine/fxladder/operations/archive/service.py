"""The archive's service: one process copies a book's topics, and any others stand by."""

import asyncio
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import structlog

from fxladder.bus import Bus
from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.operations.archive.copier import Copier
from fxladder.operations.archive.fix_copier import FIX_LOGS, FixCopier
from fxladder.operations.archive.folder import Folder
from fxladder.operations.archive.journal_copier import JournalCopier
from fxladder.runtime.clock import Clock
from fxladder.runtime.tasks import persistently, race

LOCK_RETRY_S = 1.0
TOPIC_RETRY_S = 60.0

log = structlog.get_logger()


class Archive:
    def __init__(self, desk: Desk, bus: Bus, wall: Clock, path: Path) -> None:
        self.desk = desk
        self.copiers: list[Copier] = []  # The journal's first. Empty unless it holds the lock.
        self._bus = bus
        self._wall = wall
        self._folder = Folder(path, desk.book)
        self._is_standing_by = False

    @property
    def is_leading(self) -> bool:
        return bool(self.copiers)

    def unready_because(self) -> str | None:
        is_ready = self.copiers[0].is_reading if self.copiers else self._is_standing_by
        return None if is_ready else "it is waiting for Kafka"

    async def run(self) -> None:
        """Write each day as it ends, until cancelled."""
        with self._opened() as lock:
            while not self._folder.try_lock(lock):
                if not self._is_standing_by:
                    log.info("standing_by")
                self._is_standing_by = True
                await asyncio.sleep(LOCK_RETRY_S)
            log.info("leading")
            with self._copying():
                await race(*(persistently(partial(self._follow, each)) for each in self.copiers))

    async def run_once(self) -> None:
        """Write every day that has ended. A loss is an error, once all the rest is written."""
        with self._opened() as lock:
            if not self._folder.try_lock(lock):
                raise UserError(f"another process is writing to {self._folder.path}")
            with self._copying():
                for copier in self.copiers:
                    if await self._has_topic(copier):
                        await copier.follow(self._bus, once=True)
                if losses := {loss: None for copier in self.copiers for loss in copier.losses}:
                    raise UserError(f"the archive has a gap: {'; '.join(losses)}")

    async def _follow(self, copier: Copier) -> None:
        while True:
            if await self._has_topic(copier):
                await copier.follow(self._bus)
            await asyncio.sleep(TOPIC_RETRY_S)  # The book may get that service later.

    async def _has_topic(self, copier: Copier) -> bool:
        """Whether to read a topic. For the journal, to be missing is an error."""
        return copier.name not in FIX_LOGS or copier.topic in await self._bus.topic_names()

    @contextmanager
    def _opened(self) -> Iterator[IO[str]]:
        try:
            with self._folder.lock_file() as lock:
                yield lock
        except OSError as error:
            raise UserError(f"{error.filename or self._folder.path}: {error.strerror}") from None

    @contextmanager
    def _copying(self) -> Iterator[None]:
        desk, folder, wall = self.desk, self._folder, self._wall
        self.copiers = [JournalCopier(desk, folder, wall)]
        self.copiers += [FixCopier(desk, name, folder, wall) for name in FIX_LOGS]
        with ExitStack() as stack:
            for copier in self.copiers:
                stack.enter_context(closing(copier))
            yield
