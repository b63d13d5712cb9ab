"""A reconciliation as plain data for JSON, and its breaks as CSV."""

import csv
import io
import re
from decimal import Decimal
from typing import Any

from msgspec.structs import asdict

from fxladder.desk import legs
from fxladder.messages.money import plain
from fxladder.operations.reconciliation.breaks import Break, Reconciliation, kind_of
from fxladder.operations.reconciliation.period import utc
from fxladder.operations.reconciliation.standing import StandingDeal

BREAKS = ("missing", "extra", "different")
COLUMNS = ("id", "kind", "time", "pair", "side", "amount", "currency", "price", "counter_amount")

# Where a formula could start, also in a spreadsheet that splits the line at semicolons.
_FORMULA = re.compile(r"""(?:^|(?<=[;,]))(?=[\s"]*[-=+@－＝＋＠])""")


def as_data(result: Reconciliation, as_of_us: int) -> dict[str, Any]:
    data: dict[str, Any] = {"agrees": result.agrees, "as_of_us": as_of_us} | asdict(result)
    del data["period"], data["keeps_own_ids"]
    data |= {"from_us": result.period.from_us, "to_us": result.period.to_us}
    data |= {name: list(map(described, data[name])) for name in BREAKS}
    return data | {name: _texts(data[name]) for name in ("net", "rounding")}


def described(each: Break) -> dict[str, Any]:
    """A break as plain data: the deal as each side has it, and each field that differs."""
    in_base = next(deal for deal in (each.booked, each.filed) if deal).terms.dealt_in_base
    sides = {"file": each.filed, "book": each.booked}
    deals = {side: _deal(deal, in_base=in_base) for side, deal in sides.items() if deal}
    fields = {name: {side: deals[side][name] for side in deals} for name in each.fields}
    return {"id": each.id} | ({"fields": fields} if fields else {}) | deals


def as_csv(result: Reconciliation) -> bytes:
    columns = [(side, name) for side in ("file", "book") for name in COLUMNS]
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(["break", "id", "fields", *map("_".join, columns)])
    for kind in BREAKS:
        for each in map(described, getattr(result, kind)):
            values = [each[side][name] if side in each else "" for side, name in columns]
            cells = [kind, each["id"], " ".join(each.get("fields", ())), *values]
            writer.writerow([_FORMULA.sub("'", printable(cell)) for cell in cells])
    return text.getvalue().encode()


def printable(text: str) -> str:
    """Text with escapes for the characters that would steer a terminal or end a row."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _deal(deal: StandingDeal, *, in_base: bool) -> dict[str, Any]:
    """A deal as plain data, with our side and the amount in the dealt currency."""
    terms = deal.terms
    amounts = terms.base_amount, terms.quote_amount
    dealt, counter = amounts if in_base else amounts[::-1]
    return {
        "id": deal.last_id,
        "kind": kind_of(deal),
        "time": utc(deal.dealt_us),
        "ts_us": deal.dealt_us,
        "pair": terms.pair,
        "side": "we sell" if dealt.is_signed() else "we buy",
        "amount": plain(dealt.copy_abs()),
        "currency": legs(terms.pair)[not in_base],
        "price": plain(terms.price),
        "counter_amount": plain(counter.copy_abs()),
    }


def _texts(amounts: dict[str, Decimal]) -> dict[str, str]:
    return {code: plain(amount) for code, amount in amounts.items()}
