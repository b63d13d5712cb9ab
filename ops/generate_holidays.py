"""Write the holiday table from QuantLib's calendars. `make holidays` runs this."""

from datetime import UTC, date, datetime
from pathlib import Path

import QuantLib as ql  # type: ignore[import-not-found]

TABLE = Path(__file__).resolve().parent.parent / "engine/fxladder/desk/holidays.txt"
FIRST_YEAR = 2000
YEARS_AHEAD = 10

CALENDARS = {
    "AUD": ql.Australia(ql.Australia.Settlement),
    "BRL": ql.Brazil(ql.Brazil.Settlement),
    "CAD": ql.Canada(ql.Canada.Settlement),
    "CHF": ql.Switzerland(),
    "CLP": ql.Chile(),
    "CNH": ql.JointCalendar(ql.China(ql.China.IB), ql.HongKong()),
    "CZK": ql.CzechRepublic(),
    "DKK": ql.Denmark(),
    "EUR": ql.TARGET(),
    "GBP": ql.UnitedKingdom(ql.UnitedKingdom.Settlement),
    "HKD": ql.HongKong(),
    "HUF": ql.Hungary(),
    "ILS": ql.Israel(ql.Israel.TASE),
    "JPY": ql.Japan(),
    "KRW": ql.SouthKorea(ql.SouthKorea.Settlement),
    "MXN": ql.Mexico(),
    "NOK": ql.Norway(),
    "NZD": ql.JointCalendar(
        ql.NewZealand(ql.NewZealand.Auckland), ql.NewZealand(ql.NewZealand.Wellington)
    ),
    "PLN": ql.Poland(ql.Poland.Settlement),
    "RON": ql.Romania(ql.Romania.Public),
    "SEK": ql.Sweden(),
    "SGD": ql.Singapore(),
    "TRY": ql.Turkey(),
    "USD": ql.UnitedStates(ql.UnitedStates.FederalReserve),
    "ZAR": ql.SouthAfrica(),
}
# QuantLib lists these currencies' lunar holidays year by year, and outside its lists it calls them
# working days without a word. Check the years against its source whenever its version changes.
LISTED_YEARS = {
    "CNH": (2010, 2026),
    "HKD": (2004, 2026),
    "ILS": (2026, 2044),  # Until then, the exchange rested on Fridays.
    "KRW": (2004, 2050),
    "SGD": (2019, 2026),
    "TRY": (2004, 2034),
}


def holidays(code: str, year: int) -> list[date]:
    days = CALENDARS[code].holidayList(ql.Date(1, 1, year), ql.Date(31, 12, year))
    return [day.to_date() for day in days]


if __name__ == "__main__":
    horizon = datetime.now(UTC).year + YEARS_AHEAD
    lines = [
        "# Weekdays on which each currency does not settle. `make holidays` writes this file.",
        f"# From the calendars of QuantLib {ql.__version__} (quantlib.org, modified BSD licence).",
    ]
    for code in CALENDARS:
        first, last = LISTED_YEARS.get(code, (FIRST_YEAR, horizon))
        for year in range(first, min(last, horizon) + 1):
            lines.append(" ".join([code, str(year), *(f"{d:%m-%d}" for d in holidays(code, year))]))
    TABLE.write_text("\n".join(lines) + "\n", encoding="ascii", newline="\n")
