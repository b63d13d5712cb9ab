"""An engine as a process: one that can be killed, stopped and continued, or told to end."""

import asyncio
from contextvars import Context, ContextVar

from fxladder.runtime.clock import VirtualLoop
from fxladder.services.engine import EngineService
from tests.faults.bus import FaultyBus

_owner = ContextVar("owner")


class ProcessLoop(VirtualLoop):
    """Runs each step of a process's tasks through the process, which may hold it back."""

    def call_soon(self, callback, *args, context=None):
        if context and (process := context.get(_owner)):
            return super().call_soon(process.step, callback, args, context, context=context)
        return super().call_soon(callback, *args, context=context)


class Process:
    def __init__(self, name, desk, log, dice, skew_us=0):
        self.name, self.skew_us, self.stepped_us = name, skew_us, 0
        self.dead = self.ending = False
        self._loop, self._log = asyncio.get_running_loop(), log
        self._held = None
        self.bus = FaultyBus(self, log, dice)
        context = Context()
        context.run(_owner.set, self)
        self.engine = EngineService(desk, self.bus, self.clock, name)
        self.task = self._loop.create_task(self.engine.run(), context=context)

    def clock(self):
        return self._loop.clock() + self._log.clock_ahead_us + self.skew_us + self.stepped_us

    def kill(self):
        """Its tasks unwind, but the bus does nothing more for them, so there is no farewell."""
        self.dead = True
        self._log.contenders.discard(self.name)
        self.task.cancel()

    def terminate(self):
        """As the command line does on SIGTERM."""
        if not self.ending:
            self.ending = True
            self.task.cancel()

    def pause(self, seconds):
        if self._held is None:
            self._held = []
            self._loop.call_later(seconds, self._go_on, context=Context())

    def step(self, callback, args, context):
        if self._held is None:
            callback(*args)
        else:
            self._held.append((callback, args, context))

    def _go_on(self):
        held, self._held = self._held, None
        for callback, args, context in held:
            self._loop.call_soon(callback, *args, context=context)
