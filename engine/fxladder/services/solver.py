"""The solver: it keeps the engine supplied with coefficients, through the control topic."""

import asyncio
import math
from pathlib import Path
from typing import NoReturn

import numpy as np
import structlog

from fxladder.book.rates import Rates
from fxladder.bus import Bus, Outgoing, Writer
from fxladder.desk import Desk, load_desk, micros
from fxladder.errors import DeskError
from fxladder.messages import Coefficients, Refusal, decode, encode
from fxladder.messages.wire import MAX_RECORD_BYTES
from fxladder.model.covariance import CovarianceEstimate
from fxladder.model.parameters import Model
from fxladder.model.riccati import solve
from fxladder.services.clock import Clock
from fxladder.services.coefficient_sets import coefficients, days_to_close, followed_desk
from fxladder.services.tasks import persistently, race

FILE_POLL_S = 1.0
PERIODS_VALID = 3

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
        solution = solve(desk)
        if len(encode(coefficients(desk, solution, 0))) > MAX_RECORD_BYTES:
            raise DeskError(f"{self._path}: the desk is too large to travel in one Kafka record")
        model = Model.of(desk)
        self._from_file, self._live_desk = (desk, solution), desk
        self._estimate = CovarianceEstimate(model.Sigma, desk.solver)
        if desk.solver.closing_time and (model.kappa < solution.A).diagonal().any():
            log.warning("skew_fades_toward_close", cause="a terminal penalty is below its A(0)")

    async def _wait_for_new_desk(self) -> None:
        while True:
            await asyncio.sleep(FILE_POLL_S)
            if (version := self._stat()) == self._file_version:
                continue
            self._file_version = version
            try:
                desk = load_desk(self._path)
                if desk.topic("control") != self._from_file[0].topic("control"):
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

    async def _serve(self) -> None:
        desk, solution = self._from_file
        await self._bus.extents([desk.topic("control")])  # Says so if the topic is missing.
        async with self._bus.writer() as writer:
            standing = coefficients(desk, solution, self._clock())
            await self._publish(writer, standing)
            log.info("published", id=standing.id)
            if desk.solver.follow_market:
                await race(self._publish_live_sets(writer), self._follow_market())
            elif desk.solver.closing_time:
                await self._publish_live_sets(writer)
        await asyncio.Future()  # Nothing is left to do until the file changes.

    async def _publish_live_sets(self, writer: Writer) -> NoReturn:
        """These expire, so an engine whose solver has died returns to the desk file's set."""
        desk, solution = self._from_file
        while True:
            if desk is not self._live_desk:
                desk, solution = self._live_desk, solve(self._live_desk)
            now_us = self._clock()
            t_days = max(0.0, desk.horizon_days - days_to_close(desk, now_us))
            valid_us = micros(PERIODS_VALID * desk.solver.publish_s)
            await self._publish(writer, coefficients(desk, solution, now_us, t_days, valid_us))
            await asyncio.sleep(desk.solver.publish_s)

    async def _publish(self, writer: Writer, message: Coefficients) -> None:
        await writer.write([Outgoing(self._from_file[0].topic("control"), None, encode(message))])

    async def _follow_market(self) -> NoReturn:
        desk, _ = self._from_file
        rates, period_us = Rates(desk, {}), micros(desk.solver.sample_s)
        extents = await self._bus.extents([desk.topic("market-rates")])
        async with self._bus.reader({p: extent.end for p, extent in extents.items()}) as reader:
            due_us = self._clock() + period_us
            self._estimate.sample(np.full(len(desk.codes), np.nan))
            while True:
                for record in await reader.read(max(due_us - self._clock(), 1) / 1e6):
                    try:
                        rates.take(decode("market-rates", record.value), self._clock())
                    except Refusal:
                        continue  # The engine makes the dead letter.
                if (now_us := self._clock()) >= due_us:
                    # A late sample would span more than a period, so it counts as a gap.
                    on_time = now_us - due_us < period_us / 10 and not reader.behind
                    self._sample(rates, now_us - period_us if on_time else 2**62)
                    due_us = now_us + period_us

    def _sample(self, rates: Rates, since_us: int) -> None:
        desk, _ = self._from_file
        rates.reprice()
        live = [code for code in desk.codes if rates.ticked_since(code, since_us)]
        self._estimate.sample(
            np.array([math.log(rates.prices[c]) if c in live else np.nan for c in desk.codes])
        )
        if live != [desk.reference]:
            self._live_desk = followed_desk(desk, self._estimate, rates.prices)
