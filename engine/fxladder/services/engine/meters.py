"""The engine's metrics that are recorded as events happen. gauges.py has the rest."""

from collections.abc import Awaitable

from prometheus_client import CollectorRegistry, Counter, Histogram, disable_created_metrics

from fxladder.book import Output
from fxladder.messages import Alarm, Trade, reasons
from fxladder.runtime.clock import Clock

STEP_BUCKETS_S = (5e-5, 1e-4, 2.5e-4, 5e-4, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5)
KAFKA_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 5)


class Meters:
    """The engine's counters and histograms, which last through all of a process's terms."""

    def __init__(self, book: str) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        self._book = book
        self._waiting_trade_us: int | None = None  # Of the first trade whose ladders are unsent.
        self._steps_s: list[float] = []  # Observed at the next commit, so as not to delay ladders.

        def histogram(name: str, meaning: str, buckets: tuple[float, ...]) -> Histogram:
            family = Histogram(name, meaning, ["book"], registry=registry, buckets=buckets)
            return family.labels(book)

        def counter(name: str, meaning: str) -> Counter:
            return Counter(name, meaning, ["book"], registry=registry).labels(book)

        def by_reason(name: str, meaning: str, known: tuple[str, ...]) -> Counter:
            family = Counter(name, meaning, ["book", "reason"], registry=registry)
            for reason in known:  # Prometheus cannot see the rise of a series that begins at one.
                family.labels(book, reason)
            return family

        self._trade_to_ladder_s = histogram(
            "fxladder_trade_to_ladder_seconds",
            "From a trade's own time until Kafka has the ladders that follow it.",
            KAFKA_BUCKETS_S,
        )
        self._commit_s = histogram("fxladder_commit_seconds", "One transaction.", KAFKA_BUCKETS_S)
        self._step_s = histogram("fxladder_step_seconds", "One step of the book.", STEP_BUCKETS_S)
        self._terms = counter("fxladder_terms_total", "Terms that this process has begun.")
        self._rates_skipped = counter(
            "fxladder_rates_skipped_total", "Rates that were passed over for newer ones."
        )
        self._dead_letters = by_reason(
            "fxladder_dead_letters_total", "Inputs that were rejected.", reasons.DEAD_LETTERS
        )
        self._alarms = by_reason("fxladder_alarms_total", "Alarms raised.", reasons.ALARMS)

    def note_term(self) -> None:
        self._terms.inc()
        self._waiting_trade_us = None

    def note_step(self, took_s: float, output: Output, rates_skipped: int) -> None:
        self._steps_s.append(took_s)
        if rates_skipped:
            self._rates_skipped.inc(rates_skipped)
        if output.deals and output.ladders and self._waiting_trade_us is None:
            # Not an amendment, which may bear the time of the trade that it replaces.
            times_us = (deal.ts_us for deal in output.deals if type(deal) is Trade)
            self._waiting_trade_us = next(times_us, None)
        for letter in output.dead_letters:
            self._dead_letters.labels(self._book, letter.reason).inc()
        for event in output.events:
            if isinstance(event, Alarm):
                self.note_alarm(event)

    def note_commit(self, took_s: float) -> None:
        self._commit_s.observe(took_s)
        while self._steps_s:
            self._step_s.observe(self._steps_s.pop())

    async def time_ladders(self, sending: Awaitable[None], clock: Clock) -> None:
        """Await the sending of ladders, and time it from the first trade that they follow."""
        trade_us, self._waiting_trade_us = self._waiting_trade_us, None
        await sending
        if trade_us is not None:
            self._trade_to_ladder_s.observe(max(clock() - trade_us, 0) / 1e6)

    def note_alarm(self, alarm: Alarm) -> None:
        self._alarms.labels(self._book, alarm.reason).inc()
