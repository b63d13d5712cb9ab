"""One HTML page that stands alone, for one study or for two side by side."""

from collections.abc import Callable, Iterable
from importlib.resources import files

from fxladder import __version__
from fxladder.lab.replay.report import tables
from fxladder.lab.replay.report.charts import chart, markout_chart, moment
from fxladder.lab.replay.report.formatting import duration, tag
from fxladder.lab.replay.report.history import Sample
from fxladder.lab.replay.report.significance import MIN_BURSTS, markout_curve
from fxladder.lab.replay.report.study import Study
from fxladder.model.parameters import MILLION

_HEAD = """<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
"""
_CHARTS: list[tuple[str, str, Callable[[Sample], dict[str, float]]]] = [
    ("Profit over time", "Since the start, in {unit}.", lambda sample: sample.profit),
    ("Inventory", "Each currency held, in millions of {unit}.", lambda sample: sample.inventory),
    (
        "Risk",
        "The standard deviation of a day's profit on the inventory, in {unit}.",
        lambda sample: {"Risk": sample.risk * MILLION},
    ),
]
_TABLES = [
    (
        "Markouts by tier",
        "What client trades were worth to us at the mid, that long after, in basis points of "
        "their volume. A row that falls means that the market moved the clients' way.",
        tables.markouts,
    ),
    (
        "Costliest clients",
        "Cost is what the market's move took from us in the minute after their trades, in {unit}. "
        "A client is flagged, and comes first, if that is more than chance explains among this "
        "many clients. A burst of trades counts as one.",
        tables.costly_clients,
    ),
    ("Largest clients", "Volume and spread in {unit}, and the markout.", tables.clients),
    ("Time without quotes", "The average over all pairs and tiers.", tables.downtime),
]


def render(studies: list[Study]) -> str:
    for study in studies:
        study.finish()
    unit = " and ".join(dict.fromkeys(study.desk.reference for study in studies))

    def section(title: str, note: str, body: str, kind: str = "") -> str:
        heading = tag("h2", title) + tag("p", note.format(unit=unit), "note")
        return f'<section class="{kind}">{heading}{body}</section>\n'

    def each(title: str, note: str, bodies: list[str]) -> str:
        if len(studies) == 1:
            return section(title, note, bodies[0])
        named = zip(studies, bodies, strict=True)
        sides = "".join(f"<div>{tag('h3', study.name)}{body}</div>" for study, body in named)
        return section(title, note, f'<div class="columns">{sides}</div>', "wide")

    sections = [
        section(
            "Profit",
            "In {unit}. Spread and hedge cost are against the mid when each deal was booked; "
            "inventory is what the market did after. Adjustments are not profit.",
            tables.profit(studies),
            "summary",
        ),
        section(
            "Activity",
            "In {unit}. Internalisation is the share of client volume that was not hedged: "
            "met by other clients, or still held.",
            tables.activity(studies),
            "summary",
        ),
        *(each(title, note, _charts(title, studies, pick)) for title, note, pick in _CHARTS),
        each("Volume by pair and tier", "In millions of {unit}.", [*map(tables.pairs, studies)]),
        each(
            "Markout curves",
            "By tier, in basis points. The bars are 95% confidence intervals, in which a burst of "
            f"trades counts as one. A point needs {MIN_BURSTS} bursts.",
            _markout_charts("Markout curves", studies),
        ),
        *(each(title, note, [*map(make, studies)]) for title, note, make in _TABLES),
    ]
    title = "Replay: " + " against ".join(study.name for study in studies)
    start_us, end_us = min(s.start_us for s in studies), max(s.end_us for s in studies)
    period = " to ".join(f"{moment(ts_us):%a %d %b %Y %H:%M:%S}" for ts_us in (start_us, end_us))
    notices = _notice("doubt", "In doubt: these figures may be wrong", studies, Study.doubts)
    notices += _notice("caution", "Read with care", studies, Study.cautions)
    return document(title, f"{period} UTC ({duration(end_us - start_us)})", notices, sections)


def document(title: str, subtitle: str, notices: str, sections: list[str]) -> str:
    """The frame of a page. The first two are text, and the rest HTML."""
    page = (
        f"{_HEAD}{tag('title', title)}\n"
        f"<style>{files(__package__).joinpath('page.css').read_text('utf-8')}</style></head><body>\n"
        f"{tag('h1', title)}{tag('p', subtitle, 'note')}\n{notices}"
        f'<main class="columns">{"".join(sections)}</main>'
        f"{tag('footer', f'fxladder {__version__}', 'note')}</body></html>\n"
    )
    return page.encode(errors="replace").decode()  # A file's name need not be valid Unicode.


def notice(kind: str, title: str, texts: Iterable[str]) -> str:
    """A box above the figures, if there is anything to say."""
    items = "".join(tag("li", text) for text in texts)
    return items and f'<aside class="{kind}">{tag("h2", title)}<ul>{items}</ul></aside>\n'


def _notice(kind: str, title: str, studies: list[Study], of: Callable[[Study], list[str]]) -> str:
    is_named = len(studies) > 1
    return notice(kind, title, (f"{s.name}: " * is_named + text for s in studies for text in of(s)))


def _charts(
    title: str, studies: list[Study], pick: Callable[[Sample], dict[str, float]]
) -> list[str]:
    """One chart for each study, with the same scale and colours."""
    histories = [study.history.samples() for study in studies]
    points = [pick(sample) for samples in histories for sample in samples]
    names = dict.fromkeys(name for point in reversed(points) for name in point)
    values = [0.0, *(value for point in points for value in point.values())]
    return [
        chart(
            title,
            [sample.ts_us for sample in samples],
            {name: [pick(sample).get(name, 0.0) for sample in samples] for name in names},
            (min(values), max(values)),
        )
        for samples in histories
    ]


def _markout_charts(title: str, studies: list[Study]) -> list[str]:
    """One chart for each study, with the same scale and colours."""
    curves = [
        {tier: markout_curve(flow) for tier, flow in tables.tier_flows(study).items()}
        for study in studies
    ]
    tiers = sorted({tier for by_tier in curves for tier, curve in by_tier.items() if curve})
    points = [point for by_tier in curves for curve in by_tier.values() for point in curve.values()]
    ends = [0.0, *(p.mean_bp + sign * p.error_bp for p in points for sign in (-1, 1))]
    return [
        markout_chart(title, {t: by_tier.get(t, {}) for t in tiers}, (min(ends), max(ends)))
        if any(by_tier.values())
        else tag("p", "Too few client trades.", "empty")
        for by_tier in curves
    ]
