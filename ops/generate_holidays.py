"""Write the holiday table from QuantLib and the `holidays` package. `make holidays` runs this."""

from datetime import date, timedelta
from pathlib import Path
from typing import Any

import holidays  # type: ignore[import-not-found]
import QuantLib as ql  # type: ignore[import-not-found]

from ops.holiday_rulings import RULINGS, Listing, Source, settle

TABLE = Path(__file__).resolve().parent.parent / "engine/fxladder/desk/holidays.txt"
DAY = timedelta(days=1)

# Each currency's calendar in QuantLib, then those in `holidays`: a country or market, with any
# region after a hyphen, and any categories that count besides its public holidays.
CALENDARS: dict[str, tuple[Any, ...]] = {
    "AUD": (ql.Australia(ql.Australia.Settlement), "AU-NSW bank"),
    "BRL": (ql.Brazil(ql.Brazil.Settlement), "BVMF"),
    "CAD": (ql.Canada(ql.Canada.Settlement), "CA-ON government optional"),
    "CHF": (ql.Switzerland(), "CH-ZH"),
    "CLP": (ql.Chile(), "CL bank"),
    "CNH": (ql.JointCalendar(ql.China(ql.China.IB), ql.HongKong()), "CN", "HK optional"),
    "CZK": (ql.CzechRepublic(), "CZ"),
    "DKK": (ql.Denmark(), "DK optional"),
    "EUR": (ql.TARGET(), "XECB"),
    "GBP": (ql.UnitedKingdom(ql.UnitedKingdom.Settlement), "GB-ENG"),
    "HKD": (ql.HongKong(), "HK optional"),
    "HUF": (ql.Hungary(), "HU"),
    "ILS": (ql.Israel(ql.Israel.SHIR), "IL optional"),
    "INR": (ql.India(), "IN-MH", "XNSE"),
    "JPY": (ql.Japan(), "JP bank"),
    "KRW": (ql.SouthKorea(ql.SouthKorea.Settlement), "KR bank"),
    "MXN": (ql.Mexico(), "XMEX"),
    "NOK": (ql.Norway(), "NO"),
    "NZD": (
        ql.JointCalendar(
            ql.NewZealand(ql.NewZealand.Auckland), ql.NewZealand(ql.NewZealand.Wellington)
        ),
        "NZ-AUK",
        "NZ-WGN",
    ),
    "PLN": (ql.Poland(ql.Poland.Settlement), "PL"),
    "RON": (ql.Romania(ql.Romania.Public), "RO"),
    "SEK": (ql.Sweden(), "SE de_facto"),
    "SGD": (ql.Singapore(), "SG"),
    "THB": (ql.Thailand(), "XBKK"),
    "TRY": (ql.Turkey(), "TR"),
    "USD": (ql.UnitedStates(ql.UnitedStates.FederalReserve), "XFED"),
    "ZAR": (ql.SouthAfrica(), "ZA"),
}
USUAL_YEARS = (2000, 2036)
# Holidays that are announced a year at a time are estimated for no more than a few years.
YEARS = {
    "CNH": (2010, 2030),
    "HKD": (2004, 2030),
    "ILS": (2026, 2036),
    "INR": (2026, 2030),
    "KRW": (2004, 2036),
    "SGD": (2019, 2030),
    "THB": (2026, 2030),
    "TRY": (2004, 2034),
}


def named_days(calendars: list[str], years: range) -> dict[date, str]:
    """The days that these calendars of the `holidays` package list, with their names."""
    names: dict[date, str] = {}
    for calendar in calendars:
        place, *categories = calendar.split()
        entity, _, region = place.partition("-")
        names |= getattr(holidays, entity)(
            subdiv=region or None, years=years, categories=["public", *categories], language="en_US"
        )
    return names


def listings(code: str, years: range) -> list[Listing]:
    """Each weekday that either source calls a holiday, or that both are known to lack."""
    calendar, *others = CALENDARS[code]
    listed = calendar.holidayList(ql.Date(1, 1, years[0]), ql.Date(31, 12, years[-1]))
    quantlib = {day.to_date() for day in listed}
    names = named_days(others, years)
    lacking = {date(year, 4, 1) for year in years if code == "INR"}

    def source(day: date) -> Source:
        if day in quantlib:
            return "both" if day in names else "QuantLib"
        return "holidays" if day in names else "neither"

    def name(day: date) -> str:
        """QuantLib names no day, so one of its own is named after a holiday beside it."""
        beside = {"Eve of": day + DAY, "Day after": day - DAY}
        return names.get(day) or "; ".join(
            f"{word} {names[other]}" for word, other in beside.items() if other in names
        )

    return [
        Listing(code, source(day), day, name(day))
        for day in sorted(quantlib | names.keys() | lacking)
        if day.weekday() < 5
    ]


if __name__ == "__main__":
    spans = {code: YEARS.get(code, USUAL_YEARS) for code in CALENDARS}
    years = {code: range(first, last + 1) for code, (first, last) in spans.items()}
    closed = settle([each for code in years for each in listings(code, years[code])], RULINGS)
    lines = [
        "# Weekdays on which each currency does not settle. `make holidays` writes this file.",
        f"# From QuantLib {ql.__version__} (quantlib.org, modified BSD licence)",
        f"# and holidays {holidays.__version__} (github.com/vacanza/holidays, MIT licence).",
    ]
    for code in years:
        for year in years[code]:
            days = (f"{day:%m-%d}" for day in closed[code] if day.year == year)
            lines.append(" ".join([code, str(year), *days]))
    TABLE.write_text("\n".join(lines) + "\n", encoding="ascii", newline="\n")
