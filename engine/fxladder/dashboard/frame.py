"""All that the page shows at one moment, ready for JSON."""

from decimal import Decimal
from operator import attrgetter, itemgetter
from typing import Any

from fxladder.dashboard.alerts import alerts, clipped, current, staleness
from fxladder.dashboard.book_view import BookView
from fxladder.desk import Desk
from fxladder.desk.schema import legs
from fxladder.messages import Amend, Deal, HedgeOrder, Ladder
from fxladder.model.parameters import MILLION

ROWS = 12
NAME_CHARACTERS = 64
DETAIL_CHARACTERS = 300

Row = dict[str, Any]


def frame(view: BookView, now_us: int) -> Row:
    desk = view.desk
    alarms = sorted(view.alarms, key=attrgetter("ts_us"), reverse=True)[:ROWS]
    return {
        "book": desk.book,
        "reference": desk.reference,
        "currencies": list(desk.currencies),
        "places": {name: pair.places for name, pair in desk.pairs.items()},
        "hedged": [name for name, pair in desk.pairs.items() if pair.hedge],
        "stale_after_s": {
            feed: (feed in desk.pairs and desk.pairs[feed].stale_after_s)
            or desk.rates.stale_after_s
            for feed in desk.feeds()
        },
        "now_us": now_us,
        "stale": staleness(view, now_us) is not None,
        "alerts": alerts(view, now_us),
        "position": view.position,
        "ladders": [
            _ladder(desk, pair, tier, current(ladder, now_us))
            for (pair, tier), ladder in view.ladders.items()
        ],
        "gateway": view.gateway.panel(now_us),
        "profits": view.profits,
        "trades": _newest(_trades(view)),
        "hedges": _newest(_hedges(view)),
        "alarms": [
            {"ts_us": a.ts_us, "text": clipped(f"{a.reason}: {a.detail}", DETAIL_CHARACTERS)}
            for a in alarms
        ],
    }


def _ladder(desk: Desk, pair: str, tier: str, ladder: Ladder | None) -> Row:
    row: Row = {
        "pair": pair,
        "tier": tier,
        "size_currency": desk.size_currency(pair),
        "sizes": [size_m * MILLION for size_m in desk.sizes_of(pair)],
    }
    if ladder is None:
        return row | {"bid": [], "ask": [], "reason": "expired"}
    if ladder.skew_bp is not None:
        row["skew_bp"] = ladder.skew_bp
    fields = ("size_currency", "sizes", "bid", "ask", "reason", "widened")
    return row | {field: getattr(ladder, field) for field in fields}


def _trades(view: BookView) -> list[Row]:
    amended = {trade.trade for trade in view.trades.values() if isinstance(trade, Amend)}
    rows = []
    for trade in view.trades.values():
        void = "busted" if trade.id in view.busts else "amended" if trade.id in amended else None
        note = " · ".join(filter(None, (void, trade.client, trade.tier)))
        row = _deal(trade, trade.client_side, trade.price, note, void=bool(void))
        rows.append(row | {"currency": trade.currency or row["currency"]})
    return rows


def _hedges(view: BookView) -> list[Row]:
    """The rows of the hedge table: every fill, and unfilled orders at their limit price."""
    rows = []
    for fill in view.fills.values():
        void = fill.id in view.busts
        note = " · ".join(filter(None, ("busted" if void else "filled", fill.venue)))
        rows.append(_deal(fill, fill.side, fill.price, note, void=void))
    filled = {fill.order for fill in view.fills.values()}
    for order in view.orders.values():
        if order.id not in filled:
            done = view.dones.get(order.id)
            note = done.reason if done else "sent"
            void = bool(done and not done.filled)
            rows.append(_deal(order, order.side, order.limit_price, note, void=void))
    return rows


def _deal(deal: Deal | HedgeOrder, side: str, price: Decimal, note: str, *, void: bool) -> Row:
    return {
        "ts_us": deal.ts_us,
        "pair": deal.pair,
        "side": side,
        "amount": deal.amount,
        "currency": legs(deal.pair)[0],
        "price": price,
        "note": clipped(note, NAME_CHARACTERS),
        "void": void,
    }


def _newest(rows: list[Row]) -> list[Row]:
    return sorted(rows, key=itemgetter("ts_us"))[: -ROWS - 1 : -1]
