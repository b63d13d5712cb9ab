"""Each figure's numbers, drawn. Importing this needs matplotlib."""

import io
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import Formatter, FuncFormatter, MaxNLocator
from PIL import Image

from fxladder.desk.schema import SIDES
from fxladder.lab.figures.inventory import Autocorrelation, Density
from fxladder.lab.figures.optimum import Frontier, FrontierPoint, Strategies
from fxladder.lab.figures.shortfall import Shortfalls
from fxladder.lab.figures.strategy import CORRELATIONS, HedgeRates, Markups, Zone
from fxladder.lab.replay.report.charts import COLOURS

Numbers = TypeVar("Numbers")

INK, GREY = COLOURS[0], "#8a949f"
HUES = COLOURS[1:]
_STYLE = {
    "text.parse_math": False,
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.xmargin": 0,
    "grid.color": "#e6e9ed",
    "legend.frameon": False,
    "lines.linewidth": 1.5,
}
_TIGHT: dict[str, Any] = {
    "fontsize": 8.5,
    "columnspacing": 0.8,
    "handletextpad": 0.5,
    "borderaxespad": 0,
}


def png(draw: Callable[[Figure, Numbers, str], None], numbers: Numbers, reference: str) -> bytes:
    raw, image = io.BytesIO(), io.BytesIO()
    with style.context(["default", _STYLE]):
        figure = Figure(figsize=(8, 4.4), dpi=150, layout="constrained")
        draw(figure, numbers, reference)
        figure.savefig(raw, format="png")
    # A palette makes the file a third of the size, and a chart has few colours.
    Image.open(raw).convert("RGB").quantize().save(image, "png", optimize=True)
    return image.getvalue()


def _line(index: int) -> dict[str, Any]:
    lap, place = divmod(index, len(HUES))
    return {"color": HUES[place], "linestyle": ("-", "--", ":", "-.")[lap % 4]}


def _key(label: str, linestyle: Any) -> Line2D:
    return Line2D([], [], color=GREY, linestyle=linestyle, label=label)


def _thousands() -> Formatter:
    return FuncFormatter(lambda value, _: f"{round(value, 9):z,.10g}".replace("-", "−"))


def _inventory(code: str, reference: str) -> str:
    return f"{code} inventory (M {reference})"


def markups(figure: Figure, numbers: Markups, reference: str) -> None:
    axes = figure.subplots()
    for index, (pair, (bid, ask)) in enumerate(numbers.markups_bp.items()):
        label = f"{pair} ({numbers.rungs[pair]})"
        axes.plot(numbers.inventory_m, bid, color=HUES[index], label=label)
        axes.plot(numbers.inventory_m, ask, color=HUES[index], linestyle="--")
    axes.axhline(0, color=GREY, linewidth=0.8, zorder=1)
    axes.set(xlabel=_inventory(numbers.code, reference), ylabel="markup from the mid (bp)")
    pairs, _ = axes.get_legend_handles_labels()
    axes.legend(handles=[*pairs, _key("bid", "-"), _key("ask", "--")], loc="upper center")


def hedges(figure: Figure, numbers: HedgeRates, reference: str) -> None:
    panels = figure.subplot_mosaic("ak;am", width_ratios=(2.4, 1), height_ratios=(1, 1.2))
    axes, rates = panels["a"], numbers.rates_m_per_day
    busiest = sorted(rates, key=lambda pair: -np.abs(rates[pair]).max())
    named = [pair for pair in busiest[: 2 * len(HUES)] if rates[pair].any()]
    for index, pair in enumerate(named):
        axes.plot(numbers.inventory_m, rates[pair], label=pair, **_line(index))
    for index, pair in enumerate(others := busiest[len(named) :]):
        label = "" if index else pair if len(others) == 1 else f"{len(others)} others"
        axes.plot(numbers.inventory_m, rates[pair], color=GREY, lw=0.8, zorder=1.9, label=label)
    axes.set_xlabel(_inventory(numbers.code, reference))
    axes.set_ylabel(f"rate of buying the base (M {reference} a day)")
    axes.yaxis.set_major_formatter(_thousands())
    panels["k"].legend(*axes.get_legend_handles_labels(), loc="upper left", ncols=2, **_TIGHT)
    panels["k"].set_axis_off()
    _correlations(panels["m"], numbers)


def _correlations(axes: Axes, numbers: HedgeRates) -> None:
    codes = numbers.currencies
    if len(codes) == 1:
        axes.set_axis_off()
        return
    size = min(8.5, 60 / len(codes))
    image = axes.imshow(numbers.correlations, cmap="RdBu", vmin=-1.6, vmax=1.6)
    axes.set_xticks(range(len(codes)), codes, fontsize=size, rotation=90 * (len(codes) > 5))
    axes.set_yticks(range(len(codes)), codes, fontsize=size)
    axes.set_title("correlations")
    axes.tick_params(length=0)
    axes.grid(False)
    axes.spines[:].set_visible(False)
    if len(codes) > 6:
        axes.figure.colorbar(image, shrink=0.7, ticks=(-1, 0, 1), boundaries=np.linspace(-1, 1, 41))
    else:
        for (row, column), value in np.ndenumerate(numbers.correlations):
            text = f"{round(value, 2):zg}".replace("-", "−")
            axes.text(
                column, row, text, ha="center", va="center", fontsize=size * 4 / max(len(codes), 4)
            )


