"""Lines over time, as inline SVG. Names go in the page's own legend, never to matplotlib."""

import io
from datetime import UTC, datetime
from html import escape

from fxladder.errors import UserError

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#1c2733", "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")
STROKES = ("solid", "dashed", "dotted")
_TIME_FORMATS = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S.%f"]
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "fxladder",  # The same replay gives the same bytes.
    "font.size": 10,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.edgecolor": "#c5ccd4",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "grid.color": "#e6e9ed",
    "xtick.color": "#566270",
    "ytick.color": "#566270",
    "ytick.left": False,
}


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise UserError("a report needs matplotlib: pip install '.[all]' in the checkout") from None


def moment(ts_us: int) -> datetime:
    return datetime.fromtimestamp(ts_us / 1e6, UTC)


def chart(
    title: str, times_us: list[int], lines: dict[str, list[float]], span: tuple[float, float]
) -> str:
    """A line chart as SVG. `span` is the least range to show, so two can share a scale."""
    from matplotlib import dates, style
    from matplotlib.figure import Figure

    times, legend, svg = [moment(ts_us) for ts_us in times_us], "", io.StringIO()
    with style.context(["default", _STYLE]):
        figure = Figure(figsize=(5.2, 2.6), layout="constrained")
        axes = figure.subplots()
        for index, (name, values) in enumerate(lines.items()):
            lap, place = divmod(index, len(COLOURS))
            colour, stroke = COLOURS[place], STROKES[lap % len(STROKES)]
            axes.step(times, values, where="post", color=colour, linestyle=stroke, linewidth=1.1)  # type: ignore[arg-type]
            legend += f'<span><i style="border-top:3px {stroke} {colour}"></i>{escape(name)}</span>'
        low, high = span
        margin = (high - low) / 20 or 1
        axes.set_ylim(low and low - margin, high + margin)
        axes.margins(x=0)
        locator = dates.AutoDateLocator(UTC, minticks=3, maxticks=6)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        labels = dates.ConciseDateFormatter(locator, UTC, _TIME_FORMATS, show_offset=False)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_formatter(labels)
        axes.yaxis.set_major_formatter(lambda y, _: f"{round(y, 9) + 0:,.10g}".replace("-", "−"))
        no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(svg, format="svg", metadata=no_metadata)
    drawing = svg.getvalue().partition("<svg")[2]
    key = f'<p class="legend">{legend}</p>' if list(lines) != [title] else ""
    return f'{key}<svg role="img" aria-label="{escape(title)}"{drawing}'
