"""The one log that all engines share, with what the judge needs to know of their calls."""

import json
from typing import NamedTuple

from fxladder.bus import Outgoing
from fxladder.bus.memory import MemoryBus
from tests.services.harness import EVERYTHING


class Sent(NamedTuple):
    """A ladder, and how its engine stood when it handed the ladder to the bus."""

    ladder: dict
    at_s: float
    engine: str
    committed: bool  # Its term had been.
    lease_began_s: float | None  # The start of the term's last commit that was acknowledged.
    caught_up_seq: int | None  # Its last ladder when it had read the deals from before the term.


class Log(MemoryBus):
    def __init__(self, desk):
        super().__init__(kept_records=EVERYTHING)
        self.desk = desk
        self.down_until_s = 0.0
        self.contenders = set()  # The live engines that have fenced and not yet given up.
        self.commits = []  # The time and position of each.
        self.sent = []
        self.clock_ahead_us = 0  # Of every machine, by the steps that they have all made.

    def fence(self, transactional_id):
        self._epochs[transactional_id] += 1
        return self._epochs[transactional_id]

    def compact(self):
        """Says whether any state was dropped."""
        (state,) = self._logs(self.desk.topic("state"))
        before = len(state.records)
        state.clean(kept=1)
        return len(state.records) < before

    def put(self, channel, message, key=None):
        self.append([Outgoing(self.desk.topic(channel), key, json.dumps(message).encode())])

    def ends(self, *channels):
        topics = map(self.desk.topic, channels)
        return {(t, n): log.end for t in topics for n, log in enumerate(self._logs(t))}

    def records(self, channel):
        return [record for log in self._logs(self.desk.topic(channel)) for record in log.records]

    def messages(self, channel):
        return [json.loads(record.value) for record in self.records(channel)]
