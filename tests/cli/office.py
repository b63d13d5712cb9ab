"""A real book whose state is on the in-process bus, and a back office beside it."""

import asyncio
import json
from datetime import UTC, date, datetime
from pathlib import Path

from fxladder.book.ledger.balances import Ledger
from fxladder.bus import TopicSpec
from fxladder.bus.memory import MemoryBus
from fxladder.desk import load_desk
from fxladder.desk.trading_day import roll_us
from fxladder.messages import encode
from fxladder.operations.booking.batches import plan, read_mend
from fxladder.services.engine.store import Checkpoint, Store
from tests.book.harness import SECOND, M, Rig, command

DESK = Path(__file__).parents[1] / "reference" / "g3.toml"
OPEN, CLOSE = roll_us(date(2024, 3, 4)), roll_us(date(2024, 3, 5))
NOON = OPEN + 14 * 3600 * SECOND
HEADER = "Trade ID,Time (UTC),Pair,Client Side,Units,Price,Status,Counter Amount,Dealt Ccy"
BREAKS = ("missing", "extra", "different")


class Bus(MemoryBus):
    async def close(self):
        pass


def moment(ts_us):
    return datetime.fromtimestamp(ts_us / 1e6, UTC).replace(tzinfo=None)


def row(id, side="sell", amount=M, price="1.1", pair="EURUSD", ts_us=NOON, more=()):
    return ",".join(map(str, [id, moment(ts_us), pair, side, amount, price, *more]))


def ids(result):
    """The ids of the breaks, and for a different deal its fields too."""
    found = {name: [each["id"] for each in result[name]] for name in BREAKS}
    found["different"] = {each["id"]: list(each["fields"]) for each in result["different"]}
    return {name: each for name, each in found.items() if each}


class Office:
    """A book, and a back office that writes blotters."""

    def __init__(self, fxladder, monkeypatch, folder, now=CLOSE + 3600 * SECOND):
        self.rig, self.folder = Rig(load_desk(DESK), now=now), folder
        self._fxladder, self._bus = fxladder, Bus()
        self._store = Store(self.rig.desk.topic("state"))
        asyncio.run(self._bus.ensure_topics([TopicSpec(self._store.topic, 1, None)]))
        monkeypatch.setattr("fxladder.cli.running.kafka", lambda *_: self._bus)

    def book(self, *messages):
        assert not self.rig.send(*({"ts_us": NOON} | message for message in messages)).rejected
        self.commit(self.rig.book.state, self.rig.book.dedup)

    def commit(self, state, dedup, pages_lost=0):
        self._store.dedup = dedup
        checkpoint = Checkpoint(state, page_count=dedup.page_count + pages_lost)
        self._bus.append(self._store.changes(checkpoint, {}))

    def write(self, *lines, name="blotter.csv"):
        (path := self.folder / name).write_text("".join(f"{line}\n" for line in lines))
        return path

    def blotter(self, *rows):
        return self.write(HEADER, *rows)

    def messages(self, *messages):
        return self.write(*(json.dumps({"ts_us": NOON} | m) for m in messages), name="deals.jsonl")

    def run(self, *arguments):
        return self._fxladder("reconcile", DESK, *arguments)

    def deals(self, *arguments):
        return self._fxladder("deals", DESK, *arguments)

    def compare(self, *arguments):
        code, out, err = self.run(*arguments, "--json")
        assert out, err
        result = json.loads(out)
        assert code == (not result["agrees"])
        return result

    def mend(self, *arguments):
        self.run(*arguments, "--mend", path := self.folder / "mend.jsonl")
        return [json.loads(line) for line in path.read_text().splitlines()]

    def send_mend(self):
        """Send the last mend as `fxladder mend` does, in `book` commands."""
        ledger = Ledger(self.rig.desk, {}, self.rig.book.dedup)
        for deals, amounts in plan(ledger, *read_mend(self.folder / "mend.jsonl")).batches:
            fields = json.loads(encode({"deals": deals, "amounts": amounts}))
            self.command(command(f"mend{self.rig.offset}", "book", **fields))

    def adjust(self, id, after=0, **amounts):
        self.command(command(id, "adjust", amounts=amounts), after)

    def command(self, message, after=0):
        [answer] = self.rig.send(message, after=after).answers
        assert answer["ok"], answer
        self.commit(self.rig.book.state, self.rig.book.dedup)
