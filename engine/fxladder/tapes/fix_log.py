"""The FIX messages in a log, whatever its delimiter and prefix."""

import re
from collections.abc import Iterator
from datetime import UTC

from fxladder.fix.fields import Fields, split_fields
from fxladder.tapes import cells, deals
from fxladder.tapes.cells import AmbiguousInput
from fxladder.tapes.deals import NoDeal, Skip
from fxladder.tapes.hints import Hints

# Not the end of tag 58, though it may follow an escaped SOH such as \001.
START = re.compile(r"(?:(?<!\d)|(?<=01))8=FIXT?\.\d\.\d(.{1,8}?)9=\d")


def messages_in(line: str) -> Iterator[Fields]:
    starts = list(START.finditer(line))
    for start, end in zip(starts, [*(s.start() for s in starts[1:]), None], strict=False):
        pairs = split_fields(line[start.start() : end], delimiter=start[1])
        yield Fields([(tag, value.strip()) for tag, value in pairs])


def time_us(fields: Fields, tag: int) -> int:
    """The time in a tag, or else the time of sending."""
    text = (fields[tag] or fields[52]).replace("23:59:60", "23:59:59")  # As Unix time has it.
    return cells.time_us(text, UTC, None)


def is_coded(fields: Fields) -> bool:
    """Whether the instrument has only a venue's own code."""
    return fields[55].isdigit() or fields[55] in ("", "[N/A]")


def pair_of(fields: Fields, hints: Hints) -> str:
    symbol = fields[48] or fields[55] if is_coded(fields) else fields[55]
    given = hints.symbols.get(fields[55]) or hints.symbols.get(fields[48])
    if not symbol:
        raise Skip("no instrument")
    try:
        pair = cells.pair(given or symbol)
    except ValueError:
        letters = re.sub("[^A-Z]", "", symbol.upper())
        if not given and (is_coded(fields) or {letters[:3], letters[3:6]} <= deals.CURRENCIES):
            raise AmbiguousInput(
                f"{symbol!r:.40} is a venue's own code; "
                f"say what it stands for, as in --symbol {symbol:.40}=EURUSD"
            ) from None
        raise NoDeal("not a pair of currencies") from None
    deals.check_fx(pair, hints)
    if not _is_spot(fields, pair):
        raise NoDeal("not spot")
    return pair


def _is_spot(fields: Fields, pair: str) -> bool:
    next_day = pair in ("USDCAD", "USDTRY", "USDRUB", "USDPHP")
    return (
        fields[167] in ("", "FOR", "FXSPOT", "SPOT")  # SecurityType
        and fields[460] in ("", "4")  # Product
        and fields[63] in ("", "0", "SP", "SPOT", "2" if next_day else "3")  # SettlType
        and fields[40] != "G"  # OrdType: a swap.
        and fields[442] in ("", "1")  # MultiLegReportingType
        and fields[752] in ("", "1")  # The same, of a side in a capture.
        # Second legs, forward points and maturities.
        and not any(fields[tag].strip("0.-") for tag in (192, 193, 195, 200, 555))
    )
