"""Deal one client's request at the current ladder, and report the trade.

See docs/integrator/gateways.md.

python client_gateway.py 127.0.0.1:9092 g10 EURUSD institutional buy 2000000
"""

import argparse
import asyncio
import json
import sys
import time
import uuid
from decimal import Decimal
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

Message = dict[str, Any]


class NoPrice(Exception):
    """The request must be refused, and the message says why."""


def now_us() -> int:
    return time.time_ns() // 1000


class Ladders:
    def __init__(self) -> None:
        # An expired ladder stays, so that a late and older one cannot take its place.
        self._newest: dict[tuple[str, str], Message] = {}

    def update(self, record: bytes) -> None:
        ladder = json.loads(record, parse_float=Decimal)  # A dealt price must be exact.
        if ladder["type"] != "ladder":  # Later releases may add types.
            return
        key = ladder["pair"], ladder["tier"]
        known = self._newest.get(key)
        # A deposed leader's last ladders can arrive after its successor's first.
        if not known or (ladder["term"], ladder["seq"]) > (known["term"], known["seq"]):
            self._newest[key] = ladder

    def price(self, pair: str, tier: str, client_side: str, amount: Decimal, at_us: int) -> Decimal:
        """The price at which a client buys or sells this amount of the base."""
        ladder = self._newest.get((pair, tier))
        if not ladder:
            raise NoPrice("no_ladder")
        if at_us >= ladder["valid_until_us"]:  # Nothing else withdraws a dead engine's prices.
            raise NoPrice("expired")
        prices = ladder["ask" if client_side == "buy" else "bid"]
        if prices:
            size = amount * self._value(pair[:3], ladder["size_currency"], at_us)
            # The whole amount deals at one rung. A side lacks the rungs that are withdrawn.
            for rung, price in zip(ladder["sizes"], prices, strict=False):
                if size <= rung:
                    return Decimal(price)
        raise NoPrice(ladder["reason"] if len(prices) < len(ladder["sizes"]) else "too_large")

    def _value(self, currency: str, size_currency: str, at_us: int) -> Decimal:
        """One unit in the currency of the sizes, which need not be the base, nor in the pair."""
        if currency == size_currency:
            return Decimal(1)
        for (pair, _), ladder in self._newest.items():
            if ladder.get("mid") and at_us < ladder["valid_until_us"]:
                if pair == currency + size_currency:
                    return Decimal(ladder["mid"])
                if pair == size_currency + currency:
                    return 1 / Decimal(ladder["mid"])
        raise NoPrice("no_rate_for_size")


async def wait_for_price(quotes: AIOKafkaConsumer, request: argparse.Namespace) -> Decimal:
    """A real gateway keeps `Ladders` fed all day, and refuses at once. This one has just begun."""
    ladders, give_up_s = Ladders(), time.monotonic() + request.wait_s
    while True:
        for records in (await quotes.getmany(timeout_ms=100)).values():
            for record in records:
                ladders.update(record.value)
        try:
            return ladders.price(request.pair, request.tier, request.side, request.amount, now_us())
        except NoPrice:
            if time.monotonic() > give_up_s:
                raise


async def deal(request: argparse.Namespace) -> Message:
    async with (
        # Idempotence implies acks=all: the trade is not reported until Kafka cannot lose it.
        # No transaction: one left open by a crash would withdraw the book's prices.
        AIOKafkaProducer(bootstrap_servers=request.bootstrap, enable_idempotence=True) as trades,
        # No group, so every gateway gets every ladder. Each is sent again before it expires.
        AIOKafkaConsumer(f"{request.book}.quotes", bootstrap_servers=request.bootstrap) as quotes,
    ):
        price = await wait_for_price(quotes, request)
        trade = {
            "type": "trade",
            "id": f"example-{uuid.uuid4()}",  # If unsure that it arrived, send the same id again.
            "pair": request.pair,
            "tier": request.tier,
            "client_side": request.side,
            "amount": f"{request.amount:f}",
            "price": f"{price:f}",
            "ts_us": now_us(),
        }
        await trades.send_and_wait(f"{request.book}.client-trades", json.dumps(trade).encode())
    return trade


def units(text: str) -> Decimal:
    # Refuse it here: a trade that the engine cannot book puts the position in doubt.
    if not 0 < float(text) < 1e13:
        raise ValueError(text)
    return Decimal(text)


async def require_simulation(bootstrap: str, book: str) -> None:
    """No client stands behind this example's trade, so it would falsify a real book."""
    async with AIOKafkaConsumer(bootstrap_servers=bootstrap) as consumer:
        topics = await consumer.topics()
    if not any(topic.startswith(f"{book}.simulation-") for topic in topics):
        sys.exit(f"book {book} is not for simulation; see `fxladder topics --simulation`")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Deal one request, and report the trade.")
    for name in ("bootstrap", "book", "pair", "tier"):
        parser.add_argument(name)
    parser.add_argument("side", choices=("buy", "sell"), help="the client's, of the base")
    parser.add_argument("amount", type=units, help="of the base")
    parser.add_argument("--wait-s", type=float, default=5, help="for a price (default: 5)")
    args = parser.parse_args()
    asyncio.run(require_simulation(args.bootstrap, args.book))
    try:
        print(json.dumps(asyncio.run(deal(args))))
    except NoPrice as refusal:
        sys.exit(f"no price: {refusal}")
