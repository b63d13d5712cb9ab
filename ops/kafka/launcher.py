"""Run Apache Kafka on loopback without Docker, with the settings that the container gets."""

import argparse
import hashlib
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self
from xml.etree import ElementTree

HOST = "127.0.0.1"
POM = Path(__file__).resolve().with_name("pom.xml")
KAFKA_VERSION = ElementTree.parse(POM).findtext("properties/kafka.version", "")
READY_LINE = "Kafka Server started"
NEWER_DATA = "UnsupportedVersionException: Can't read version"
START_TIMEOUT_S = 120
STOP_TIMEOUT_S = 30
# A quick start on few cores, at some cost in peak speed.
JVM_OPTIONS = "-XX:+UseSerialGC -XX:TieredStopAtLevel=1 -Xms64m"


class LaunchError(Exception):
    """The broker cannot run, and the message says why."""


def shared_settings() -> dict[str, str]:
    lines = POM.with_name("broker.env").read_text().splitlines()
    return dict(line.split("=", 1) for line in lines if line and not line.startswith("#"))


def missing_tools() -> str | None:
    """A sentence that says what to install, or None if a broker can be launched."""
    missing = []
    if _java_major_version() < 17:
        missing.append("Java 17 or later (java)")
    if not shutil.which("mvn"):
        missing.append("Maven (mvn)")
    return f"Install {' and '.join(missing)} to run Kafka without Docker." if missing else None


def _java_major_version() -> int:
    if not shutil.which("java"):
        return 0
    banner = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    found = re.search(r'version "(\d+)', banner)
    return int(found[1]) if found else 0


def _fetch_jars(version: str) -> Path:
    if not re.fullmatch(r"\d+\.\d+\.\d+", version):
        raise LaunchError(f"A Kafka version looks like {KAFKA_VERSION}, not {version!r}.")
    return fetch_dependencies(POM, f"Kafka {version}", f"-Dkafka.version={version}")


