"""What a record that cannot be booked claims, found without decoding it: it may not be JSON."""

import math
import re
from contextlib import suppress
from typing import NamedTuple

from fxladder.messages.wire import INPUTS, OUTPUTS

_TYPES = {kind.__struct_config__.tag for kinds in (INPUTS | OUTPUTS).values() for kind in kinds}
_MOVE_NO_BALANCE = _TYPES - {"trade", "amend", "bust", "hedge_fill"}
# A value is in quotes, which are escaped in an envelope, or else is a bare word or number.
_FIELD = re.compile(
    rb"""["'](type|id|trade|pair|currency|amount)\\?["']\s{0,9}:\s{0,9}"""
    rb"""(?:\\?["']([^"'\\]{0,128})\\?["']|([\w.+-]{1,128})(?=[\s,}]))""",
    re.IGNORECASE,
)


class Claim(NamedTuple):
    """`amount` is None if the record gives none, and infinite if it cannot be read."""

    ids: list[str]  # Its own, and that of the trade that it corrects.
    pair: str | None
    currency: str | None
    amount: float | None


def claim_in(value: bytes) -> Claim | None:
    """None for a message of a kind that moves no balance, such as a rate on the wrong topic."""
    fields = {
        name.decode().lower(): (quoted or bare).decode(errors="replace")
        for name, quoted, bare in _FIELD.findall(value)
    }
    if fields.get("type") in _MOVE_NO_BALANCE:
        return None
    letters = re.sub("[^A-Z]", "", fields.get("pair", "").upper())
    return Claim(
        ids=[fields[name] for name in ("id", "trade") if name in fields],
        pair=letters[:6] if len(letters) >= 6 else None,
        currency=fields.get("currency", "").upper() or None,
        amount=_size(fields["amount"]) if "amount" in fields else None,
    )


def _size(text: str) -> float:
    with suppress(ValueError):
        if not math.isnan(size := abs(float(text.replace(",", "")))):
            return size
    return math.inf
