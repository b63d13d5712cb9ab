"""A reconciliation as plain data for JSON, and its breaks as CSV."""

import csv
import io
from typing import Any

from msgspec.structs import asdict

from fxladder.desk import legs
from fxladder.messages.money import plain, plain_amounts
from fxladder.operations.reconciliation.balances import Balance
from fxladder.operations.reconciliation.breaks import Break, Reconciliation
from fxladder.operations.reconciliation.comparison import (
    TICKET_FIELDS,
    stated_fields,
    ticket_fields,
)
from fxladder.operations.reconciliation.deal import StandingDeal
from fxladder.operations.reconciliation.running import Outcome
from fxladder.text import spreadsheet_text, utc

BREAKS = ("missing", "extra", "different")
COLUMNS = ("id", "kind", "time", "pair", "side", "amount", "currency", "price", "counter_amount")


def as_data(outcome: Outcome) -> dict[str, Any]:
    deals = outcome.deals
    data: dict[str, Any] = {"agrees": outcome.agrees, "as_of_us": outcome.history.as_of_us}
    data |= asdict(deals) | {"from_us": deals.period.from_us, "to_us": deals.period.to_us}
    del data["period"], data["counterparties"]
    data |= {name: list(map(described, data[name])) for name in BREAKS}
    data |= {name: plain_amounts(data[name]) for name in ("net", "rounding")}
    data["balances"] = {code: _balance(each) for code, each in outcome.balances.items()}
    data["adjustments"] = [
        each._asdict() | {"amounts": plain_amounts(each.amounts), "status": status}
        for each, status in outcome.adjustments
    ]
    return data


def described(each: Break) -> dict[str, Any]:
    """A break as plain data: the deal as each side has it, and each field that differs."""
    in_base = next(deal for deal in (each.booked, each.filed) if deal).terms.dealt_in_base
    deals = {}
    if each.filed:
        deals["file"] = _deal(each.filed, in_base=in_base) | stated_fields(each.filed)
    if each.booked:
        deals["book"] = _deal(each.booked, in_base=in_base) | ticket_fields(each.booked)
    fields = {name: {side: deals[side][name] for side in deals} for name in each.fields}
    optional = {"fields": fields, "left_out": each.left_out}
    return {"id": each.id} | {name: x for name, x in optional.items() if x} | deals


def as_csv(result: Reconciliation) -> bytes:
    columns = [
        (side, name)
        for names in (COLUMNS, TICKET_FIELDS)
        for side in ("file", "book")
        for name in names
    ]
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(["break", "id", "fields", *map("_".join, columns), "left_out"])
    for kind in BREAKS:
        for each in map(described, getattr(result, kind)):
            values = [each[side][name] if side in each else "" for side, name in columns]
            cells = [kind, each["id"], " ".join(each.get("fields", ())), *values]
            writer.writerow([spreadsheet_text(c or "") for c in (*cells, each.get("left_out"))])
    return text.getvalue().encode()


def _deal(deal: StandingDeal, *, in_base: bool) -> dict[str, Any]:
    """A deal as plain data, with our side and the amount in the dealt currency."""
    terms = deal.terms
    amounts = terms.base_amount, terms.quote_amount
    dealt, counter = amounts if in_base else amounts[::-1]
    return {
        "id": deal.last_id,
        "kind": deal.kind,
        "time": utc(deal.dealt_us),
        "ts_us": deal.dealt_us,
        "pair": terms.pair,
        "side": "we sell" if dealt.is_signed() else "we buy",
        "amount": plain(dealt.copy_abs()),
        "currency": legs(terms.pair)[not in_base],
        "price": plain(terms.price),
        "counter_amount": plain(counter.copy_abs()),
    } | dict.fromkeys(TICKET_FIELDS)


def _balance(balance: Balance) -> dict[str, Any]:
    return {
        "file": None if balance.filed is None else plain(balance.filed),
        "book": plain(balance.booked),
        "difference": plain(balance.difference),
        "agrees": balance.agrees,
    }
