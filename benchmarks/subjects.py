"""The engine and its peers as processes, each with a `g5` book of its own."""

import os
import subprocess
import sys
import tempfile
import uuid
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from confluent_kafka import Consumer, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient

from benchmarks.load import now_us
from fxladder.desk import Desk, load_desk
from fxladder.desk.load import PAPER_DESK
from fxladder.messages import encode
from fxladder.model.riccati import solve
from fxladder.services.solver.coefficient_sets import coefficients

COMMANDS = {
    "engine": "fxladder engine {desk} --bootstrap {bootstrap}",
    "bare": "benchmarks.peers.bare {desk} {bootstrap}",
    "quix": "benchmarks.peers.quix_quotes {desk} {bootstrap}",
    # With no linger at all, a step's ladders leave in many small requests, and it falls behind.
    "quix-direct": "benchmarks.peers.quix_quotes {desk} {bootstrap} 0.5",
    "quix-ledger": "benchmarks.peers.quix_ledger {desk} {bootstrap}",
}


@dataclass
class Subject:
    name: str
    desk: Desk
    process: subprocess.Popen
    log: Path

    def cpu_s(self):
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def failure(self, what):
        return RuntimeError(f"{self.name} {what}. Its log ends:\n{self.log.read_text()[-2000:]}")


@contextmanager
def running(name, bootstrap):
    """A subject on new topics, which hold coefficients and are deleted afterwards."""
    with ExitStack() as exits:
        directory = Path(exits.enter_context(tempfile.TemporaryDirectory()))
        path, log = directory / "desk.toml", directory / "log"
        book = f"bench-{uuid.uuid4().hex[:8]}"
        path.write_text(Path(PAPER_DESK).read_text().replace('"g5"', f'"{book}"'))
        desk = load_desk(path)

        def command(words):
            filled = (word.format(desk=path, bootstrap=bootstrap) for word in words.split())
            return [sys.executable, "-m", *filled]

        exits.callback(_delete_topics, bootstrap, book)
        topics = command("fxladder topics {desk} --bootstrap {bootstrap}")
        subprocess.run(topics, check=True, stdout=subprocess.DEVNULL)
        producer = Producer({"bootstrap.servers": bootstrap})
        producer.produce(desk.topic("control"), encode(coefficients(desk, solve(desk), now_us())))
        producer.flush(30)
        output = exits.enter_context(log.open("w"))
        process = subprocess.Popen(command(COMMANDS[name]), stdout=output, stderr=output)
        exits.enter_context(process)
        exits.callback(process.terminate)
        yield Subject(name, desk, process, log)


@contextmanager
def reading(bootstrap, topic):
    """A function that gives the values committed since its last call, as soon as there is one."""
    consumer = Consumer(
        {
            "bootstrap.servers": bootstrap,
            "group.id": topic,
            "enable.auto.commit": False,
            "isolation.level": "read_committed",
            "socket.nagle.disable": True,
            "fetch.queue.backoff.ms": 1,
        }
    )

    def read():
        if (first := consumer.poll(0.1)) is None:
            return []
        if first.error():
            raise KafkaException(first.error())
        return [first.value(), *[record.value() for record in consumer.consume(1000, 0)]]

    try:
        consumer.assign([TopicPartition(topic, 0, 0)])
        yield read
    finally:
        consumer.close()


def _delete_topics(bootstrap, book):
    admin = AdminClient({"bootstrap.servers": bootstrap, "log_level": 4})
    if topics := [topic for topic in admin.list_topics(timeout=30).topics if book in topic]:
        for deleted in admin.delete_topics(topics).values():
            deleted.result(30)
