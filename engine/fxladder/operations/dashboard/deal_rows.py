"""The rows of the tables of trades and hedges, each with whether the book accepted it."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from operator import itemgetter
from typing import Any, TypeVar

from fxladder.desk.schema import legs
from fxladder.messages import Amend, Deal, HedgeFill, HedgeOrder, Trade
from fxladder.operations.dashboard.alerts import clipped
from fxladder.operations.dashboard.book_view import BookView, Place

ROWS = 12
NOTE_CHARACTERS = 64

Row = dict[str, Any]
AnyDeal = TypeVar("AnyDeal", Trade, HedgeFill)


def trade_rows(view: BookView) -> list[Row]:
    trades, busted = list(_judged(view, view.trades)), _busted(view)
    amended = {t.trade for t, rejected in trades if isinstance(t, Amend) and not rejected}
    rows = []
    for trade, rejected in trades:
        void = "busted" if trade.id in busted else "amended" if trade.id in amended else None
        note = " · ".join(filter(None, (void, trade.client, trade.tier)))
        row = _row(trade, trade.client_side, trade.price, note, void=bool(void or rejected))
        row["currency"] = trade.currency or row["currency"]
        rows.append(row | _doubt(view, trade.id, rejected))
    return _newest(rows)


def hedge_rows(view: BookView) -> list[Row]:
    """Every fill, and unfilled or unanswered orders at their limit price."""
    fills, busted, rows = list(_judged(view, view.fills)), _busted(view), []
    for fill, rejected in fills:
        state = "busted" if fill.id in busted else None if rejected else "filled"
        note = " · ".join(filter(None, (state, fill.venue)))
        row = _row(fill, fill.side, fill.price, note, void=state != "filled")
        rows.append(row | _doubt(view, fill.id, rejected))
    filled = {fill.order for fill, rejected in fills if not rejected}
    tripped = view.position.tripped if view.position else []
    for order in view.orders.values():
        unanswered = f"unanswered_order:{order.id}" in tripped
        if unanswered or order.id not in filled:
            done = view.dones.get(order.id)
            note, void = done.reason if done else "sent", bool(done and not done.filled)
            row = _row(order, order.side, order.limit_price, note, void=void)
            rows.append(row | {"doubt": "unanswered"} if unanswered else row)
    return _newest(rows)


def _judged(view: BookView, deals: Mapping[Place, AnyDeal]) -> Iterator[tuple[AnyDeal, str | None]]:
    """Each deal but the repeats, with the engine's reason if it rejected the deal."""
    seen = set()
    for place, deal in deals.items():
        if (key := (deal.id, view.rejected.get(place))) not in seen:
            seen.add(key)
            yield deal, key[1]


def _busted(view: BookView) -> set[str]:
    return {bust.trade for place, bust in view.busts.items() if place not in view.rejected}


def _doubt(view: BookView, deal_id: str, rejected: str | None) -> Row:
    if rejected:
        return {"doubt": clipped(f"not booked: {rejected}", NOTE_CHARACTERS)}
    in_question = view.position and deal_id in view.position.deals_in_question
    return {"doubt": "in question"} if in_question else {}


def _row(deal: Deal | HedgeOrder, side: str, price: Decimal, note: str, *, void: bool) -> Row:
    return {
        "id": deal.id,
        "ts_us": deal.ts_us,
        "pair": deal.pair,
        "side": side,
        "amount": deal.amount,
        "currency": legs(deal.pair)[0],
        "price": price,
        "note": clipped(note, NOTE_CHARACTERS),
        "void": void,
    }


def _newest(rows: list[Row]) -> list[Row]:
    """The newest rows, and below them as many older ones that are in doubt."""
    rows = sorted(rows, key=itemgetter("ts_us"))[::-1]
    return rows[:ROWS] + [row for row in rows[ROWS:] if "doubt" in row][:ROWS]
