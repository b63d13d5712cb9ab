"""What the Quix Streams jobs share: the application, and the ledger in its state store."""

import gc
from decimal import Decimal
from pathlib import Path

import msgspec
from quixstreams import Application

from fxladder.bus.kafka.bus import FETCH_WAIT_MS
from fxladder.desk import legs
from fxladder.messages import Trade

decode_trade = msgspec.json.Decoder(Trade).decode


def application(desk, desk_path, bootstrap, linger_ms, commit_s):
    return Application(
        bootstrap,
        consumer_group=desk.book,
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        commit_interval=commit_s,
        consumer_poll_timeout=0.01,  # It commits only between polls.
        state_dir=Path(desk_path).with_name("state"),
        consumer_extra_config={
            "fetch.wait.max.ms": FETCH_WAIT_MS,
            "fetch.queue.backoff.ms": 10,
            "socket.nagle.disable": True,
        },
        producer_extra_config={
            "linger.ms": linger_ms,
            "retry.backoff.ms": 10,  # A transaction that follows at once on another may retry.
            "socket.nagle.disable": True,
        },
    )


def topic(app, desk, channel):
    """Plain bytes, which msgspec reads and writes faster than the default JSON codec."""
    return app.topic(desk.topic(channel), value_deserializer="bytes", value_serializer="bytes")


def book_once(trade, state):
    if state.exists(trade.id):
        return
    state.set(trade.id, 1)
    bought = trade.amount if trade.client_side == "sell" else -trade.amount
    balances = state.get("balances", {})
    for code, change in zip(legs(trade.pair), (bought, -bought * trade.price), strict=True):
        balances[code] = str(Decimal(balances.get(code, 0)) + change)
    state.set("balances", balances)


def run(app):
    gc.freeze()
    app.run()
