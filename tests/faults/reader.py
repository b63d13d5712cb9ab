"""A reader that hands over any part of what waits, keeping order only within a partition."""

import asyncio
from functools import partial

FETCH_S = 0.02


class FaultyReader:
    def __init__(self, whole, dice, call, note_read):
        self.positions = dict(whole.positions)
        self.behind = whole.behind
        self._whole, self._dice, self._call, self._note_read = whole, dice, call, note_read
        self._waiting = {}

    def lag(self, partition):
        return len(self._waiting.get(partition, ()))

    def age_s(self, topic):
        return self._whole.age_s(topic)

    def skip(self, partition, left):
        skipped = max(self.lag(partition) - left, 0)
        if skipped:
            del self._waiting[partition][:skipped]
            self.positions[partition] += skipped
        return skipped

    async def read(self, timeout_s):
        await self._call(partial(self._fetch, timeout_s))
        dice, waiting, records = self._dice, self._waiting, []
        partitions = list(waiting)
        if waiting and dice.brings("partial read"):
            dice.shuffle(partitions)
            counts = {partition: dice.randint(0, len(waiting[partition])) for partition in waiting}
            if partitions != list(waiting) and sum(map(bool, counts.values())) > 1:
                dice.struck("reordering")
        else:
            counts = {partition: len(waiting[partition]) for partition in waiting}
        for partition in partitions:
            records += waiting[partition][: counts[partition]]
            del waiting[partition][: counts[partition]]
            if not waiting[partition]:
                del waiting[partition]
        if waiting:
            dice.struck("partial read")
        self.behind = {topic for topic, _ in waiting}
        self.positions = self._whole.positions | {p: rest[0].offset for p, rest in waiting.items()}
        self._note_read(self.positions)
        return records

    async def _fetch(self, timeout_s):
        if self._waiting:
            await asyncio.sleep(min(timeout_s, self._dice.uniform(0, FETCH_S)))
        for record in await self._whole.read(0 if self._waiting else timeout_s):
            self._waiting.setdefault((record.topic, record.partition), []).append(record)
