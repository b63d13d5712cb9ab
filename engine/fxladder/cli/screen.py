"""The demo's view on standard error: live on a terminal, else a progress line now and then."""

import sys
import threading
from datetime import timedelta
from typing import Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from fxladder.cli.files import LINE_EVERY_S, bar
from fxladder.cli.printing import table
from fxladder.messages import Ladder, Trade
from fxladder.model.parameters import MILLION
from fxladder.simulator.demo import Demo
from fxladder.tapes import Tapes

FRAMES_PER_S = 4
GAUGE_CELLS = 7
GAUGE_CELL_M = 5
FIXED_LINES = 8  # Progress, counts, two headings of two lines, a gap, and the command above.
FEWEST_PAIRS = 3


class Screen:
    """The demo's display. It draws from its own thread, so as not to disturb the virtual clock."""

    def __init__(self, demo: Demo, seconds: float, ticks: Tapes | None) -> None:
        self._demo = demo
        self._seconds = seconds
        self._ticks = ticks
        self._done = threading.Event()
        self._thread = threading.Thread(
            target=self._animate if sys.stderr.isatty() else self._report
        )

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def ladders(self, most_lines: int | None = None) -> Table:
        """Each pair's first tier, at its smallest, middle and largest sizes."""
        desk, received = self._demo.desk, self._demo.last_ladders
        sizes = sorted({desk.sizes[0], desk.sizes[len(desk.sizes) // 2], desk.sizes[-1]})
        rows = []
        for name, pair in desk.pairs.items():
            if ladder := received.get((name, next(iter(pair.demand), ""))):
                bids = [_price(ladder, ladder.bid, size, pair.places, "green") for size in sizes]
                asks = [_price(ladder, ladder.ask, size, pair.places, "red") for size in sizes]
                rows.append([Text(name), *reversed(bids), *asks, _skew(ladder)])
        shown = len(rows) if most_lines is None or len(rows) <= most_lines else most_lines - 1
        bid_heads, ask_heads = ([f"{side} {size:g}M" for size in sizes] for side in ("bid", "ask"))
        result = table(["", *reversed(bid_heads), *ask_heads, "skew bp"], rows[:shown])
        if shown < len(rows):
            result.caption = f"and {len(rows) - shown} more pairs, in a taller window"
        return result

    def counts(self) -> str:
        market = self._demo.market
        return (
            f"{timedelta(seconds=round(market.elapsed_s))} of market: "
            f"{_counted(market.clients.trade_count, 'trade')}, "
            f"{_counted(market.order_count, 'hedge order')}, "
            f"{_counted(market.ladder_count, 'ladder')}"
        )

    def frame(self, height: int) -> RenderableType:
        """The whole display. In a short window the last pairs give way to inventory and deals."""
        inventory, deals = self._inventory(), self._deals()
        lower = Table.grid(padding=(0, 3))
        lower.add_row(inventory, deals)
        room = height - FIXED_LINES - max(inventory.row_count, deals.row_count)
        ladders = self.ladders(max(room, FEWEST_PAIRS + 1))
        return Group(self._progress(), self.counts(), ladders, "", lower)

    def _animate(self) -> None:
        console = Console(stderr=True, markup=False, highlight=False)
        with Live(console=console, auto_refresh=False, transient=True) as live:
            while not self._done.wait(1 / FRAMES_PER_S):
                live.update(self.frame(console.height), refresh=True)

    def _report(self) -> None:
        while not self._done.wait(LINE_EVERY_S):
            print(self._progress(), self.counts(), file=sys.stderr)

    def _progress(self) -> str:
        played = self._demo.market.elapsed_s / self._seconds if self._seconds else 1
        share = min(1, max(played, self._ticks.share_read if self._ticks else 0))
        return bar(share)

    def _inventory(self) -> Table:
        desk, position = self._demo.desk, self._demo.position
        inventory = position.inventory if position else {}
        rows = ([c, f"{y:+7.1f}", _gauge(y)] for c, y in inventory.items() if c != desk.reference)
        return table(["", f"M {desk.reference}", "short │ long   "], rows)

    def _deals(self) -> Table:
        rows = []
        for deal in list(self._demo.market.recent_deals):
            if isinstance(deal, Trade):
                what, code = Text(f"client {deal.client_side}s"), deal.currency or deal.pair[:3]
            else:
                what, code = Text(f"hedge: {deal.side}", "bold cyan"), deal.pair[:3]
            rows.append([what, Text(deal.pair), Text(f"{deal.amount / MILLION:6.1f}M {code}")])
        return table(["latest deals", "", ""], reversed(rows), names=2)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _price(ladder: Ladder, side: list[float], size_m: float, places: int, colour: str) -> Text:
    prices = (p for rung, p in zip(ladder.sizes, side, strict=False) if rung >= size_m * MILLION)
    price = next(prices, None)
    return Text("-") if price is None else Text(f"{price:.{places}f}", colour)


def _skew(ladder: Ladder) -> Text:
    skew_bp = ladder.skew_bp
    return Text((ladder.reason or "") if skew_bp is None else f"{skew_bp:+z.2f}")


def _gauge(inventory_m: float) -> str:
    cells = "█" * min(GAUGE_CELLS, round(abs(inventory_m) / GAUGE_CELL_M))
    short, long = (cells, "") if inventory_m < 0 else ("", cells)
    return f"{short:>{GAUGE_CELLS}}│{long:<{GAUGE_CELLS}}"
