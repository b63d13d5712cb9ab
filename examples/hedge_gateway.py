"""Take a book's hedge orders to a venue, and report what was done. See docs/integrator/gateways.md.

python hedge_gateway.py 127.0.0.1:9092 g10 gateway.db
"""

import argparse
import asyncio
import json
import sqlite3
import sys
import time
from contextlib import closing, suppress
from decimal import Decimal
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

Message = dict[str, Any]


def now_us() -> int:
    return time.time_ns() // 1000


class PaperVenue:
    """Replace this with your venue. It fills every order whole, at its limit."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        database.execute("CREATE TABLE IF NOT EXISTS paper_fills (order_id, fill)")

    async def send(self, order: Message) -> list[Message]:
        """Send it as immediate or cancel, under its own id, and return its fills."""
        fill = {"id": f"paper-{order['id']}", "amount": order["amount"]}
        fill |= {"price": order["limit_price"], "venue": "paper", "ts_us": now_us()}
        self._database.execute(
            "INSERT INTO paper_fills VALUES (?, ?)", (order["id"], json.dumps(fill))
        )
        return [fill]

    async def look_up(self, order: Message) -> list[Message]:
        """The final fills of an order that may or may not have arrived."""
        query = "SELECT fill FROM paper_fills WHERE order_id = ?"
        return [json.loads(fill) for (fill,) in self._database.execute(query, (order["id"],))]


def open_database(path: str) -> sqlite3.Connection:
    database = sqlite3.connect(path, isolation_level=None)  # Each write is on disk when it returns.
    database.execute("CREATE TABLE IF NOT EXISTS claimed (order_id PRIMARY KEY)")
    return database


async def execute(order: Message, database: sqlite3.Connection, venue: PaperVenue) -> list[Message]:
    """The reports of one order: its fills, and then one `hedge_done`."""
    # Claim before sending. A crash between the two loses an order, which the engine makes up for;
    # the other way round, it would deal twice.
    claim = database.execute("INSERT OR IGNORE INTO claimed VALUES (?)", (order["id"],))
    if not claim.rowcount:
        fills, shortfall = await venue.look_up(order), "unfilled"
    elif now_us() > order["expires_us"]:  # After the claim, since a disk can be slow.
        fills, shortfall = [], "expired"
    else:
        fills, shortfall = await venue.send(order), "unfilled"
    filled = sum((Decimal(fill["amount"]) for fill in fills), Decimal(0))
    reason = "filled" if filled >= Decimal(order["amount"]) else shortfall
    done = {"order": order["id"], "filled": f"{filled:f}", "reason": reason, "ts_us": now_us()}
    terms = {"order": order["id"], "pair": order["pair"], "side": order["side"]}
    return [{"type": "hedge_fill"} | terms | fill for fill in fills] + [
        {"type": "hedge_done"} | done
    ]


async def serve(bootstrap: str, book: str, database: sqlite3.Connection, venue: PaperVenue) -> None:
    name, partition = f"{book}.hedge-gateway", TopicPartition(f"{book}.hedge-orders", 0)
    async with (
        # No transaction: one left open by a crash would withdraw the book's prices.
        AIOKafkaProducer(bootstrap_servers=bootstrap, enable_idempotence=True) as reports,
        AIOKafkaConsumer(
            bootstrap_servers=bootstrap,
            group_id=name,
            isolation_level="read_committed",  # Or we would see orders that were rolled back.
            enable_auto_commit=False,
            auto_offset_reset="earliest",  # Even an expired order needs its answer.
        ) as orders,
    ):
        orders.assign([partition])
        async for record in orders:
            order = json.loads(record.value)
            if order["type"] != "hedge_order":  # Later releases may add types.
                continue
            answers = [json.dumps(report) for report in await execute(order, database, venue)]
            for answer in answers:
                await reports.send_and_wait(
                    f"{book}.hedge-reports", answer.encode(), key=order["id"].encode()
                )
            # A crash before this repeats the reports, and the book counts each only once.
            await orders.commit({partition: record.offset + 1})
            print(*answers, sep="\n", flush=True)


async def require_simulation(bootstrap: str, book: str) -> None:
    """Paper fills would falsify a real book. Remove this together with `PaperVenue`."""
    async with AIOKafkaConsumer(bootstrap_servers=bootstrap) as consumer:
        topics = await consumer.topics()
    if not any(topic.startswith(f"{book}.simulation-") for topic in topics):
        sys.exit(f"book {book} is not for simulation; see `fxladder topics --simulation`")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Fill a book's hedge orders on paper.")
    parser.add_argument("bootstrap")
    parser.add_argument("book")
    parser.add_argument("database", help="a file that outlives this process")
    args = parser.parse_args()
    asyncio.run(require_simulation(args.bootstrap, args.book))
    with closing(open_database(args.database)) as database, suppress(KeyboardInterrupt):
        asyncio.run(serve(args.bootstrap, args.book, database, PaperVenue(database)))
