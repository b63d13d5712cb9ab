"""Exact arithmetic on amounts."""

import decimal
from decimal import Decimal
from fractions import Fraction

from fxladder.desk import Desk

# Messages bound their digits far below this, and a result that had to be rounded would raise.
EXACT = decimal.Context(prec=300, traps=[decimal.Inexact, decimal.InvalidOperation])
ZERO = Decimal(0)

# ISO 4217's codes.
_CURRENCIES = """
    AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN BWP BYN
    BZD CAD CDF CHF CLP CNH CNY COP CRC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL
    GHS GIP GMD GNF GTQ GYD HKD HNL HRK HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KMF
    KRW KWD KYD KZT LAK LBP LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR MZN
    NAD NGN NIO NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RON RSD RUB RWF SAR SBD SCR SDG SEK
    SGD SHP SLE SOS SRD SSP SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS UAH UGX USD UYU UZS VES VND
    VUV WST XAF XCD XOF XPF YER ZAR ZMW
"""
CURRENCIES = frozenset(_CURRENCIES.split())

# ISO 4217's exceptions to two decimals.
_WHOLE = "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX VND VUV XAF XOF XPF"
_THOUSANDTHS = "BHD IQD JOD KWD LYD OMR TND"
_MINOR_UNITS = dict.fromkeys(_WHOLE.split(), 0) | dict.fromkeys(_THOUSANDTHS.split(), 3)


def minor_units(code: str, desk: Desk | None = None) -> int:
    currency = desk.currencies.get(code) if desk else None
    if currency and currency.minor_units is not None:
        return currency.minor_units
    return _MINOR_UNITS.get(code, 2)


def divide(amount: Decimal, price: Decimal, places: int) -> Decimal:
    """amount ÷ price, rounded once to `places` decimals, half to even."""
    return EXACT.scaleb(round(Fraction(amount) / Fraction(price) * 10**places), -places)


def rounded(amount: Decimal, places: int) -> Decimal:
    """An amount rounded to `places` decimals, half to even."""
    return EXACT.scaleb(round(EXACT.scaleb(amount, places)), -places)


def plain(amount: Decimal) -> str:
    """An amount as text, with no exponent and no trailing zeros."""
    return f"{EXACT.normalize(amount):f}"


def plain_amounts(amounts: dict[str, Decimal]) -> dict[str, str]:
    return {code: plain(amount) for code, amount in amounts.items()}


def summed(one: dict[str, Decimal], other: dict[str, Decimal]) -> dict[str, Decimal]:
    """Amounts added by currency, without the currencies that come to zero."""
    sums = {code: EXACT.add(one.get(code, ZERO), other.get(code, ZERO)) for code in one | other}
    return {code: amount for code, amount in sums.items() if amount}


def negated(amounts: dict[str, Decimal]) -> dict[str, Decimal]:
    return {code: amount.copy_negate() for code, amount in amounts.items()}
