"""One well-formed record of each type."""

import json

from fxladder.messages import INPUTS, OUTPUTS

_DEAL = {"id": "d1", "pair": "EURUSD", "amount": "1000000", "price": "1.08505"}
_FIELDS = {
    "rate": {"pair": "EURUSD", "bid": 1.085, "ask": 1.0851},
    "trade": _DEAL | {"client_side": "buy", "counter_amount": "1085050"},
    "amend": _DEAL | {"client_side": "sell", "trade": "d0"},
    "bust": {"id": "b1", "trade": "d1"},
    "hedge_fill": _DEAL | {"side": "buy", "order": "o1"},
    "hedge_done": {"order": "o1", "filled": "0", "reason": "unfilled"},
    "coefficients": {"id": "c1", "currencies": ["USD", "EUR"], "A": [[0, 0], [0, 1]], "B": [0, 0]},
    "command": {"id": "c2", "action": "adjust", "amounts": {"EUR": "-1500000"}},
    "ladder": {
        "pair": "EURUSD", "tier": "retail", "term": 1, "seq": 2, "valid_until_us": 9,
        "size_currency": "USD", "sizes": [1000000, 5e6], "bid": [1.085], "ask": [],
    },
    "hedge_order": {
        "id": "o1", "pair": "EURUSD", "side": "buy", "amount": "1000000",
        "limit_price": "1.0852", "expires_us": 9,
    },
    "position": {
        "term": 1, "balances": {"EUR": "5"}, "inventory": {"EUR": 0.1}, "risk": 0.1,
        "in_doubt": False, "doubts": [], "halts": [], "orders_in_flight": 0,
        "last_trade": None, "coefficients": "c1", "counts": {"trades": 1}, "profit": {},
        "limits": {
            "position": {"EUR": 9.0}, "risk": 1.0, "daily_loss": 1.0, "largest_order": 5.0,
            "hedged_per_minute": 9.0,
        },
    },
    "booked": {
        "id": "b1", "by": "anna@desk-1", "reason": "dealt twice",
        "reversed": [{
            "id": "d1", "first_id": "d1", "kind": "trade", "ts_us": 1, "pair": "EURUSD",
            "base_amount": "-5", "quote_amount": "5.5", "price": "1.1", "currency": "EUR",
            "trade_date": "2026-01-05", "value_date": "2026-01-07", "client": "acme",
        }],
    },
    "answer": {"command": "c2", "ok": True},
    "alarm": {"reason": "conflict", "detail": "d1 came twice"},
    "statement": {
        "day": "2026-01-05", "from_us": 0, "reference": "USD", "opening": None,
        "closing": {"balances": {"EUR": "5"}, "in_question": {}, "rates": {"EUR": 1.1}},
        "profit": {"spread": 1.0, "inventory": 2.0, "hedging": -0.5, "day_ends_us": 1},
        "volumes": {"trades": 1, "traded": 5.5, "fills": 0, "hedged": 0.0},
        "adjustments": {}, "adjustments_value": 0.0,
    },
    "rejected": {
        "topic": "g5.control", "partition": 0, "offset": 3, "reason": "empty",
        "detail": "the record is empty", "record_base64": "",
    },
}  # fmt: skip
SAMPLES = {tag: {"type": tag, "ts_us": 1} | fields for tag, fields in _FIELDS.items()}
CHANNEL_OF = {
    kind.__struct_config__.tag: channel
    for channel, kinds in (INPUTS | OUTPUTS).items()
    for kind in kinds
}


def record(tag, /, **fields):
    """A sample's bytes, with some fields replaced by JSON text that need not be well formed."""
    texts = {name: json.dumps(value) for name, value in SAMPLES[tag].items()} | fields
    return ("{" + ",".join(f'"{name}":{text}' for name, text in texts.items()) + "}").encode()
