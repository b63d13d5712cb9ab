"""Reading the deal that an unbookable record claims, by pattern, since it may not be JSON."""

import math
import re
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

from fxladder.desk import legs
from fxladder.messages.money import CURRENCIES
from fxladder.messages.wire import INPUTS, OUTPUTS

_TYPES = {kind.__struct_config__.tag for kinds in (INPUTS | OUTPUTS).values() for kind in kinds}
_MOVE_NO_BALANCE = _TYPES - {"trade", "amend", "bust", "hedge_fill"}
# A value is either quoted (with the quotes escaped inside an envelope), or a bare word or number.
_FIELD = re.compile(
    rb"""["'](type|id|trade|pair|currency|amount)\\?["']\s{0,9}:\s{0,9}"""
    rb"""(?:\\?["']([^"'\\]{0,128})\\?["']|([\w.+-]{1,128})(?=[\s,}]))""",
    re.IGNORECASE,
)


class Claim(NamedTuple):
    """The deal that a record claims. A field may have several values, of which any may be true."""

    ids: list[str]  # The record's own id, and that of any trade that it corrects.
    pairs: list[str | None]  # None for a symbol that is no pair of currencies.
    currency: str | None
    amount: float | None  # The largest; infinite if one cannot be read.


def claim_in(value: bytes, known_codes: Collection[str]) -> Claim | None:
    """A record's claim, or None if its type moves no balance, as for a rate on the wrong topic."""
    fields = defaultdict(list)
    for name, quoted, bare in _FIELD.findall(value):
        fields[name.decode().lower()].append((quoted or bare).decode(errors="replace"))
    if fields["type"] and _MOVE_NO_BALANCE.issuperset(fields["type"]):
        return None
    return Claim(
        ids=fields["id"] + fields["trade"],
        pairs=[_pair_in(symbol, known_codes) for symbol in dict.fromkeys(fields["pair"])],
        currency=fields["currency"][0].upper() if len(fields["currency"]) == 1 else None,
        amount=max(map(_size, fields["amount"]), default=None),
    )


def _pair_in(symbol: str, known_codes: Collection[str]) -> str | None:
    letters = re.sub("[^A-Z]", "", symbol.upper())
    is_pair = all(code in CURRENCIES or code in known_codes for code in legs(letters))
    return letters if is_pair else None


def _size(text: str) -> float:
    with suppress(ValueError):
        if not math.isnan(size := abs(float(text.replace(",", "")))):
            return size
    return math.inf
