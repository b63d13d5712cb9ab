"""The work that a sweep gives its workers. Each piece takes and returns only plain values."""

from datetime import date, timedelta
from itertools import dropwhile, takewhile
from pathlib import Path
from typing import NamedTuple

from fxladder.desk import Desk
from fxladder.desk.trading_day import roll_us, trading_day
from fxladder.lab.replay import running, world
from fxladder.lab.replay.streams import Streams
from fxladder.lab.research.recorder import Recorder
from fxladder.tapes import Hints


class Survey(NamedTuple):
    days: list[date]
    notes: list[str]


class Totals(NamedTuple):
    """One run's figures. Money is in units of the reference."""

    pnl: float
    variance_days: float
    open_days: float
    trades: int
    hedge_orders: int
    troubles: tuple[str, ...] = ()  # Why its figures may mislead.


def survey(desk: Desk, path: Path, hints: Hints) -> Survey:
    """The trading days that a file has messages on, and how it is read."""
    days, notes, ends_us = list[date](), list[str](), 0
    streams = Streams([path], hints.for_desk(desk), notes.append, subset=True)
    for at_us, _ in streams.outside_world():
        if at_us >= ends_us:
            days.append(trading_day(at_us))
            ends_us = roll_us(days[-1])
    return Survey(days, [*notes, *streams.skips.sentences()])


def run(
    desk: Desk, paths: list[Path], hints: Hints, seed: int, day: date | None, risk_desk: Desk
) -> Totals:
    """Replay the files with simulated clients: all of them, or one trading day from a flat book.

    Risk is measured by `risk_desk`, or a setting could look safe by understating a volatility.
    """
    messages = Streams(paths, hints.for_desk(desk), subset=True).outside_world()
    if day:
        start_us, end_us = roll_us(day - timedelta(days=1)), roll_us(day)
        messages = dropwhile(lambda timed: timed[0] < start_us, messages)
        messages = takewhile(lambda timed: timed[0] < end_us, messages)
        seed = seed << 20 | day.toordinal()  # Or every day would meet the same clients.
    recorder = Recorder(risk_desk)
    frames = world.replay(desk, messages, seed, clients=True, ladders=False)
    counts, position = running.run(frames, [recorder.see])
    traded = recorder.traded_pairs()
    idle = [name for name, pair in desk.pairs.items() if pair.demand and name not in traded]
    troubles = {
        f"the book ended halted ({', '.join(position.halts)})": position.halts,
        "the position ended in doubt": position.in_doubt,
        f"no client dealt in {', '.join(idle)}, whose rates may be missing": idle,
    }
    return Totals(
        recorder.finish(),
        recorder.variance_days,
        recorder.open_days,
        counts["trades"],
        counts["hedge_orders"],
        tuple(trouble for trouble, is_so in troubles.items() if is_so),
    )
