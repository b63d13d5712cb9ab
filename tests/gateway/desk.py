"""A dealer and its journal, with no bus and no socket."""

import base64
import json
from pathlib import Path

from msgspec.structs import replace

from fxladder.desk import load_desk
from fxladder.fix.fields import SOH, Fields, split_fields
from fxladder.messages import Ladder, Rate, Record
from fxladder.services.gateway.clients import Client
from fxladder.services.gateway.dealer import Dealer
from fxladder.services.gateway.journal import Checkpoint, Journal
from fxladder.services.gateway.orders import Order, OrderRef
from rig.books import EPOCH_US
from rig.fix_client import order_fields

DESK = load_desk(Path(__file__).parents[1] / "reference/g3.toml")
MIDS = {"EURUSD": 1.25, "GBPUSD": 1.5}
HOUR_US = 3_600_000_000


class DealingDesk:
    """EURUSD is 1.24999 to 1.25001 in 1 M euros, and GBPUSD 1.49999 to 1.50001 in 1 M pounds."""

    def __init__(self, desk=DESK, **settings):
        settings = {"tier": "tier1", "credit_limit": 100} | settings
        self.clients = {
            name: Client(prices_comp_id=f"{name}-MD", orders_comp_id=name, **settings)
            for name in ("acme", "zen")
        }
        self.desk, self.now_us, self.has_market = desk, EPOCH_US, True
        self.records, self.trades, self.outcomes, self._seq = [], [], [], 0
        self.last_trade = None  # As the engine's ladders name it.
        self.take_over()

    def take_over(self, *, compacted=False):
        """Start again from what has been committed."""
        records = self.records
        if compacted:
            newest = {record.key: record for record in records}.values()
            records = sorted((r for r in newest if r.value), key=lambda record: record.offset)
        self.journal = Journal("journal")
        self.journal.apply(records)
        self.dealer = Dealer(self.desk, self.clients, self.journal, lambda: self.has_market)

    def commit(self):
        batch = self.dealer.take_batch()
        checkpoint = Checkpoint(False, {0: len(self.trades)}, self.dealer.mids.last_known)
        for change in self.journal.changes(checkpoint, batch.trades):
            record = Record("journal", 0, len(self.records), change.key, change.value or b"")
            self.records.append(record)
        self.dealer.last_commit = batch.number
        self.trades += batch.trades
        self.outcomes += batch.outcomes

    def quote(self):
        self._seq += 1
        for pair, mid in MIDS.items():
            self.dealer.mids.take(Rate(pair, mid, mid, self.now_us), self.now_us)
            bid, ask = ([round(mid + sign * n * 1e-5, 5) for n in (1, 3)] for sign in (-1, 1))
            times = self.now_us, self.now_us + 3_000_000
            ladder = Ladder(
                pair, "tier1", 1, self._seq, *times, pair[:3], [10**6, 10**7], bid, ask, mid
            )
            self.dealer.take_ladder(replace(ladder, last_trade=self.last_trade))

    def order(self, side="buy", amount=10**6, *, client="acme", commit=True, **options):
        """A limit order at any price, on a fresh ladder. Returns the report."""
        self.quote()
        changes = options.get("changes", {})
        buys_base = (side == "buy") == (
            changes.get(15) != "USD" or self.clients[client].side_of == "base"
        )
        fields = order_fields(side, amount, 9 if buys_base else 1, ts_us=self.now_us, **options)
        message = Fields([(tag, str(value)) for tag, value in fields])
        order = Order.read(message, self.clients[client].side_of)
        return self._report(self.dealer.answer_order(client, order, self.now_us), commit)

    def status(self, cl_ord_id, client="acme", firm=""):
        ref = OrderRef.read(Fields([(115, firm), (11, cl_ord_id), (55, "EUR/USD"), (54, "1")]))
        return self._report(self.dealer.answer_status(client, ref, "ask-1", self.now_us), True)

    def _report(self, body, commit):
        if commit:
            self.commit()
        return Fields(split_fields(SOH + body.removesuffix(SOH)))


def opened(sample):
    desk = DealingDesk()
    lines = (Path(__file__).with_name("samples") / sample).read_text().splitlines()
    desk.records = [
        Record("journal", 0, offset, line["key"].encode(), base64.b64decode(line["value_base64"]))
        for offset, line in enumerate(map(json.loads, lines))
    ]
    desk.take_over()
    return desk


def result(report):
    """`filled`, or the reason for the refusal."""
    return "filled" if report[39] == "2" else report[58].partition(":")[0]
