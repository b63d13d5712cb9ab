"""One process's way to the log, on which anything may go wrong that the interface allows."""

import asyncio
import json
from contextlib import asynccontextmanager, suppress
from contextvars import Context
from functools import partial
from types import SimpleNamespace

from fxladder.bus import BusError
from tests.faults.dice import UNKNOWN_OUTCOMES
from tests.faults.log import Sent
from tests.faults.reader import FaultyReader

LATENCY_S = 0.004
DEADLINE_S = 2.5
LONGEST_DELAY_S = 2.5  # Of a pause, an outage or a request on its way.
LANDED, LOST, LATE = UNKNOWN_OUTCOMES


class FaultyBus:
    def __init__(self, process, log, dice):
        self._process, self._log, self._dice = process, log, dice
        self._loop = asyncio.get_running_loop()
        self._lease_s = log.desk.engine.lease_ms / 1000
        self._lease_began_s = {}
        self._term = self._backlog = None
        self._caught_up_seq = {}

    async def ensure_topics(self, specs):
        return await self._call("ensure_topics", partial(self._log.ensure_topics, specs))

    async def extents(self, topics, *, committed=True):
        return await self._call("extents", partial(self._log.extents, topics, committed=committed))

    async def report_progress(self, group, positions):
        await self._call("report_progress", partial(self._log.report_progress, group, positions))

    @asynccontextmanager
    async def reader(self, positions):
        await self._call("open_reader", partial(asyncio.sleep, 0))
        async with self._log.reader(positions) as whole:
            yield FaultyReader(whole, self._dice, partial(self._call, "read"), self._note_read)

    @asynccontextmanager
    async def writer(self, transactional_id=None, *, topics=(), durable=True):
        if transactional_id is None:
            await self._call("open_writer", partial(asyncio.sleep, 0))
            yield SimpleNamespace(write=self._send)
            return
        try:
            epoch = await self._change("fence", partial(self._fence, transactional_id))
            yield SimpleNamespace(write=partial(self._commit, transactional_id, epoch))
        finally:
            self._log.contenders.discard(self._process.name)

    def _fence(self, transactional_id):
        if self._log.contenders - {self._process.name}:
            self._struck("racing leaders")
        return self._log.fence(transactional_id)

    async def _commit(self, transactional_id, epoch, records):
        log, dice, began_s = self._log, self._dice, self._loop.time()
        (position,) = self._messages("positions", records)
        if position["term"] != self._term:
            self._term, self._backlog = position["term"], log.ends("client-trades", "hedge-reports")
        mishap = dice.choice(UNKNOWN_OUTCOMES) if dice.brings("unknown outcome") else None

        def land():
            log.append(records, transactional_id, epoch)
            log.commits.append((self._loop.time(), position))
            if "leader" not in position:
                self._struck("handover")

        if mishap is None:
            await self._change("commit", land)
            self._lease_began_s[position["term"]] = began_s
            return
        await self._change("commit", land if mishap == LANDED else lambda: None)
        if mishap == LATE:
            self._land_late("commit", land)
        else:
            self._struck(mishap)
        await asyncio.sleep(dice.choice((0, dice.uniform(0, DEADLINE_S))))
        raise BusError("no answer to the commit")

    async def _send(self, records):
        for ladder in [] if self._process.dead else self._messages("quotes", records):
            term, now_s = ladder["term"], self._loop.time()
            committed = any(position["term"] == term for _, position in reversed(self._log.commits))
            standing = (committed, self._lease_began_s.get(term), self._caught_up_seq.get(term))
            self._log.sent.append(Sent(ladder, now_s, self._process.name, *standing))
        await self._change("send", partial(self._log.append, records))

    def _note_read(self, positions):
        if self._backlog and all(positions.get(p, -1) >= end for p, end in self._backlog.items()):
            term, self._backlog = self._process.engine.term, None
            self._caught_up_seq[self._term] = term and term.book.state.ladders_sent

    async def _change(self, call, effect):
        """A request that has left may still take effect after its caller has gone."""
        on_its_way = False

        async def request():
            nonlocal on_its_way
            on_its_way = False
            return effect()

        def leave():
            nonlocal on_its_way
            on_its_way = True

        try:
            return await self._call(call, request, leave)
        finally:
            if on_its_way and self._dice.random() < 0.5:
                self._land_late(call, effect)

    def _land_late(self, call, effect):
        def land():
            commits = len(self._log.commits)
            with suppress(BusError):
                effect()
            if call == "commit" and len(self._log.commits) > commits:
                self._struck(LATE)

        self._loop.call_later(self._dice.uniform(0, LONGEST_DELAY_S), land, context=Context())

    async def _call(self, call, effect, leave=lambda: None):
        self._chance_a_crash("before", call)
        leave()
        await self._travel(call)
        self._chance_a_crash("during", call)
        result = await effect()
        if call == "fence":
            self._log.contenders.add(self._process.name)
        await self._travel(call)
        self._chance_a_crash("after", call)
        return result

    async def _travel(self, call):
        dice, process = self._dice, self._process
        if dice.brings("sigterm", call) and not process.ending:
            self._struck("sigterm")
            process.terminate()
        if dice.brings("pause", call):
            self._struck("pause past the lease")
            process.pause(dice.uniform(self._lease_s, LONGEST_DELAY_S))
        if dice.brings("slow call", call):
            self._struck("slow call")
            await asyncio.sleep(dice.uniform(0, dice.choice((0.1, 0.5, LONGEST_DELAY_S))))
        elif call != "read":
            await asyncio.sleep(dice.uniform(0, LATENCY_S))
        if (down_s := self._log.down_until_s - self._loop.time()) > 0:
            await asyncio.sleep(min(down_s, DEADLINE_S))
            if down_s > DEADLINE_S or (dice.chances and dice.random() < 0.3):
                raise BusError("the broker is away")

    def _chance_a_crash(self, moment, call):
        if not self._process.dead and self._dice.brings("crash", call):
            self._struck(f"crash {moment} {call}")
            self._process.kill()
        if self._process.dead:
            raise BusError("the process is dead")

    def _messages(self, channel, records):
        topic = self._log.desk.topic(channel)
        return [json.loads(record.value) for record in records if record.topic == topic]

    def _struck(self, kind):
        self._dice.struck(kind, self._process.name)
