"""The HTML of reports and notebook cells: Jinja templates, which escape all that they are given."""

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from fxladder import __version__

if TYPE_CHECKING:
    from jinja2 import Environment


class Grid(NamedTuple):
    """A table of text. `totals` are the indices of the rows to stress, from the end if negative."""

    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    totals: Sequence[int] = ()
    footnote: str = ""


class Chart(NamedTuple):
    """`drawing` is matplotlib's SVG from after `<svg`. It is not escaped, so it holds no names."""

    title: str
    legend: dict[str, tuple[str, str]]  # The colour and stroke of each name.
    drawing: str


def fill(template: str, **values: object) -> str:
    html = _environment().get_template(template).render(values, version=__version__)
    return html.encode(errors="replace").decode()  # A file's name need not be valid Unicode.


@cache
def _environment() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined  # Most runs make no page.

    return Environment(
        loader=PackageLoader(__name__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
