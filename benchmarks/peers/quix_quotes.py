"""Our book inside Quix Streams, exactly once.

Given a linger in ms as a third argument, it sends ladders through a plain producer instead.
Only ids and balances are stored, which is less than the engine commits.
"""

import sys
from functools import partial
from operator import itemgetter

from confluent_kafka import Producer
from quixstreams.models import Serializer

from benchmarks.peers import quix
from benchmarks.peers.book import quoting_book
from fxladder.desk import load_desk


class ValueOfPair(Serializer):
    def __call__(self, value, ctx):
        return value[1]


def main(desk_path, bootstrap, direct_linger_ms=None):
    desk, direct = load_desk(desk_path), direct_linger_ms is not None
    commit_s, answer = desk.engine.commit_ms / 1000, quoting_book(desk)
    app = quix.application(desk, desk_path, bootstrap, linger_ms=5, commit_s=commit_s)
    quotes = app.topic(desk.topic("quotes"), value_serializer=ValueOfPair())
    settings = {"linger.ms": direct_linger_ms, "acks": 1, "socket.nagle.disable": True}
    reports = {"delivery.report.only.error": True}
    producer = direct and Producer({"bootstrap.servers": bootstrap} | settings | reports)

    def send_at_once(topic, value):
        for key, ladder in answer(topic, value):
            producer.produce(quotes.name, ladder, key)
        producer.poll(0)  # Until they are polled, even silent reports fill its queue.

    def book(value, state):
        quix.book_once(quix.decode_trade(value), state)

    # Joining the two streams would make it buffer them, to put them in order of time.
    for channel in ("client-trades", "market-rates"):
        stream = app.dataframe(quix.topic(app, desk, channel))
        if direct:
            stream = stream.update(partial(send_at_once, desk.topic(channel)))
        if channel == "client-trades":
            stream = stream.update(book, stateful=True)
        if not direct:
            ladders = stream.apply(partial(answer, desk.topic(channel)), expand=True)
            ladders.to_topic(quotes, key=itemgetter(0))
    quix.run(app)


if __name__ == "__main__":
    main(*sys.argv[1:])
