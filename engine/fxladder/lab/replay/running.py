"""One replay, from its streams to its counts: what the command and the Python API share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, BinaryIO, Protocol

from fxladder.book import Book, Output
from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.lab.replay import world
from fxladder.lab.replay.fast_client import FastClient
from fxladder.lab.replay.record import Basis, RunRecord, Summary
from fxladder.lab.replay.streams import Streams, Timed
from fxladder.lab.replay.world import Frame
from fxladder.messages import Position
from fxladder.services.engine.journal import JournalReplay, published

MAX_LEAD_MS = 10_000  # The ticks within the lead are held in memory.


class Watcher(Protocol):
    """Sees every step with a deal, order or event, and the steps on both sides of `due_us`."""

    due_us: float

    def see(self, book: Book, output: Output) -> None: ...


@dataclass(frozen=True)
class Clients:
    """Whether clients are simulated, a faster one's lead, and the seed of clients and venue."""

    simulated: bool = False
    seed: int = 0
    lead_ms: float | None = None

    def __post_init__(self) -> None:
        if self.lead_ms is None:
            return
        if not self.simulated:
            raise UserError("--lead-ms needs --clients, to whom it adds a faster one")
        if not 0 <= self.lead_ms <= MAX_LEAD_MS:
            raise UserError(f"--lead-ms can be at most {MAX_LEAD_MS}")


@dataclass(frozen=True)
class Outcome:
    """How a replay ended. It has a `rerun` if it repeated a recording's own steps."""

    counts: dict[str, int]
    position: Position
    summary: Summary
    basis: Basis
    skipped: int
    rerun: JournalReplay | None
    fast: FastClient | None

    def figures(self) -> dict[str, Any]:
        """The figures that `replay --json` prints."""
        return {
            **self.counts,
            "skipped": self.skipped,
            "exact": bool(self.rerun and not self.rerun.differing),
            **({"fast_client": self.fast.figures()} if self.fast else {}),
            "balances": self.position.balances,
            "in_doubt": self.position.in_doubt,
            "summary": self.summary.figures(),
            "basis": str(self.basis),
            "troubles": list(self.summary.troubles),
        }

    def verdict(self) -> str:
        if self.rerun is None:
            return "Replayed with this desk's own coefficients, and hedges at the simulated venue."
        if self.rerun.differing:
            return f"Replayed as recorded, but {self.rerun.complaint()}."
        return "Replayed as recorded: the output has the same bytes as the live engine's."

    def fast_client_notes(self) -> list[str]:
        return [self.fast.summary()] if self.fast else []

    def warnings(self) -> list[str]:
        """The sentences that a report adds to its cautions."""
        differs = self.rerun and self.rerun.differing
        return self.fast_client_notes() + ([self.verdict()] if differs else [])


def is_as_recorded(desk: Desk, streams: Streams, clients: Clients, *, verify: bool = False) -> bool:
    """Whether to repeat a recording's own steps, rather than run its inputs through the desk."""
    is_alone = len(streams.series) == 1 and not streams.other_paths and not clients.simulated
    if verify and not is_alone:
        raise UserError("--verify needs recordings of one book, and no other file or --clients")
    is_of_desk = all(recording.opening.desk == desk for recording in streams.recordings)
    return is_alone and (verify or (is_of_desk and streams.series[0].is_archived_in_turn))


def replay(
    desk: Desk,
    streams: Streams,
    clients: Clients,
    record: RunRecord,
    watchers: Sequence[Watcher] = (),
    *,
    as_recorded: bool,
    out: BinaryIO | None = None,
) -> Outcome:
    """Run the streams through a book into the record, whose `name` stands for the desk.

    `out` gets every message that the engine would publish, as JSON Lines.
    """
    frames: Iterable[Frame]
    rerun, fast, seed = None, None, clients.seed
    watchers = [record, *watchers, *([_OutputWriter(out)] if out else [])]
    ladders, record.simulated_clients = record.needs_ladders or bool(out), clients.simulated
    if as_recorded:
        frames = rerun = JournalReplay(streams.series[0].unbroken())
    elif clients.lead_ms is None:
        messages = streams.outside_world(in_runs=True)
        frames = backtest(desk, messages, clients, watchers, ladders=ladders)
    else:
        fast = FastClient(desk, clients.lead_ms)
        frames = fast.replay(streams.outside_world(), seed, ladders=ladders)
    run(frames, watchers)
    summary, seeds = record.summary(), [] if as_recorded else [seed]
    files = [path.name for path in (*(r.path for r in streams.recordings), *streams.other_paths)]
    basis = Basis(record.name, files, summary.open_days * 24, seeds, clients.simulated)
    return Outcome(record.counts, record.position, summary, basis, streams.skips.count, rerun, fast)


def backtest(
    desk: Desk,
    messages: Iterable[Timed],
    clients: Clients,
    watchers: Sequence[Watcher],
    *,
    ladders: bool = False,
) -> Iterable[Frame]:
    """The frames that the watchers need of a fresh book's run through the messages."""

    def due_us() -> float:
        return min([watcher.due_us for watcher in watchers])

    return world.replay(
        desk, messages, clients.seed, clients=clients.simulated, ladders=ladders, due_us=due_us
    )


def run(frames: Iterable[Frame], watchers: Sequence[Watcher]) -> None:
    """Show each frame to the watchers."""
    book = None
    for book, output in frames:
        for watcher in watchers:
            watcher.see(book, output)
    if book is None:
        raise UserError("the files hold nothing that the engine reads")


@dataclass
class _OutputWriter:
    file: BinaryIO
    due_us: float = inf

    def see(self, book: Book, output: Output) -> None:
        for records in published(book.desk, output):
            self.file.writelines([(record.value or b"") + b"\n" for record in records])
