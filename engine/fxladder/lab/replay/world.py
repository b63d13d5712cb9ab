"""Replaying messages through a fresh book, with the solver and a venue, on the messages' clock."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from fxladder.book import Book, DedupStore, Output, Snapshot
from fxladder.compiling import Rows
from fxladder.desk import Desk
from fxladder.lab.replay.streams import Timed, with_only
from fxladder.market.tables import TICK
from fxladder.messages import (
    CHANNEL_OF,
    Command,
    HedgeFill,
    HedgeOrder,
    Rate,
    Record,
    Trade,
    encode,
)
from fxladder.services.solver.coefficient_sets import CoefficientPublisher
from fxladder.simulator.clients import Clients, Request
from fxladder.simulator.venue import SimulatedVenue
from fxladder.tapes import Ticks

Frame = tuple[Book, Output]


def replay(
    desk: Desk,
    messages: Iterable[Timed],
    seed: int,
    *,
    clients: bool,
    ladders: bool = True,
    due_us: Callable[[], float] = lambda: 0,
) -> Iterator[Frame]:
    """One step of the book for each message, and for each thing that falls due between them.

    With `clients`, simulated ones deal on the ladders in place of the recorded trades.
    Without `ladders`, each output only counts them, which is several times as fast.
    In a run of `Ticks`, steps without messages before `due_us()` join the next frame, which sums
    their counts. The last step before that time ends a frame, and the first at or after it is one.
    """
    world = None
    for at_us, message in messages:
        channel = CHANNEL_OF.get(Rate if isinstance(message, Ticks) else type(message))
        if channel is None or (clients and channel == "client-trades"):
            continue
        if clients and isinstance(message, Command):
            message = with_only(message, lambda deal: isinstance(deal, HedgeFill))
            if message is None:
                continue
        world = world or World(desk, at_us, seed, clients=clients, ladders=ladders)
        if isinstance(message, Ticks):
            yield from world.run_ticks(message, due_us)
        else:
            yield from world.run_until(at_us)
            yield world.step(at_us, [message])
    if world:
        yield from world.close()


class World:
    """A fresh book with the solver, the venue and perhaps clients, but no bus between them."""

    def __init__(
        self,
        desk: Desk,
        start_us: int,
        seed: int,
        *,
        clients: bool,
        ladders: bool = True,
        impact: Callable[[str, float], None] | None = None,
        foresee: Callable[[str, float], None] | None = None,
    ) -> None:
        snapshot = Snapshot()
        snapshot.begin_term(start_us)
        client_random, venue_random = np.random.default_rng(seed).spawn(2)
        self.book = book = Book(desk, snapshot, DedupStore(), publishes=ladders)
        self._state = snapshot.state
        self._topics = {kind: desk.topic(channel) for kind, channel in CHANNEL_OF.items()}
        self._offset = 0
        self._publisher = CoefficientPublisher(desk)
        self._unread: list[Any] = [self._publisher.standing(start_us)]
        self._venue = SimulatedVenue(desk, book.rates, venue_random, impact)
        self._latency_us = desk.simulation.venue_latency_ms * 1000
        self._orders: deque[tuple[int, HedgeOrder]] = deque()
        self._clients = (
            Clients(desk, book.rates, client_random, "sim", foresee) if clients else None
        )
        self._requests = self._clients.requests(start_us) if self._clients else iter(())
        self._request: Request | None = next(self._requests, None)
        self._open = False

    def run_until(self, end_us: int) -> Iterator[Frame]:
        while (due_us := self._next_due_us()) < end_us:
            if frame := self._step_if_needed(int(due_us)):
                yield frame

    def run_ticks(self, ticks: Ticks, due_us: Callable[[], float]) -> Iterator[Frame]:
        """`run_until` and `step` for each tick, with the calm steps left to the book's own loop."""
        book, rows, n, count = self.book, self._rows_of(ticks), 0, len(ticks)
        unseen, watched_us = None, due_us()
        while n < count:
            at_us, output = ticks.ts_us.item(n), None
            next_us = min(at_us, self._next_due_us())
            if unseen and next_us >= watched_us:
                yield book, unseen
                unseen, watched_us = None, due_us()
            if self._open and next_us < (outside_us := self._outside_due_us()):
                if next_us < watched_us:
                    output = book.run(rows[n:], min(watched_us, outside_us))
                else:  # One step, which is a frame alone.
                    output = book.run(rows[n : n + 1], next_us + 1)
            if output:
                self._publisher.take_rows(rows[n : n + output.record_count])
                n += output.record_count
                self._follow(book.now_us, output)
            elif next_us == at_us:
                pair, *fields = (column.item(n) for column in ticks.columns)
                n += 1
                _, output = self.step(at_us, [Rate(ticks.pairs[pair], *fields)])
            elif frame := self._step_if_needed(int(next_us)):
                _, output = frame
            else:
                continue
            if unseen:
                output.record_count += unseen.record_count
                output.ladder_count += unseen.ladder_count
            unseen = output
            if n == count or book.now_us >= watched_us or output.has_messages:
                yield book, output
                unseen, watched_us = None, due_us()

    def close(self) -> Iterator[Frame]:
        """Let the last orders end, and give up on any trade that is still awaited."""
        while self._orders or self._state.awaited:
            if self._orders:
                now_us = self._orders[0][0]
                yield self.step(now_us, self._reports_due(now_us), "shutdown")
            else:
                yield self.step(max(a.deadline_us for a in self._state.awaited.values()), [])

    def _next_due_us(self) -> float:
        if self._open:
            return min(self._outside_due_us(), self.book.wake_us)
        # Nothing else happens in a closed market, so a weekend costs no time.
        return self._orders[0][0] if self._orders else math.inf

    def _outside_due_us(self) -> float:
        """When the venue, a client or the solver will next act."""
        report_us = self._orders[0][0] if self._orders else math.inf
        request_us = self._request.ts_us if self._request else math.inf
        return min(report_us, request_us, self._publisher.wake_us)

    def _step_if_needed(self, now_us: int) -> Frame | None:
        messages = self._reports_due(now_us)
        if self._request and self._request.ts_us <= now_us:
            messages += self._simulated_trade(self._request, now_us)
        if messages or min(self.book.wake_us, self._publisher.wake_us) <= now_us:
            return self.step(now_us, messages)
        return None

    def _rows_of(self, ticks: Ticks) -> Rows:
        rows = np.zeros(len(ticks), TICK)
        rows["feed"] = np.array(list(map(self.book.rates.feed_number, ticks.pairs)))[ticks.pair]
        rows["bid"], rows["ask"], rows["usable"] = ticks.bid, ticks.ask, ticks.tradable
        rows["arrived_us"] = rows["ts_us"] = ticks.ts_us
        return rows

    def _reports_due(self, now_us: int) -> list[Any]:
        reports: list[Any] = []
        while self._orders and self._orders[0][0] <= now_us:
            reports += self._venue.execute(self._orders.popleft()[1], now_us)
        return reports

    def step(self, now_us: int, messages: list[Any], hold: str | None = None) -> Frame:
        book, publisher = self.book, self._publisher
        if now_us >= publisher.wake_us and (live_set := publisher.step(now_us)):
            self._unread.append(live_set)
        records = []
        for message in self._unread + messages:
            if isinstance(message, Rate):
                publisher.take(message, now_us)
            records.append(
                Record(self._topics[type(message)], 0, self._offset, None, encode(message))
            )
            self._offset += 1
        self._unread.clear()
        return self._follow(now_us, book.step(now_us, records, hold))

    def _follow(self, now_us: int, output: Output) -> Frame:
        """Send a step's orders to the venue, and note whether the market is open."""
        for order in output.orders:
            self._orders.append((now_us + self._latency_us, order))

        was_open, self._open = self._open, self.book.open_until_us > now_us
        # Draw requests while the market is closed too, so that every desk meets the same clients.
        while not was_open and self._request and self._request.ts_us < now_us:
            self._request = next(self._requests)
        return self.book, output

    def _simulated_trade(self, request: Request, now_us: int) -> list[Trade]:
        """The trade that comes of a client's request, if one does."""
        assert self._clients
        self._request = next(self._requests)
        self._clients.see(self.book.ladder(*self._clients.ladder_for(request)))
        return [trade] if (trade := self._clients.deal(request, now_us)) else []
