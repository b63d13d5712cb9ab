"""Accounting for the tags of a fill that its reader does not use."""

import re

from fxladder.fix.fields import Fields
from fxladder.tapes.deals import rules as deals
from fxladder.tapes.fix.instruments import is_date
from fxladder.tapes.hints import Hints
from fxladder.tapes.reading import Reading
from fxladder.tapes.skips import Skip
from fxladder.tapes.tables.words import is_deliverable, is_plainly_bad

FIRST_OWN_TAG = 5000  # From here on, each venue gives tags its own meanings.

# Standard tags that would change what a fill's numbers mean, and the values with which they do not.
_HARMLESS = {
    228: re.compile(r"1(\.0*)?"),  # Factor
    423: re.compile("2|20"),  # PriceType: per unit, and not inverted.
    828: re.compile("0|1|4|5|22|54"),  # TrdType: regular, block, late, or over the counter.
    854: re.compile("0|1"),  # QtyType
    996: re.compile("Ccy|[A-Z]{3}"),  # UnitOfMeasure
    1147: re.compile(r"1(\.0*)?"),  # UnitOfMeasureQty
}
# A tenor, a deal that is not yet done, or what may be forward points.
_TELLING = re.compile(r"[1-9]\d?[WMY]|PENDING|[+-]?0\.00+[1-9]\d*", re.IGNORECASE)
_DATE = re.compile(r"20\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")


def check_other_tags(fill: Fields, pair: str, day: str, hints: Hints, reading: Reading) -> None:
    """Raise `Skip` if a tag that is not read may say that this is no plain spot deal."""
    dismissed = re.findall(r"\d+", hints.ignore_tags or "")
    for tag, value in fill.pairs:
        if tag in _HARMLESS:
            is_telling = bool(value) and not _HARMLESS[tag].fullmatch(value)
        elif tag == 120:  # SettlCurrency
            is_telling = value not in ("", pair[:3], pair[3:])
        elif tag >= FIRST_OWN_TAG and tag != 6215:
            reading.note("left out the venue's own tags", str(tag))
            if (
                hints.keeps_forwards
                and is_date(fill[64])
                and (value == fill[64] or is_deliverable(value))
            ):
                continue
            is_telling = bool(is_plainly_bad(value) or _TELLING.fullmatch(value)) or bool(
                _DATE.fullmatch(value) and deals.is_forward(hints.calendar, pair, day, value)
            )
        else:
            continue
        if is_telling and str(tag) in dismissed:
            reading.note("ignored tag", f"{tag} by --ignore-tags")
        elif is_telling:
            flag = ",".join([*dismissed, str(tag)])
            raise Skip(
                f"tag {tag} may mean that this is no plain spot deal; "
                f"if it is one, give --ignore-tags {flag}"
            )
