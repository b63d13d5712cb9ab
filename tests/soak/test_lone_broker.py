"""A lone broker is killed again and again in the middle of a commit: `make soak`."""

import asyncio
import os
import signal
import time
from collections import Counter
from contextlib import aclosing

import pytest

from ops.kafka import launcher
from rig.load import Load
from rig.stack import DEADLINE_S, Stack, until
from tests.integration.conftest import unavailable

KILLS = int(os.environ.get("FXLADDER_SOAK_KILLS", "20"))
DROPS_MARKERS = "4.4.0"
SKIPPED = "likely deleted already and hence can be skipped"  # The broker's words for that.
PREPARE_COMMIT = 2


class Victim(launcher.Broker):
    def kill_in_a_commit(self, transactional_id):
        """Kill -9 when a commit is decided, and not yet complete."""
        give_up_s = time.monotonic() + DEADLINE_S
        while time.monotonic() < give_up_s:
            path = max((self.directory / "data" / "__transaction_state-0").glob("*.log"))
            if _status(path, transactional_id) == PREPARE_COMMIT:
                self._process.send_signal(signal.SIGSTOP)
                os.waitpid(self._process.pid, os.WUNTRACED)
                if _status(path, transactional_id) == PREPARE_COMMIT:
                    return self.kill()
                self._process.send_signal(signal.SIGCONT)
        raise AssertionError("gave up waiting for a commit")


def _status(path, transactional_id):
    with path.open("rb") as log:
        log.seek(max(path.stat().st_size - 4096, 0))
        _, found, value = log.read().rpartition(transactional_id.encode())
    if not found or len(value) < 19:
        return None
    length_bytes = 2 if value[0] & 0x80 else 1
    return value[length_bytes + 16]  # After the version, producer id, epoch and timeout.


async def kill_until_refused(broker, stack, endings):
    load = Load(stack)
    await stack.connect(ladders=False)
    await stack.start("solver")
    engines = [await stack.start_engine() for _ in range(2)]
    await stack.leader()
    load.start()
    await load.flows()

    def cures():
        return sum(len(engine.log("ended_hang")) for engine in engines)

    while endings.total() < KILLS:
        (_, term), cures_before = await stack.leader(), cures()
        await asyncio.to_thread(broker.kill_in_a_commit, f"{stack.book}.engine")
        broker.log.write_text("")
        await asyncio.to_thread(broker.start)
        await until(
            lambda term=term: (
                stack.seen["positions"][-1]["term"] > term or stack.living_engines() != engines
            ),
            "a new term or a refusal",
            2 * DEADLINE_S,
        )
        if refused := [engine for engine in engines if engine not in stack.living_engines()]:
            assert "kafka-transactions.sh" in refused[0].log_path.read_text()
            orders = [order["id"] for order in await stack.messages("hedge-orders")]
            assert len(set(orders)) == len(orders), "an order id was sent twice"
            endings["refused"] += 1
            return
        await load.flows()
        skipped = "markers skipped, no hang" if SKIPPED in broker.log.read_text() else "clean"
        endings["cured" if cures() > cures_before else skipped] += 1
        print(dict(endings))
    print(await load.audit())


@pytest.mark.timeout(300 * (KILLS + 1))
@pytest.mark.parametrize("version", [launcher.KAFKA_VERSION, DROPS_MARKERS])
async def test_kills_in_the_middle_of_a_commit_lose_and_repeat_nothing(tmp_path, version):
    if problem := launcher.missing_tools():
        unavailable(problem)
    endings = Counter()
    with launcher.running([Victim(tmp_path / "kafka", version=version)]) as [broker]:
        while endings.total() < KILLS:  # A refusal ends a book, so the rest go to a new one.
            directory = tmp_path / f"book-{endings.total()}"
            directory.mkdir()
            async with aclosing(Stack(broker.bootstrap, directory)) as stack:
                await kill_until_refused(broker, stack, endings)
    print(f"Kafka {version}: {dict(endings)}")
    if version != DROPS_MARKERS:
        assert endings == {"clean": KILLS}
