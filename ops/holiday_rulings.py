"""Rulings on the days on which the two sources of the holiday table disagree."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Literal, NamedTuple

Source = Literal["both", "QuantLib", "holidays", "neither"]
CLOSED, OPEN = True, False
# Earlier years serve only to tell a forward from spot in old files, where a holiday too many
# is the safer error. So an earlier day with no ruling is closed.
RULED_FROM_YEAR = 2024


class Listing(NamedTuple):
    """A weekday that may be a holiday of a currency, and the source that says so."""

    code: str
    source: Source
    day: date
    name: str


class Ruling(NamedTuple):
    """Whether a currency is closed on a source's days whose `YYYY-MM-DD name` fits a pattern."""

    code: str
    source: Source
    pattern: str
    closed: bool

    def covers(self, listing: Listing) -> bool:
        same = (self.code, self.source) == (listing.code, listing.source)
        return same and re.search(self.pattern, f"{listing.day} {listing.name}") is not None


# The first ruling that covers a day decides it. Each has its reason above it.
RULINGS = [
    # New South Wales declared these two Mondays only, and AUD follows Sydney.
    Ruling("AUD", "holidays", "^202[67].* ANZAC Day", CLOSED),
    # These close the stock exchange, and are not national holidays.
    Ruling("BRL", "holidays", "Christmas Eve|Last Business Day of the Year", OPEN),
    # Easter Monday is optional in Ontario. Strata's Toronto calendar is open too.
    Ruling("CAD", "holidays", "Easter Monday", OPEN),
    # Berchtold's Day is a custom, not a law, in Zurich. Strata's Zurich calendar is closed too.
    Ruling("CHF", "QuantLib", "-01-02", CLOSED),
    # Danmarks Nationalbank's closing days for 2026 and 2027 have the first, and not the second.
    Ruling("DKK", "QuantLib", "Day after Ascension Day", CLOSED),
    Ruling("DKK", "holidays", "Workers' Day", OPEN),
    # Bridge days are rest days by decree. Strata's Budapest calendar has them, and Christmas Eve.
    Ruling("HUF", "holidays", "Day off|Christmas Eve", CLOSED),
    # The Bank of Israel's list for 2013 closes the Bank on these eves.
    Ruling("ILS", "QuantLib", "Eve of (Pesach|Rosh Hashanah|Yom Kippur)$", CLOSED),
    # QuantLib's calendar is of an interest rate, which is also not fixed on Jerusalem's Purim or
    # on some foreign holidays: New Year, Christmas, Good Friday and the last Monday of May.
    Ruling("ILS", "QuantLib", "Day after Purim|-01-01|-12-2[56]|2027-03-26|2035-03-23", OPEN),
    Ruling("ILS", "QuantLib", "-05-(2[5-9]|3[01])", OPEN),
    # Of the optional holidays, that list has only Purim and Tisha B'Av. Both sources have one of
    # the others when it falls on such a foreign holiday.
    Ruling("ILS", "holidays", "(Pesach|Sukkot) holiday|Remembrance Day|Jerusalem Day|Sigd", OPEN),
    Ruling("ILS", "both", "Pesach holiday|Jerusalem Day", OPEN),
    # Banks close their annual accounts on 1 April, as QuantLib has it for 2024 and 2026.
    Ruling("INR", "QuantLib", "-04-01", CLOSED),
    Ruling("INR", "neither", "-04-01", CLOSED),
    # QuantLib and the National Stock Exchange both put Eid al-Adha of 2026 a day later, and
    # neither has Janmashtami.
    Ruling("INR", "holidays", "2026-05-27|Janmashtami", OPEN),
    # Constitution Day is a public holiday again from 2026. QuantLib lacks it, the day in lieu of
    # Labor Day, and elections from 2025 on.
    Ruling("KRW", "holidays", "Constitution Day|for Labor Day|Election Day", CLOSED),
    # Norges Bank lists Christmas Eve among the days on which its settlement system is closed.
    Ruling("NOK", "QuantLib", "-12-24", CLOSED),
    # Christmas Eve is a public holiday from 2025, and Elixir, the clearing system, closed then.
    Ruling("PLN", "holidays", "Christmas Eve", CLOSED),
    # The Labour Code has made these public holidays.
    Ruling("RON", "holidays", "Good Friday|Epiphany|Saint John the Baptist", CLOSED),
    # Eid al-Fitr fell on the Saturday after, for which Singapore gives no day in lieu.
    Ruling("SGD", "QuantLib", "2026-03-20", OPEN),
    # QuantLib's feasts are often a day out. `holidays` has the state's own dates, and a feast's
    # eve is a half day.
    Ruling("TRY", "holidays", "Eid al-", CLOSED),
    Ruling("TRY", "QuantLib", "(Eve of|Day after) Eid al-", OPEN),
    # QuantLib 1.44 lists lunar and decreed holidays year by year, and has none for these years.
    Ruling("CNH", "holidays", "^20(2[7-9]|30)", CLOSED),
    Ruling("HKD", "holidays", "^20(2[7-9]|30)", CLOSED),
    Ruling("INR", "holidays", "^20(2[7-9]|30)", CLOSED),
    Ruling("SGD", "holidays", "^20(2[89]|30)", CLOSED),
    Ruling("THB", "holidays", "^20(2[6-9]|30)", CLOSED),
]


def settle(listings: Iterable[Listing], rulings: Sequence[Ruling]) -> dict[str, list[date]]:
    """Each currency's holidays. Exits on a disagreement with no ruling, or a ruling on no day."""
    closed = defaultdict(list)
    faults, used = [], set()
    for listing in listings:
        code, source, day, name = listing
        ruling = next((ruling for ruling in rulings if ruling.covers(listing)), None)
        used.add(ruling)
        if not ruling and source != "both" and day.year >= RULED_FROM_YEAR:
            faults.append(f"{code} {day} ({name}) is listed by {source}, and has no ruling")
        elif not ruling or ruling.closed:
            closed[code].append(day)
    faults += [f"{ruling} decides no day" for ruling in rulings if ruling not in used]
    if faults:
        raise SystemExit("\n".join([*faults, "Edit RULINGS in ops/holiday_rulings.py."]))
    return closed
