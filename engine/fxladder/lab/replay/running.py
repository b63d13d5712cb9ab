"""One replay, from its streams to its counts: what the command and the Python API share."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

from fxladder.book import Book, Output
from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.lab.replay import world
from fxladder.lab.replay.fast_client import FastClient
from fxladder.lab.replay.streams import Streams
from fxladder.lab.replay.world import Frame
from fxladder.messages import Position, Trade
from fxladder.services.engine.journal import JournalReplay, published

COUNTS = ("events", "rejected", "trades", "ladders", "hedge_orders")
MAX_LEAD_MS = 10_000  # The ticks within the lead are held in memory.

Watcher = Callable[[Book, Output], None]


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
    is_alone = len(streams.recordings) == 1 and not streams.other_paths and not clients.simulated
    if verify and not is_alone:
        raise UserError("--verify needs one recording, with no other file and no --clients")
    return is_alone and (verify or streams.recordings[0].opening.desk == desk)


def replay(
    desk: Desk,
    streams: Streams,
    clients: Clients,
    watchers: Sequence[Watcher],
    *,
    as_recorded: bool,
    ladders: bool,
) -> Outcome:
    """Run the streams through a book, and show each step to the watchers.

    Without `ladders` the steps only count them, which is several times as fast.
    """
    frames: Iterable[Frame]
    rerun, fast, seed = None, None, clients.seed
    if as_recorded:
        frames = rerun = JournalReplay(streams.recordings[0])
    elif clients.lead_ms is None:
        messages = streams.outside_world()
        frames = world.replay(desk, messages, seed, clients=clients.simulated, ladders=ladders)
    else:
        fast = FastClient(desk, clients.lead_ms)
        frames = fast.replay(streams.outside_world(), seed, ladders=ladders)
    counts, position = run(frames, watchers)
    return Outcome(counts, position, streams.skips.count, rerun, fast)


def output_writer(file: BinaryIO) -> Watcher:
    """A watcher that writes every message that the engine would publish, as JSON Lines."""

    def write(book: Book, output: Output) -> None:
        for records in published(book.desk, output):
            file.writelines([(record.value or b"") + b"\n" for record in records])

    return write


def halt_notes(position: Position) -> list[str]:
    """A sentence for each halt that the run ended under, since no person was there to resume."""
    notes = []
    for halt in position.halts:
        reason, _, feed = halt.partition(":")
        never_priced = reason == "market_shock" and feed not in position.rates_us
        why = f", since {feed} seems inverted or scaled against `simulation.start`" * never_priced
        notes.append(f"The run ended under the halt `{halt}`{why}.")
    return notes


def run(frames: Iterable[Frame], watchers: Sequence[Watcher]) -> tuple[dict[str, int], Position]:
    """Show each frame to the watchers, and return the `COUNTS` and the closing position."""
    counts, book = dict.fromkeys(COUNTS, 0), None
    for book, output in frames:
        counts["events"] += output.record_count
        counts["ladders"] += output.ladder_count
        if output.deals or output.orders or output.dead_letters:
            counts["rejected"] += len(output.dead_letters)
            counts["trades"] += sum(type(deal) is Trade for deal in output.deals)
            counts["hedge_orders"] += len(output.orders)
        for watcher in watchers:
            watcher(book, output)
    if book is None:
        raise UserError("the files hold nothing that the engine reads")
    return counts, book.position()
