"""One replay, from its streams to its counts: what the command and the Python API share."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from fxladder.book import Book, Output
from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.lab.replay import world
from fxladder.lab.replay.fast_client import FastClient
from fxladder.lab.replay.streams import Streams, Timed
from fxladder.lab.replay.world import Frame
from fxladder.messages import Position, Trade

COUNTS = ("events", "rejected", "trades", "ladders", "hedge_orders")
MAX_LEAD_MS = 10_000  # The ticks within the lead are held in memory.

Watcher = Callable[[Book, Output], None]


def check_lead(lead_ms: float | None, *, clients: bool) -> None:
    if lead_ms is None:
        return
    if not clients:
        raise UserError("--lead-ms needs --clients, to whom it adds a faster one")
    if not 0 <= lead_ms <= MAX_LEAD_MS:
        raise UserError(f"--lead-ms can be at most {MAX_LEAD_MS}")


def is_one_recording(streams: Streams) -> bool:
    return len(streams.recordings) == 1 and not streams.other_paths


def is_as_recorded(desk: Desk, streams: Streams, *, clients: bool) -> bool:
    """Whether to repeat a recording's own steps, rather than run its inputs through the desk."""
    return is_one_recording(streams) and not clients and streams.recordings[0].opening.desk == desk


def what_if(
    desk: Desk,
    messages: Iterable[Timed],
    *,
    clients: bool,
    seed: int,
    lead_ms: float | None,
    ladders: bool,
) -> tuple[Iterable[Frame], FastClient | None]:
    if lead_ms is None:
        return world.replay(desk, messages, seed, clients=clients, ladders=ladders), None
    fast = FastClient(desk, lead_ms)
    return fast.replay(messages, seed, ladders=ladders), fast


def halt_notes(position: Position) -> list[str]:
    """A sentence for each halt that the run ended under, since no person was there to resume."""
    notes = []
    for halt in position.halts:
        reason, _, feed = halt.partition(":")
        never_priced = reason == "market_shock" and feed not in position.rates_us
        why = f", since {feed} seems inverted or scaled against `simulation.start`" * never_priced
        notes.append(f"The run ended under the halt `{halt}`{why}.")
    return notes


def run(frames: Iterable[Frame], watchers: Sequence[Watcher]) -> tuple[dict[str, Any], Position]:
    """Returns the `COUNTS`, and the closing position."""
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
