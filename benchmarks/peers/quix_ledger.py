"""Quix Streams booking trades exactly once, with ids and balances in its store and no ladders.

It commits each second, which suits it better on a backlog than the engine's own interval.
"""

import sys

from benchmarks.peers import quix
from fxladder.desk import load_desk
from fxladder.messages import encode


def book(value, state):
    """A position after every thousandth trade, by which the benchmark sees what is committed."""
    trade = quix.decode_trade(value)
    quix.book_once(trade, state)
    if not trade.id.endswith("999"):
        return ()
    return [encode({"last_trade": trade.id, "balances": state.get("balances")})]


def main(desk_path, bootstrap):
    desk = load_desk(desk_path)
    app = quix.application(desk, desk_path, bootstrap, linger_ms=5, commit_s=1)
    trades = app.dataframe(quix.topic(app, desk, "client-trades"))
    trades.apply(book, stateful=True, expand=True).to_topic(quix.topic(app, desk, "positions"))
    quix.run(app)


if __name__ == "__main__":
    main(*sys.argv[1:])
