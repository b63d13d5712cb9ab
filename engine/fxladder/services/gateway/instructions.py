"""The tags that would make an order or a price something other than plain spot."""

import re
from collections.abc import Mapping

from fxladder.fix import tags
from fxladder.fix.fields import Fields

_NONE = ""
_ZERO = r"0(\.0*)?"  # Some engines send a zero for a field that they do not use.

# For each tag, a pattern of the values that still mean plain spot.
_PRODUCT = {
    tags.SETTL_TYPE: "0|SP",
    tags.SECURITY_TYPE: "FOR|FXSPOT",
    tags.ORDER_QTY_2: _NONE,
    tags.SETTL_DATE_2: _NONE,
    tags.MATURITY_MONTH_YEAR: _NONE,
    tags.PUT_OR_CALL: _NONE,
    tags.STRIKE_PRICE: _ZERO,
    tags.PRODUCT: "4",  # Currency.
    tags.CFI_CODE: "(MRC|RCS|IF|TC).*",  # Currency and spot, in each edition of the code.
    tags.NO_LEGS: _ZERO,
    tags.PRICE_2: _ZERO,
    tags.TENOR: "SP|SPOT",
}
_HANDLING = {
    tags.COMMISSION: _ZERO,
    tags.EXEC_INST: "[^6LMOPRSWad]*",  # Neither passive only, nor suspended, nor pegged.
    tags.NO_ALLOCS: _ZERO,
    tags.STOP_PX: _ZERO,
    tags.FOREX_REQ: "N",
    tags.CASH_ORDER_QTY: _ZERO,
    tags.EFFECTIVE_TIME: _NONE,
    tags.PEG_OFFSET_VALUE: _ZERO,
    tags.CONTRACT_MULTIPLIER: r"1(\.0*)?",
    tags.NO_STIPULATIONS: _ZERO,
    tags.DISCRETION_OFFSET_VALUE: _ZERO,
    tags.PRICE_TYPE: "2|20",  # For each unit, and not inverted.
    tags.TEST_MESSAGE_INDICATOR: "N",
    tags.ORDER_PERCENT: _ZERO,
    tags.BOOKING_TYPE: "0",  # Not a contract for difference.
    tags.TARGET_STRATEGY: _NONE,
    tags.QTY_TYPE: "0",  # Units, not contracts.
}


def other_product_tag(message: Fields) -> int | None:
    """The first tag that asks for a forward, a swap or an option, leaving dates aside."""
    return _first_unmet(message, _PRODUCT)


def other_handling_tag(order: Fields) -> int | None:
    """A tag that asks for an order to be priced, sized or booked in a way that we do not offer."""
    return _first_unmet(order, _HANDLING)


def value_dates(message: Fields) -> frozenset[str]:
    """Every date on which the message asks to settle."""
    if tags.SETTL_DATE not in message and tags.MATURITY_DATE not in message:
        return frozenset()
    return frozenset(message.every(tags.SETTL_DATE) + message.every(tags.MATURITY_DATE))


def _first_unmet(message: Fields, harmless: Mapping[int, str]) -> int | None:
    for tag, value in message.pairs:
        if tag in harmless and not re.fullmatch(harmless[tag], value):
            return tag
    return None
