"""The solver: it keeps the engine supplied with coefficients, through the control topic."""

import asyncio
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import NoReturn

import structlog

from fxladder.bus import Bus, Outgoing
from fxladder.desk import Desk, load_desk
from fxladder.errors import DeskError
from fxladder.messages import Refusal, decode, encode
from fxladder.messages.wire import MAX_RECORD_BYTES
from fxladder.model.parameters import Model
from fxladder.services.clock import Clock
from fxladder.services.coefficient_sets import Publisher
from fxladder.services.tasks import persistently, race

FILE_POLL_S = 1.0
IDLE_S = 3600.0

log = structlog.get_logger()


class Solver:
    def __init__(self, path: Path, bus: Bus, clock: Clock) -> None:
        self._path = path
        self._bus = bus
        self._clock = clock
        self._file_version = self._stat()
        self._adopt(load_desk(path))

    async def run(self) -> None:
        """Serve until cancelled, starting afresh whenever the desk file changes."""
        while True:
            await race(persistently(self._serve), self._wait_for_new_desk())

    def _adopt(self, desk: Desk) -> None:
        publisher = Publisher(desk)
        if len(encode(publisher.standing(0))) > MAX_RECORD_BYTES:
            raise DeskError(f"{self._path}: the desk is too large to travel in one Kafka record")
        self._publisher = publisher
        fades = (Model.of(desk).kappa < publisher.solution.A).diagonal().any()
        if desk.solver.closing_time and fades:
            log.warning("skew_fades_toward_close", cause="a terminal penalty is below its A(0)")

    async def _wait_for_new_desk(self) -> None:
        while True:
            await asyncio.sleep(FILE_POLL_S)
            if (version := self._stat()) == self._file_version:
                continue
            self._file_version = version
            try:
                desk = load_desk(self._path)
                if desk.topic("control") != self._publisher.desk.topic("control"):
                    raise DeskError(f"{self._path}: it now names another book; restart for that")
                return self._adopt(desk)
            except DeskError as error:
                log.error("desk_refused", cause=str(error), effect="the last good desk stays")

    def _stat(self) -> tuple[int, ...] | None:
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_mtime_ns, status.st_size

    async def _serve(self) -> NoReturn:
        bus, publisher, desk = self._bus, self._publisher, self._publisher.desk
        control = desk.topic("control")
        await bus.extents([control])  # Says so if the topic is missing.
        async with AsyncExitStack() as stack:
            writer, reader = await stack.enter_async_context(bus.writer()), None
            if desk.solver.follow_market:
                extents = await bus.extents([desk.topic("market-rates")])
                ends = {partition: extent.end for partition, extent in extents.items()}
                reader = await stack.enter_async_context(bus.reader(ends))
            standing = publisher.standing(self._clock())
            await writer.write([Outgoing(control, None, encode(standing))])
            log.info("published", id=standing.id)
            while True:
                if live := publisher.step(self._clock(), behind=bool(reader and reader.behind)):
                    await writer.write([Outgoing(control, None, encode(live))])
                wait_s = min(max(publisher.wake_us - self._clock(), 1) / 1e6, IDLE_S)
                for record in await (reader.read(wait_s) if reader else asyncio.sleep(wait_s, [])):
                    with suppress(Refusal):  # The engine makes the dead letter.
                        publisher.take(decode("market-rates", record.value), self._clock())