def fetch_dependencies(pom: Path, name: str, *maven_flags: str) -> Path:
    """The folder of the jars that `pom` names. Maven fills it once, in the user's cache."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").resolve() / "fxladder"
    digest = hashlib.sha256(pom.read_bytes()).hexdigest()[:8]
    jars = cache / f"{name.lower().replace(' ', '-')}-{digest}"
    if jars.exists():
        return jars
    print(f"Fetching {name} into {jars}", file=sys.stderr)
    cache.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=cache) as scratch:
        partial = Path(scratch, "jars")
        goal = ["dependency:copy-dependencies", f"-DoutputDirectory={partial}"]
        maven = subprocess.run(
            ["mvn", "-B", "-q", "-f", pom, *maven_flags, *goal],
            capture_output=True,
            text=True,
        )
        if maven.returncode:
            raise LaunchError(f"Maven could not fetch {name}:\n{maven.stdout}{maven.stderr}")
        try:
            partial.rename(jars)  # Atomic, so the cache never holds half a fetch.
        except OSError:
            if not jars.exists():  # Losing the race to another launcher is fine.
                raise
    return jars


def free_ports(count: int) -> list[int]:
    with ExitStack() as held:  # All at once, so that no two are the same.
        sockets = [held.enter_context(socket.create_server((HOST, 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in sockets]


class Broker:
    """One Kafka process, whose data and log live in `directory` and outlast a restart.

    `settings` override broker.env, except that KAFKA_LISTENERS and KAFKA_ADVERTISED_LISTENERS
    are added to the broker's own.
    """

    def __init__(
        self,
        directory: Path,
        port: int | None = None,
        settings: Mapping[str, str] | None = None,
        *,
        controller_port: int | None = None,
        version: str = KAFKA_VERSION,
    ) -> None:
        spare_ports = [each for each in free_ports(3) if each not in (port, controller_port)]
        self.version = version
        self.directory = directory.resolve()
        self.log = self.directory / "broker.log"
        self.port = port or spare_ports.pop()
        self.bootstrap = f"{HOST}:{self.port}"
        controller = f"{HOST}:{controller_port or spare_ports.pop()}"
        self.settings = {
            **shared_settings(),
            "KAFKA_CONTROLLER_QUORUM_VOTERS": f"1@{controller}",
            "KAFKA_LOG_DIRS": str(self.directory / "data"),
            "KAFKA_JVM_PERFORMANCE_OPTS": JVM_OPTIONS,
            **(settings or {}),
        }
        own = f"PLAINTEXT://{self.bootstrap},CONTROLLER://{controller}"
        for name in ("KAFKA_LISTENERS", "KAFKA_ADVERTISED_LISTENERS"):
            self.settings[name] = f"{own},{self.settings.get(name, '')}".rstrip(",")
        self._process: subprocess.Popen[bytes] | None = None
        self._log_start_bytes = 0

    def start(self) -> None:
        """Return once the broker serves."""
        start_together([self])

    def stop(self) -> None:
        """Shut down cleanly, or by force if that hangs, as it does without a quorum."""
        if self._process:
            self._process.terminate()
            try:
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(STOP_TIMEOUT_S)
            finally:
                self.kill()

    def kill(self) -> None:
        """Crash, as with kill -9."""
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _spawn(self) -> None:
        if problem := missing_tools():
            raise LaunchError(problem)
        try:
            socket.create_server((HOST, self.port)).close()
        except OSError as error:
            reason = os.strerror(error.errno or 0).lower()
            raise LaunchError(f"Kafka cannot listen on port {self.port}: {reason}.") from None
        options = "{KAFKA_HEAP_OPTS} {KAFKA_JVM_PERFORMANCE_OPTS}".format_map(self.settings)
        java = ["java", *options.split(), "-cp", f"{_fetch_jars(self.version)}/*"]
        config = self.directory / "config"
        config.mkdir(parents=True, exist_ok=True)
        # The wrapper would take any stray KAFKA_* variable for a setting.
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("KAFKA_")}
        no_files = str(self.directory / "none")  # Every setting comes from the environment.
        paths = ["-D", no_files, "-M", no_files, "-F", str(config)]
        setup = subprocess.run(
            [*java, "kafka.docker.KafkaDockerWrapper", "setup", *paths],
            env=inherited | self.settings,
            capture_output=True,
            text=True,
        )
        output = setup.stdout + setup.stderr
        if setup.returncode and "already formatted" not in output:  # The image's own rule.
            raise LaunchError(f"Kafka could not be set up:\n{output[-2000:]}")
        with self.log.open("ab") as log:
            self._log_start_bytes = log.tell()
            self._process = subprocess.Popen(
                [*java, "kafka.Kafka", config / "server.properties"],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def _serves(self) -> bool:
        """Whether start-up is over; raises if the process has died."""
        dead = self._process is None or self._process.poll() is not None
        output = self.log.read_bytes()[self._log_start_bytes :].decode(errors="replace")
        if dead and NEWER_DATA in output:
            raise LaunchError(
                f"Kafka {self.version} cannot read what a newer one left in {self.directory}; "
                "name that one with --kafka-version, or use an empty directory."
            )
        if dead:
            raise LaunchError(f"Kafka exited; {self.log} ends:\n{output[-2000:]}")
        return READY_LINE in output


def start_together(brokers: Sequence[Broker]) -> None:
    """Start all or none. A member of a quorum cannot serve until most of the others are up."""
    if any(broker._process for broker in brokers):
        raise LaunchError("Stop or kill a broker before starting it again.")
    with ExitStack() as on_failure:
        for broker in brokers:
            on_failure.callback(broker.kill)
            broker._spawn()
        deadline_s = time.monotonic() + START_TIMEOUT_S
        while waiting := [broker for broker in brokers if not broker._serves()]:
            if time.monotonic() > deadline_s:
                raise LaunchError(f"Kafka took over {START_TIMEOUT_S} s; see {waiting[0].log}.")
            time.sleep(0.05)
        on_failure.pop_all()


def cluster(directory: Path, size: int, settings: Mapping[str, str] | None = None) -> list[Broker]:
    """Brokers of one quorum, not yet started. Node ids count from 1, in the list's order."""
    ports = free_ports(2 * size)
    nodes = list(zip(range(1, size + 1), ports[:size], ports[size:], strict=True))
    replicas = min(size, 3)
    common = {
        "KAFKA_CONTROLLER_QUORUM_VOTERS": ",".join(f"{n}@{HOST}:{port}" for n, _, port in nodes),
        "KAFKA_DEFAULT_REPLICATION_FACTOR": str(replicas),
        "KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR": str(replicas),
        "KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR": str(replicas),
        "KAFKA_TRANSACTION_STATE_LOG_MIN_ISR": str(replicas // 2 + 1),
        **(settings or {}),
    }
    return [
        Broker(
            directory / f"node-{node_id}",
            port,
            common | {"KAFKA_NODE_ID": str(node_id)},
            controller_port=controller_port,
        )
        for node_id, port, controller_port in nodes
    ]


@contextmanager
def running(brokers: Sequence[Broker]) -> Iterator[Sequence[Broker]]:
    """Start a cluster, and kill it afterwards: its last member could not stop cleanly."""
    start_together(brokers)
    try:
        yield brokers
    finally:
        for broker in brokers:
            broker.kill()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=9092, help="default: %(default)s")
    parser.add_argument("--data", type=Path, metavar="DIR", help="default: discard data on exit")
    parser.add_argument("--kafka-version", default=KAFKA_VERSION, help="default: %(default)s")
    args = parser.parse_args()
    if not 0 <= args.port <= 65535:
        parser.error("--port must be from 0 (any free port) to 65535")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with (
            suppress(KeyboardInterrupt),
            TemporaryDirectory(prefix="fxladder-kafka-") as scratch,
            Broker(args.data or Path(scratch), args.port, version=args.kafka_version) as broker,
        ):
            print(f"Kafka is ready at {broker.bootstrap}", flush=True)
            assert broker._process
            broker._process.wait()
            broker._serves()  # Raises, with the end of the log.
    except (LaunchError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
