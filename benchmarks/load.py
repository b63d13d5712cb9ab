"""Trades and rates on a fixed schedule, each stamped with the time at which it was due."""

import heapq
import itertools
import math
import time

from confluent_kafka import Producer

from fxladder.desk import legs

TRADE_SIZE = 2_000_000  # In the reference: it moves most ladders, and is too small to hedge.
SWING = 2e-4  # A rate stays this near its opening, and moves a few ticks each time.
GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples spread evenly between 0 and 1.
TRADE_KEY = b"trades"  # Quix Streams keeps a state for each key, and a book needs just one.
TRADE = (
    '{"type":"trade","id":"%%012d","pair":"%s","client_side":"%s",'
    '"amount":"%d","price":"%.*f","ts_us":%%d}'
)
RATE = b'{"type":"rate","pair":"%s","bid":%.8g,"ask":%.8g,"ts_us":%d}'


def now_us():
    return time.time_ns() // 1000


class Flow:
    """The messages. A trade's id is its number."""

    def __init__(self, desk):
        prices, self.templates = desk.opening_prices(), []
        mids = {name: prices[legs(name)[0]] / prices[legs(name)[1]] for name in desk.pairs}
        for name, pair in desk.pairs.items():
            amount = round(TRADE_SIZE / prices[legs(name)[0]])
            price = math.ceil(-math.log10(pair.tick)), mids[name]
            # The next trade undoes this one at the same price, all but a unit: so there is no loss
            # and little position, but every trade shows in the balances.
            for side, extra in (("buy", 1), ("sell", 0)):
                self.templates.append((TRADE % (name, side, amount + extra, *price)).encode())
        self.feeds = [(name.encode(), mids[name]) for name in desk.feeds()]

    def trade(self, number, ts_us):
        return TRADE_KEY, self.templates[number % len(self.templates)] % (number, ts_us)

    def rate(self, number, ts_us):
        tick, feed = divmod(number, len(self.feeds))
        pair, opening = self.feeds[feed]
        mid = opening * (1 + SWING * (2 * (tick * GOLDEN % 1) - 1))
        return pair, RATE % (pair, mid * (1 - 1e-5), mid * (1 + 1e-5), ts_us)


class Load:
    def __init__(self, bootstrap, desk):
        self.trades_sent = self.rates_sent = 0
        self._flow = Flow(desk)
        self._trades, self._rates = desk.topic("client-trades"), desk.topic("market-rates")
        self._errors = []
        self._producer = Producer(
            {
                "bootstrap.servers": bootstrap,
                "linger.ms": 0,
                "socket.nagle.disable": True,
                "enable.idempotence": True,
                "delivery.report.only.error": True,
                "on_delivery": lambda error, _: self._errors.append(error),
            }
        )
        for topic in (self._trades, self._rates):
            self._producer.list_topics(topic, timeout=30)

    def run(self, trades_per_s, rates_per_s, seconds, due_us=None):
        """Send for this long, and append each trade's time to `due_us`. Give it its own thread."""
        started_us, produce = now_us(), self._producer.produce
        for after_s, is_trade in _schedule(trades_per_s, rates_per_s, seconds):
            ts_us = started_us + round(after_s * 1e6)
            if (early_us := ts_us - now_us()) > 0:
                time.sleep(early_us / 1e6)
            if is_trade:
                key, value = self._flow.trade(self.trades_sent, ts_us)
                produce(self._trades, value, key)
                self.trades_sent += 1
                if due_us is not None:
                    due_us.append(ts_us)
            else:
                key, value = self._flow.rate(self.rates_sent, ts_us)
                produce(self._rates, value, key)
                self.rates_sent += 1
                if self.rates_sent % 100 == 0:
                    self._producer.poll(0)  # Or the delivery reports would fill its queue.
        if self._producer.flush(30) or self._errors:
            raise RuntimeError(f"some of the load was not delivered: {self._errors[:1]}")

    def close(self):
        del self._producer  # It has no other way to disconnect.


def _schedule(trades_per_s, rates_per_s, seconds):
    # Trades fall at every point between two rates, or all would meet the subject in one state.
    gap_s = 1 / max(trades_per_s, rates_per_s)
    trades = (n / trades_per_s + n * GOLDEN % 1 * gap_s for n in range(int(trades_per_s * seconds)))
    rates = (n / rates_per_s for n in range(int(rates_per_s * seconds)))
    return heapq.merge(zip(trades, itertools.repeat(True)), zip(rates, itertools.repeat(False)))