def zone(figure: Figure, numbers: Zone, reference: str) -> None:
    panels = figure.subplots(
        1, len(CORRELATIONS), sharex=True, sharey=True, gridspec_kw={"wspace": 0.08}
    )
    for (correlation, crossed), (lower, upper) in numbers.edges_m.items():
        axes = panels[CORRELATIONS.index(correlation)]
        axes.set_title(f"correlation {correlation:g}".replace("-", "−"))
        colour, stroke = (HUES[0], "-") if crossed else (HUES[5], "--")
        label = f"with {numbers.cross}" if crossed else f"without {numbers.cross or 'a cross'}"
        axes.plot(numbers.inventory_m, lower, color=colour, linestyle=stroke, label=label)
        axes.plot(numbers.inventory_m, upper, color=colour, linestyle=stroke)
        if crossed == (numbers.cross is not None):
            shade = f"{numbers.pair} is not hedged"
            axes.fill_between(
                numbers.inventory_m, lower, upper, color=colour, alpha=0.13, lw=0, label=shade
            )
    figure.supxlabel(_inventory(numbers.codes[0], reference), fontsize="medium")
    panels[0].set_ylabel(_inventory(numbers.codes[1], reference))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)


def density(figure: Figure, numbers: Density, reference: str) -> None:
    figure.set_size_inches(6.4, 5.2)
    axes, m, charge = figure.subplots(), numbers.axis_m, numbers.risk_charge_per_day.T
    per_m2 = 100 * numbers.time_share.T / (m[1] - m[0]) ** 2
    mesh = axes.pcolormesh(m, m, per_m2, cmap="Blues", norm=PowerNorm(0.6))
    figure.colorbar(mesh, label=f"% of the time, per (M {reference})²")
    if usual := float((numbers.time_share.T * charge).sum()):
        levels = [float(f"{usual * ratio:.1g}") for ratio in (0.25, 1, 3, 8)]
        lines = axes.contour(m, m, charge, levels, colors=HUES[5], linewidths=1)
        for label in axes.clabel(lines, fmt=_thousands(), fontsize=8, colors=INK):
            label.set_bbox({"facecolor": "white", "linewidth": 0, "pad": 1})
    axes.set(xlabel=_inventory(numbers.codes[0], reference), aspect="equal")
    axes.set_ylabel(_inventory(numbers.codes[1], reference))
    axes.set_title(f"Contours: the charge for risk, (γ/2)yᵀΣy, in {reference} a day")


def memory(figure: Figure, numbers: Autocorrelation, reference: str) -> None:
    figure.set_size_inches(8, 6.4)
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=(1.35, 1)).flat
    axes, times = top.subplots(), numbers.decorrelation_s
    for index, (name, rho) in enumerate(numbers.autocorrelations.items()):
        line = {"color": INK, "linewidth": 2.4} if name == "risk" else _line(index)
        label = f"{name}: {times[name]:,.0f} s" if times[name] else name
        axes.plot(numbers.lag_s, rho, label=label, **line)
    axes.axhline(np.exp(-1), color=GREY, linewidth=0.8, linestyle=":")
    axes.set(xlabel="lag (s)", ylabel="autocorrelation")
    axes.xaxis.set_major_formatter(_thousands())
    axes.legend(title="time to fall to 1/e", loc="upper right", ncols=1 + len(times) // 7)
    titles = "client volume by pair", "profit by currency", "volume by tier, and hedged"
    units = f"M {reference}", reference, f"M {reference}"
    for ring in zip(bottom.subplots(1, 3), numbers.rings.values(), titles, units, strict=True):
        _ring(*ring)


def _ring(axes: Axes, parts: dict[str, float], title: str, unit: str) -> None:
    """Draw a ring chart of the gains, since it cannot show a loss, with the net in the middle."""
    gains = {name: value for name, value in parts.items() if value > 0}
    largest = sorted(gains, key=lambda name: -gains[name])[: len(HUES)]
    shown = {name: value for name, value in gains.items() if name in largest}
    if rest := [value for name, value in gains.items() if name not in largest]:
        shown[f"{len(rest)} more"] = sum(rest)
    if shown:
        look = {"width": 0.34, "edgecolor": "white"}
        values = list(shown.values())
        axes.pie(values, colors=[*HUES, GREY], startangle=90, counterclock=False, wedgeprops=look)
        labels = [f"{name[:24]} {value / sum(values):.0%}" for name, value in shown.items()]
        place: dict[str, Any] = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, 0),
            "handlelength": 0.8,
        }
        axes.legend(axes.patches, labels, ncols=1 + (len(shown) > 4), **place, **_TIGHT)
    total = f"{sum(parts.values()):,.0f}\n{unit}\na day"
    axes.text(0, 0, total, ha="center", va="center", size=8.5)
    axes.set(title=title, xlim=(-1.6, 1.6), ylim=(-1.05, 1.05), aspect="equal")
    axes.set_axis_off()


