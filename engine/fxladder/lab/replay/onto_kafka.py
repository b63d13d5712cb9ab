"""Playing files onto a running book that is for simulation."""

from collections import Counter

from fxladder.bus import Bus
from fxladder.desk import Desk
from fxladder.lab.replay.streams import Streams
from fxladder.runtime.clock import wall_clock
from fxladder.simulator import player
from fxladder.simulator.simulated_books import require_simulation


async def play_onto(
    desk: Desk, bus: Bus, streams: Streams, speed: float, sent: Counter[str], *, force: bool
) -> None:
    """Send the messages, and count them by type in `sent`, which outlasts an interruption."""
    await require_simulation(desk, bus)
    if not force:
        await player.refuse_book_in_use(desk, bus)
    await player.play(desk, bus, wall_clock, streams.outside_world(), speed, sent)
