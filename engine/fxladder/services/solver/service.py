"""The solver: it keeps the engine supplied with coefficients, through the control topic."""

import asyncio
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

import structlog

from fxladder.bus import Bus, Outgoing, Writer
from fxladder.desk import Desk, load_desk
from fxladder.desk.edits import unapplied
from fxladder.errors import DeskError
from fxladder.messages import Refusal, decode, encode
from fxladder.messages.wire import MAX_RECORD_BYTES
from fxladder.model.parameters import Model
from fxladder.runtime.clock import Clock
from fxladder.runtime.conflation import Conflator
from fxladder.runtime.tasks import persistently, race
from fxladder.services.solver.coefficient_sets import CoefficientPublisher
from fxladder.services.topics import until_partitions_are_added
from fxladder.services.unapplied import warn_of_unapplied

FILE_POLL_S = 1.0
IDLE_S = 3600.0

log = structlog.get_logger()


class SolverService:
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
        publisher = CoefficientPublisher(desk)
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
                edits = unapplied(self._publisher.desk, desk)
                self._adopt(desk)
                return warn_of_unapplied(edits)
            except DeskError as error:
                log.error("desk_refused", cause=str(error), effect="the last good desk stays")

    def _stat(self) -> tuple[int, ...] | None:
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_mtime_ns, status.st_size

    async def _serve(self) -> None:
        bus, desk = self._bus, self._publisher.desk
        await bus.extents([desk.topic("control")])  # Says so if the topic is missing.
        async with bus.writer() as writer:
            if not desk.solver.follow_market:
                await self._publish(writer, None)
            extents = await bus.extents([desk.topic("market-rates")])
            async with bus.reader({p: extent.end for p, extent in extents.items()}) as reader:
                rates = Conflator(reader, desk)
                await race(self._publish(writer, rates), until_partitions_are_added(bus, extents))

    async def _publish(self, writer: Writer, rates: Conflator | None) -> NoReturn:
        publisher, control = self._publisher, self._publisher.desk.topic("control")
        standing = publisher.standing(self._clock())
        await writer.write([Outgoing(control, None, encode(standing))])
        log.info("published", id=standing.id)
        while True:
            if live := publisher.step(self._clock(), behind=bool(rates and rates.behind)):
                await writer.write([Outgoing(control, None, encode(live))])
            wait_s = min(max(publisher.wake_us - self._clock(), 1) / 1e6, IDLE_S)
            for record in await (rates.read(wait_s) if rates else asyncio.sleep(wait_s, [])):
                with suppress(Refusal):  # The engine makes the dead letter.
                    publisher.take(decode("market-rates", record.value), self._clock())
