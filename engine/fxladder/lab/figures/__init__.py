"""The paper's figures and the efficient frontier, for any desk. See docs/quant/paper.md."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from fxladder.desk import Desk
from fxladder.errors import UserError
from fxladder.lab.figures import inventory, optimum, shortfall, strategy
from fxladder.lab.figures.sheets import FigureData, sheet
from fxladder.lab.simulation.paths import Progress


class DrawnFigure(NamedTuple):
    name: str
    files: dict[str, bytes]
    left_out: str | None  # Why the desk cannot have this figure.


def draw_all(desk: Desk, seed: int, progress: Progress) -> Iterator[DrawnFigure]:
    from fxladder.lab.figures import drawing  # Late, since matplotlib is an extra.

    def frontier() -> FigureData:
        return optimum.frontier(desk, seed, progress=lambda share: progress(0.3 + 0.4 * share))

    # The last number is the share of the work that is done when the figure starts.
    plan: list[tuple[str, Callable[[], FigureData], Any, float]] = [
        ("1-markups", lambda: strategy.markups(desk), drawing.markups, 0),
        ("2-hedge-rates", lambda: strategy.hedges(desk), drawing.hedges, 0.04),
        ("3-zone", lambda: strategy.zone(desk), drawing.zone, 0.07),
        ("4-density", lambda: inventory.density(desk, seed), drawing.density, 0.1),
        ("5-autocorrelation", lambda: inventory.memory(desk, seed), drawing.memory, 0.15),
        ("6-exact", lambda: optimum.strategies(desk), drawing.strategies, 0.27),
        ("7-frontier", frontier, drawing.frontier, 0.3),
        ("8-shortfall", lambda: shortfall.shortfalls(desk), drawing.shortfalls, 0.7),
    ]
    for name, compute, draw, share_done in plan:
        progress(share_done)
        try:
            numbers = compute()
        except UserError as why:
            yield DrawnFigure(name, {}, str(why))
            continue
        files = {f"{name}.png": drawing.png(draw, numbers, desk.reference)}
        files |= {f"{name}{end}.csv": sheet(table) for end, table in numbers.tables().items()}
        yield DrawnFigure(name, files, None)
