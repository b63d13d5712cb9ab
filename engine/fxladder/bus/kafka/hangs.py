"""Repair of hanging transactions, which Kafka decided but whose markers it never wrote.

The producer's next marker on such a partition also ends the old records, perhaps with the wrong
outcome. So nothing may be written until an empty transaction has ended them with the true one. See
docs/operator/kafka.md.
"""

import asyncio
from contextlib import suppress
from dataclasses import dataclass

import structlog
from aiokafka import AIOKafkaConsumer, TopicPartition, errors

from fxladder.bus.interface import POLL_S, Partition
from fxladder.bus.kafka.clients import DEADLINE_S, deadline
from fxladder.bus.kafka.internals import Coordinator, Transaction
from fxladder.errors import UserError

# Fencing erases the last outcome but stores a transaction timeout. A repair encodes the outcome in
# that timeout, so that any engine can finish a repair that another began.
COMMIT_NOTE_MS, ABORT_NOTE_MS = 600_001, 600_002
NOTES_MS = {"CompleteCommit": COMMIT_NOTE_MS, "CompleteAbort": ABORT_NOTE_MS}
# A pause between the steps of a repair, so that a rival's fence cannot abort the last step.
PAUSE_S = 1.0
# Kafka itself aborts an engine's abandoned transaction: after 10 s, at a check every 10 s.
PATIENCE_S = 25.0

_RACED = errors.ConcurrentTransactions, errors.InvalidProducerEpoch, errors.InvalidTxnState
_COORDINATOR_AWAY = (
    errors.CoordinatorLoadInProgressError,
    errors.CoordinatorNotAvailableError,
    errors.NotCoordinatorError,
)

log = structlog.get_logger()

Open = dict[Partition, int]  # Each partition's first offset that no marker has ended.


@dataclass
class HangingTransactions:
    """Finds and ends the transactions that one transactional id has left open."""

    bootstrap: str
    transactional_id: str
    partitions: list[TopicPartition]
    committed: AIOKafkaConsumer
    uncommitted: AIOKafkaConsumer

    async def settle(self, *, fenced: bool) -> None:
        """Return once no transaction hangs, other than one that fencing will abort."""
        clock = asyncio.get_running_loop().time
        give_up_s, before = clock() + PATIENCE_S, None
        while True:
            async with deadline("looking for a hanging transaction"):
                last, stuck = await self._look()
                if not stuck or (not fenced and _is_left_to_the_fence(last)):
                    return
                if before and not stuck.items() & before[1].items():
                    return  # The offsets have moved, so a live producer is writing.
                if clock() > give_up_s:
                    raise UserError(self._refusal(stuck))
                if not before:
                    log.warning("waiting", cause=f"a transaction hangs on {_names(stuck)}")
                elif last and before == (last, stuck):
                    with suppress(*_RACED):
                        await self._take_a_step(last, stuck)
            before = last, stuck
            await asyncio.sleep(PAUSE_S)

    async def _look(self) -> tuple[Transaction | None, Open]:
        """The last transaction and the open partitions, once no marker is still pending."""
        earlier = None
        while stuck := await self._open():
            try:
                last = await Coordinator(self.uncommitted, self.transactional_id).describe()
            except _COORDINATOR_AWAY:
                last = None
            else:
                if not last or last.state == "Ongoing":
                    return last, stuck
                if last == earlier and not last.state.startswith("Prepare"):
                    return last, stuck
            earlier = last
            await asyncio.sleep(POLL_S)
        return None, {}

    async def _open(self) -> Open:
        # In this order, so that a commit between the two is not taken for an open transaction.
        ends = await self.uncommitted.end_offsets(self.partitions)
        stable = await self.committed.end_offsets(self.partitions)
        return {(p.topic, p.partition): stable[p] for p in self.partitions if stable[p] < ends[p]}

    async def _take_a_step(self, last: Transaction, stuck: Open) -> None:
        coordinator = Coordinator(self.uncommitted, self.transactional_id)
        if last.timeout_ms in NOTES_MS.values():
            # Only a repair has this epoch, so its marker can commit no new records.
            commit = last.timeout_ms == COMMIT_NOTE_MS
            await coordinator.write_markers(last, list(stuck), commit=commit)
            log.warning("ended_hang", topics=_names(stuck), outcome="commit" if commit else "abort")
        elif last.state in NOTES_MS and await self._wrote(last, stuck):
            if last != await coordinator.describe():
                return
            try:
                await coordinator.fence(NOTES_MS[last.state])
            except errors.InvalidTransactionTimeout:
                raise UserError(
                    f"a transaction hangs on {_names(stuck)}, and to end it the brokers' "
                    f"transaction.max.timeout.ms must be at least {ABORT_NOTE_MS}"
                ) from None

    async def _wrote(self, last: Transaction, stuck: Open) -> bool:
        """Whether the open records are recent enough to belong to `last`, and share its outcome."""
        since_ms = max(last.started_ms - int(1000 * DEADLINE_S), 0)
        found = await self.uncommitted.offsets_for_times(
            {TopicPartition(*partition): since_ms for partition in stuck}
        )
        return all(first and first.offset <= stuck[p] for p, first in found.items())

    def _refusal(self, stuck: Open) -> str:
        tool = f"kafka-transactions.sh --bootstrap-server {self.bootstrap} abort"
        commands = " && ".join(
            f"{tool} --topic {topic} --partition {number} --start-offset {offset}"
            for (topic, number), offset in stuck.items()
        )
        return (
            f"a transaction whose outcome cannot be learnt hangs on {_names(stuck)}; stop the "
            f"book's engines, abort it on all of these with `{commands}`, and go on as "
            "docs/runbook.md describes"
        )


def _is_left_to_the_fence(last: Transaction | None) -> bool:
    """Whether fencing may abort the transaction.

    It may if the broker cannot describe the transaction, or if that is ongoing and not a repair.
    """
    return not last or (last.state == "Ongoing" and last.timeout_ms not in NOTES_MS.values())


def _names(stuck: Open) -> str:
    return ", ".join(dict(stuck.keys()))
