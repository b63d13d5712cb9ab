"""One seed's run: a storm of faults, a calm in which to settle, and the judgement."""

import asyncio
import hashlib
import itertools
import traceback
from typing import NamedTuple, get_args

from structlog.testing import capture_logs

from fxladder.desk.schema import Channel
from fxladder.services.topics import topic_specs
from rig.books import EPOCH_US
from tests.faults.bus import DEADLINE_S, LONGEST_DELAY_S
from tests.faults.dice import Dice
from tests.faults.judge import MAX_SKEW_US, judge, one_leader_quotes
from tests.faults.log import Log
from tests.faults.process import Process, ProcessLoop
from tests.faults.world import DESK, World
from tests.services.harness import SECOND

STORM_S = 9
SETTLE_S = 25  # The loser of many races waits 16 leases before it tries again.
LOOK_S = 0.5
CLOCK_STEPS_US = [minutes * 60 * SECOND for minutes in (-720, -10, 10, 720)]


class Outcome(NamedTuple):
    seed: int
    broken: dict[str, str]
    strikes: list[tuple[float, str, str]]
    orders: int
    digest: str  # Of every record in the log.

    def report(self):
        lines = [f"  {promise}: {evidence}" for promise, evidence in self.broken.items()]
        again = f"  to run it again: python -m tests.faults --seeds 1 --first {self.seed}"
        return "\n".join([f"seed {self.seed} failed", *lines, again])


def run(story):
    """Run a story in virtual time, and then end whatever it left running."""
    with capture_logs(), asyncio.Runner(loop_factory=lambda: ProcessLoop(EPOCH_US)) as runner:
        return runner.run(story)


def simulate(seed):
    return run(_Run(seed).play())


class _Run:
    def __init__(self, seed):
        self._seed, self._dice, self._log = seed, Dice(seed), Log(DESK)
        self._numbers = itertools.count(1)
        self._died = {}
        self._processes = []

    async def play(self):
        dice, log, now_s = self._dice, self._log, asyncio.get_running_loop().time
        await log.ensure_topics(topic_specs(DESK))
        dice.choose_faults()
        world = World(log, dice)
        stormy = [world.clients(), world.venue(), world.solver(), self._broker(), self._clocks()]
        lasting = [world.feed(), *(self._keep_running() for _ in range(dice.choice((2, 3))))]
        async with asyncio.TaskGroup() as group:
            stormy, lasting = (list(map(group.create_task, jobs)) for jobs in (stormy, lasting))
            await asyncio.sleep(STORM_S)
            dice.chances = {}
            for process in self._processes:  # Each host's clock is put right again.
                process.stepped_us = 0
            for task in stormy:  # The venue too, which leaves some orders in flight.
                task.cancel()
            await asyncio.sleep(LONGEST_DELAY_S)
            for _ in range(round(SETTLE_S / LOOK_S)):
                if not any(one_leader_quotes(log, now_s())):
                    break
                await asyncio.sleep(LOOK_S)
            outcome = self._outcome(now_s())
            for task in lasting:
                task.cancel()
        return outcome

    async def _keep_running(self):
        dice = self._dice
        while True:
            name, skew_us = f"engine-{next(self._numbers)}", 0
            if dice.brings("clock skew"):
                dice.struck("clock skew", name)
                skew_us = dice.randint(-MAX_SKEW_US, MAX_SKEW_US)
            process = Process(name, DESK, self._log, dice, skew_us)
            self._processes.append(process)
            try:
                await asyncio.wait([process.task])
            finally:
                process.kill()
            if not process.task.cancelled():
                trace = "".join(traceback.format_exception(process.task.exception()))
                self._died.setdefault("engines_die_only_when_killed", trace)
            await asyncio.sleep(dice.uniform(0, 1))

    async def _broker(self):
        dice, log, now_s = self._dice, self._log, asyncio.get_running_loop().time
        while True:
            await asyncio.sleep(dice.uniform(0, 1))
            if dice.brings("compaction") and log.compact():
                dice.struck("compaction")
            if dice.brings("outage"):
                dice.struck("outage")
                log.down_until_s = now_s() + dice.uniform(0.1, 1.5 * DEADLINE_S)

    async def _clocks(self):
        dice = self._dice
        while True:
            await asyncio.sleep(dice.uniform(0, 1))
            if dice.brings("clock step"):
                dice.struck("clock step of the site")
                self._log.clock_ahead_us += dice.choice(CLOCK_STEPS_US)
            if dice.brings("clock step"):
                process = dice.choice(self._processes[-3:])
                dice.struck("clock step of a host", process.name)
                process.stepped_us = 0 if process.stepped_us else dice.choice(CLOCK_STEPS_US)

    def _outcome(self, now_s):
        log = self._log
        broken = judge(log, now_s) if log.commits else {"one_leader_quotes": "nobody ever led"}
        values = [record.value for channel in get_args(Channel) for record in log.records(channel)]
        digest = hashlib.sha256(b"".join(values)).hexdigest()
        orders = len(log.records("hedge-orders"))
        return Outcome(self._seed, self._died | broken, list(self._dice.strikes), orders, digest)
