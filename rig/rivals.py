"""Processes that compete to lead one role, and the faults that a test aims at the leader."""

import asyncio
import json
import os
import random
import signal
import sys
from collections import Counter
from pathlib import Path

from rig.stack import Service, until

ROOT = Path(__file__).parents[1]
SIGNALS = {"kill": signal.SIGKILL, "pause": signal.SIGSTOP}


class Rivals:
    def __init__(self, stack):
        self.stack = stack
        self.processes = []
        self.kills = Counter()
        self.random = random.Random(stack.book)

    async def add(self, module, command, *arguments):
        """Start a command through `module`, which patches it to call `strike`."""
        stack = self.stack
        path = stack.directory / f"{command}-{len(stack.services)}.log"
        with path.open("a") as log:
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-m", module, path.with_suffix(".aim")),
                *(command, stack.desk, *arguments, "--bootstrap", stack.bootstrap),
                stdout=log,
                stderr=log,
                cwd=ROOT,
                env=os.environ | stack.environment,
            )
        stack.services.append(rival := Service(process, path))
        self.processes.append(rival)
        stack.background(_kill_when_cancelled(rival))
        await asyncio.sleep(0)  # A task that is cancelled before it begins never runs.

    def living(self):
        return [rival for rival in self.processes if rival.process.returncode is None]

    def leader(self):
        """The living process that was the last to begin a term."""
        began = {log[-1]["timestamp"]: r for r in self.living() if (log := r.log("leading"))}
        return began[max(began)] if began else None

    async def leader_with_standby(self):
        def roles():
            return Counter(rival.role() for rival in self.living())

        await until(lambda: roles() == {"leading": 1, "standing_by": 1}, "a leader and a standby")
        return next(rival for rival in self.living() if rival.role() == "leading")

    def aim(self, point, fault):
        """Have the next deal to reach this point struck, whoever leads by then."""
        self.stand_down()
        for rival in self.living():
            rival.strikes_before = len(rival.log("struck"))
            (draft := rival.log_path.with_suffix(".draft")).write_text(f"{point} {fault}")
            draft.rename(rival.log_path.with_suffix(".aim"))

    def struck(self):
        """The process that has been struck since the last `aim`, and the ids that it held."""
        for rival in self.processes:
            has_aim = rival.log_path.with_suffix(".aim").exists()
            if has_aim and (strikes := rival.log("struck")[rival.strikes_before :]):
                return rival, strikes[0]["ids"]
        return None

    def stand_down(self):
        """Take back any aim, and mend a network that was cut."""
        for rival in self.processes:
            rival.log_path.with_suffix(".aim").unlink(missing_ok=True)

    async def strike(self, point, fault):
        """Aim, and return the process that is struck."""
        self.aim(point, fault)
        rival, _ = await until(self.struck, f"a fault {point}")
        self.stand_down()
        return rival

    async def kill(self, times, moments, flows, add_rival):
        """Kill the leader at each moment in turn, once `flows` shows that it works."""
        for _ in range(times):
            moment = moments[self.kills.total() % len(moments)]
            await self.leader_with_standby()
            await flows()
            await asyncio.sleep(self.random.uniform(0, 0.5))
            if moment == "any_moment":
                await (victim := await self.leader_with_standby()).kill()
            else:
                victim = await self.strike(moment, "kill")
            assert await victim.exits() == -signal.SIGKILL
            self.kills[moment] += 1
            await add_rival()


def strike(aim_file, point, ids):
    """Kill or pause this process if it holds `ids` at the point aimed at. Returns the fault."""
    aim = aim_file.read_text() if ids and aim_file.exists() else ""
    if not aim.startswith(point):
        return None
    fault = aim.split()[1]
    os.write(2, f"{json.dumps({'event': 'struck', 'point': point, 'ids': ids})}\n".encode())
    aim_file.write_text("")
    if fault in SIGNALS:
        os.kill(os.getpid(), SIGNALS[fault])
    return fault


async def _kill_when_cancelled(rival):
    try:
        await rival.process.wait()
    finally:
        if rival.process.returncode is None:
            await rival.kill()