def strategies(figure: Figure, numbers: Strategies, reference: str) -> None:
    panels = figure.subplots(1, 2 if numbers.rates_m_per_day else 1, squeeze=False)[0]
    looks: dict[str, dict[str, Any]] = {"exact": {"lw": 3.5, "alpha": 0.35}, "policy": {"ls": "--"}}
    for name, sides in numbers.markups_bp.items():
        for side, bp, colour in zip(SIDES, sides, (HUES[0], HUES[5]), strict=True):
            panels[0].plot(
                numbers.inventory_m, bp, color=colour, label=f"{side}, {name}", **looks[name]
            )
    panels[0].set(
        title=f"{numbers.pair} markups ({numbers.rung})", ylabel="markup from the mid (bp)"
    )
    for name, rates in numbers.rates_m_per_day.items():
        panels[1].plot(numbers.inventory_m, rates, color=HUES[2], label=name, **looks[name])
        panels[1].set(
            title=f"{numbers.pair} hedge rate",
            ylabel=f"rate of buying the base (M {reference} a day)",
        )
        panels[1].yaxis.set_major_formatter(_thousands())
    usual = numbers.inventory_m[numbers.time_share.cumsum().searchsorted([0.05, 0.95])]
    for axes in panels:
        axes.axvspan(*usual, color=GREY, alpha=0.12, linewidth=0, label="90% of the time")
        axes.set_xlabel(_inventory(numbers.code, reference))
        axes.legend(loc="upper center", **_TIGHT)


def shortfalls(figure: Figure, numbers: Shortfalls, _reference: str) -> None:
    curves = {"client flow": numbers.by_flow, "volatility": numbers.by_volatility}
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (scaled, points) in zip(panels, curves.items(), strict=True):
        ratios, _, paper, refined = np.array(points).T
        axes.plot(ratios, paper, color=HUES[1], marker="s", label="the paper's policy")
        axes.plot(ratios, refined, color=HUES[0], marker="o", label="the refined policy")
        axes.set(xscale="log", xlabel=f"{scaled}, as a multiple of the desk's")
        axes.set_xticks(ratios, [f"{ratio:g}" for ratio in ratios])
        axes.minorticks_off()
        axes.margins(x=0.05)
    panels[0].invert_xaxis()
    panels[0].set_ylabel("short of the exact optimum (%)")
    panels[0].legend(loc="upper left")
    figure.suptitle(f"{numbers.pair} alone, as flow thins and as volatility rises", size=10)


def frontier(figure: Figure, numbers: Frontier, reference: str) -> None:
    figure.set_size_inches(9 if numbers.whole_desk else 6.4, 4.4)
    panels = figure.subplots(1, 2 if numbers.whole_desk else 1, squeeze=False)[0]
    _curve(
        panels[0], numbers.exact, label="exact", color=HUES[5], marker="s", markerfacecolor="white"
    )
    panels[0].set_title(f"{numbers.pair} alone, on a grid")
    if numbers.whole_desk:
        panels[1].set_title("the whole desk, simulated (±2 standard errors)")
    for axes, points in zip(panels, (numbers.policy, numbers.whole_desk), strict=False):
        _curve(axes, points, label="policy", color=HUES[0], marker="o")
        for gamma, x, y, *_ in points:
            own = gamma == numbers.gamma
            text, weight = (
                f"γ = {gamma:.4g}" if own else f"{gamma:.4g}",
                "bold" if own else "normal",
            )
            axes.annotate(
                text,
                (x, y),
                (4, -11),
                textcoords="offset points",
                color=HUES[0],
                size=8.5,
                weight=weight,
            )
        axes.set_xlabel(f"standard deviation of a day's profit ({reference})")
        axes.margins(0.08)
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=(1, 2, 5)))
        axes.xaxis.set_major_formatter(_thousands())
        axes.yaxis.set_major_formatter(_thousands())
        axes.legend(loc="lower right")
    panels[0].set_ylabel(f"mean profit ({reference} a day)")


def _curve(axes: Axes, points: list[FrontierPoint], **look: Any) -> None:
    deviations, means = [p.profit_deviation for p in points], [p.profit_per_day for p in points]
    axes.plot(deviations, means, markersize=4, linewidth=1.1, **look)
    errors = [2 * p.profit_standard_error for p in points]
    axes.vlines(
        deviations, np.subtract(means, errors), np.add(means, errors), look["color"], alpha=0.4
    )
