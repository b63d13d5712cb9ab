import asyncio
import os
import socket
import subprocess
import sys
from uuid import uuid4

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import UnknownTopicOrPartitionError

from ops.kafka import launcher


@pytest.fixture
async def admin(bootstrap):
    client = AIOKafkaAdminClient(bootstrap_servers=bootstrap)
    await client.start()
    yield client
    await client.close()


def refusal(*arguments):
    command = [sys.executable, launcher.__file__, *arguments]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 1
    return result.stderr


def fake_tool(path, script):
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)


async def test_a_committed_transaction_is_read_and_an_aborted_one_is_not(bootstrap, admin):
    topic = f"launcher-{uuid4()}"
    await admin.create_topics([NewTopic(topic, num_partitions=1, replication_factor=1)])
    async with (
        asyncio.timeout(60),
        AIOKafkaProducer(bootstrap_servers=bootstrap, transactional_id=topic) as producer,
        AIOKafkaConsumer(
            bootstrap_servers=bootstrap,
            isolation_level="read_committed",
            auto_offset_reset="earliest",
        ) as consumer,
    ):
        await producer.begin_transaction()
        await producer.send_and_wait(topic, b"aborted")
        await producer.abort_transaction()
        async with producer.transaction():
            await producer.send_and_wait(topic, b"committed")
        consumer.assign([TopicPartition(topic, 0)])
        assert (await consumer.getone()).value == b"committed"


async def test_sending_to_an_unknown_topic_does_not_create_it(bootstrap, admin):
    topic = f"launcher-{uuid4()}"
    async with AIOKafkaProducer(bootstrap_servers=bootstrap, request_timeout_ms=2000) as producer:
        with pytest.raises(UnknownTopicOrPartitionError):
            await producer.send_and_wait(topic, b"lost")
    assert topic not in await admin.list_topics()


def test_missing_tools_are_named_in_one_sentence(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert refusal("--port", "0") == (
        "Install Java 17 or later (java) and Maven (mvn) to run Kafka without Docker.\n"
    )


@pytest.mark.parametrize(
    ("version", "enough"), [("1.8.0_402", False), ("11.0.2", False), ("17.0.1", True), ("25", True)]
)
def test_an_old_java_counts_as_missing(tmp_path, monkeypatch, version, enough):
    fake_tool(tmp_path / "java", f"""echo 'openjdk version "{version}"' >&2""")
    fake_tool(tmp_path / "mvn", "")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert (launcher.missing_tools() is None) == enough


@pytest.mark.usefixtures("can_launch")
def test_a_taken_port_is_named_in_one_sentence():
    with socket.create_server((launcher.HOST, 0)) as taken:
        port = taken.getsockname()[1]
        message = refusal("--port", str(port))
    assert message == f"Kafka cannot listen on port {port}: address already in use.\n"


@pytest.mark.usefixtures("can_launch")
def test_a_malformed_version_is_named_in_one_sentence():
    message = refusal("--port", "0", "--kafka-version", "4.4")
    assert message == f"A Kafka version looks like {launcher.KAFKA_VERSION}, not '4.4'.\n"


@pytest.mark.usefixtures("can_launch")
def test_the_data_of_a_newer_kafka_is_named_in_one_sentence(tmp_path, monkeypatch):
    # The words of Kafka 4.2.2 on a directory that 4.4.0 has used.
    words = "errors.UnsupportedVersionException: Can't read version 4 of BrokerEndpoint"
    fake_tool(tmp_path / "java", f"""echo 'openjdk version "17"' >&2; echo "{words}" """)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setattr(launcher, "_fetch_jars", lambda version: tmp_path)
    with pytest.raises(launcher.LaunchError, match=r"^Kafka \S+ cannot read .* --kafka-version"):
        launcher.Broker(tmp_path / "kafka").start()
