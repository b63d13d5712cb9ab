"""A book driven by plain JSON, as outside programs drive it."""

import json
import tomllib
from copy import deepcopy
from fractions import Fraction
from functools import cache
from pathlib import Path

import msgspec
import numpy as np
from hypothesis import strategies as st

from fxladder.book import Book, DedupStore, Snapshot
from fxladder.desk import parse_desk
from fxladder.messages import Record, encode
from fxladder.model.policy import quote
from fxladder.model.riccati import solve
from tests.strategies import IN_DOLLARS, UNLIMITED, desks, rate_of

SECOND = 1_000_000
DAY = 86_400 * SECOND
START = 1_700_000_000 * SECOND
M = 1_000_000
BP = 1e-4

CHANNELS = {
    "rate": "market-rates",
    "trade": "client-trades",
    "amend": "client-trades",
    "bust": "client-trades",
    "hedge_fill": "hedge-reports",
    "hedge_done": "hedge-reports",
    "coefficients": "control",
    "command": "control",
}
DEMAND = {"tier1": {"per_day": 500, "alpha": -1.0, "beta_per_bp": 5}}

# Changes to the three-currency desk.
EURO_HEDGE_ONLY = {"pairs.GBPUSD.hedge": None, "pairs.EURGBP.hedge": None}
YEN = {
    "currencies.JPY": {"volatility_bp": 60},
    "pairs.USDJPY": {"tick": 0.001, "demand": DEMAND},
}
KRONE = {
    "currencies.NOK": {"volatility_bp": 90, "source": "EURNOK"},
    "pairs.EURNOK": {"tick": 0.0001, "demand": DEMAND},
    "pairs.USDNOK": {"tick": 0.0001, "demand": DEMAND},
}


def g3_table(changes=None):
    """The three-currency desk, unlimited, with dotted keys set, or removed where given `None`."""
    table = tomllib.loads((Path(__file__).parents[1] / "reference" / "g3.toml").read_text())
    table |= deepcopy(UNLIMITED)
    for path, value in (changes or {}).items():
        *parents, key = path.split(".")
        place = table
        for parent in parents:
            place = place.setdefault(parent, {})
        if value is None:
            del place[key]
        else:
            place[key] = deepcopy(value)
    return table


def g3(changes=None):
    return parse_desk(g3_table(changes))


def guarded(changes=None):
    """The three-currency desk with every limit and guard at its default."""
    return g3(dict.fromkeys(UNLIMITED) | (changes or {}))


@cache
def _solve(desk_json):
    return solve(parse_desk(json.loads(desk_json)))


def solution(desk):
    return _solve(encode(desk))


def coefficients(desk, id="solved", scale=1, /, **fields):
    solved = solution(desk)
    numbers = {"currencies": desk.codes, "A": (scale * solved.A).tolist(), "B": solved.B.tolist()}
    return {"type": "coefficients", "id": id, **numbers, **fields}


def rate(pair, bid, ask, **fields):
    return {"type": "rate", "pair": pair, "bid": bid, "ask": ask, **fields}


def around(pair, mid=None, half_spread_bp=0.05, **fields):
    mid, half = mid or rate_of(pair), half_spread_bp * BP
    return rate(pair, mid * (1 - half), mid * (1 + half), **fields)


def trade(id, side="sell", amount=M, price="1.1", pair="EURUSD", **fields):
    terms = {"pair": pair, "client_side": side, "amount": amount, "price": price}
    return {"type": "trade", "id": id, **terms, **fields}


def amend(id, of, *terms, **fields):
    return trade(id, *terms, **fields) | {"type": "amend", "trade": of}


def bust(id, of):
    return {"type": "bust", "id": id, "trade": of}


def fill(id, side="sell", amount=M, price="1.1", pair="EURUSD", **fields):
    terms = {"pair": pair, "side": side, "amount": amount, "price": price}
    return {"type": "hedge_fill", "id": id, **terms, **fields}


def done(order, filled, reason="filled"):
    return {"type": "hedge_done", "order": order, "filled": filled, "reason": reason}


def command(id, action, **fields):
    return {"type": "command", "id": id, "action": action, **fields}


def by_hand(id, *deals, **fields):
    """The command that books these deals."""
    return command(id, "book", deals=[{"ts_us": START} | deal for deal in deals], **fields)


def holding(inventory, id="holding"):
    """The adjustment that adds this inventory, in millions of dollars, at the usual rates."""
    amounts = {code: round(y * M / IN_DOLLARS[code]) for code, y in inventory.items()}
    return command(id, "adjust", amounts=amounts)


@st.composite
def desks_and_inventories(draw, sizes_in=None):
    desk = draw(desks(sizes_in))
    scale = draw(st.sampled_from([3, 0.3, 30]))
    return desk, {code: scale * draw(st.integers(-100, 100)) for code in desk.currencies}


class Step:
    """One step's output, as its readers see it."""

    def __init__(self, output):
        self.recalled = output.recalled
        self.bytes = encode([output.ladders, output.orders, output.events, output.dead_letters])
        self.ladders, self.orders, events, self.dead_letters = json.loads(self.bytes)
        self.answers = [event for event in events if event["type"] == "answer"]
        self.alarms = [event["reason"] for event in events if event["type"] == "alarm"]
        self.details = [event["detail"] for event in events if event["type"] == "alarm"]
        self.statements = [event for event in events if event["type"] == "statement"]
        self.rejected = [letter["reason"] for letter in self.dead_letters]
        self.pairs = {ladder["pair"] for ladder in self.ladders}


class Rig:
    """A book, a clock, and the ladders that a client gateway would hold."""

    def __init__(self, desk=None, snapshot=None, dedup=None, now=START):
        self.desk, self.now, self.offset, self.ladders = desk or g3(), now, 0, {}
        if snapshot is None:
            snapshot = Snapshot()
            snapshot.begin_term(now)
        self.book = Book(self.desk, snapshot, DedupStore() if dedup is None else dedup)

    @classmethod
    def open(cls, desk=None, inventory=None, half_spread_bp=0.05):
        """A rig with coefficients and every rate."""
        rig = cls(desk)
        held = [holding(inventory)] if inventory else []
        rig.opening = rig.send(coefficients(rig.desk), *rig.rates(half_spread_bp), *held)
        assert not rig.opening.rejected
        return rig

    def restarted(self):
        """A new term, on the stored form of the state."""
        stored = msgspec.msgpack.encode(self.book.snapshot)
        snapshot = msgspec.msgpack.decode(stored, type=Snapshot)
        snapshot.begin_term(self.now)
        return Rig(self.desk, snapshot, self.book.dedup, self.now)

    def rates(self, half_spread_bp=0.05):
        return [around(pair, None, half_spread_bp) for pair in self.desk.feeds()]

    def record(self, message):
        """From a message, or from a channel and a message or raw bytes."""
        channel, value = message if type(message) is tuple else (CHANNELS[message["type"]], message)
        if not isinstance(value, bytes):
            value = json.dumps({"ts_us": self.now} | value).encode()
        self.offset += 1
        return Record(self.desk.topic(channel), 0, self.offset, None, value)

    def send(self, *messages, after=0, hold=None):
        self.now += after
        step = Step(self.book.step(self.now, [self.record(m) for m in messages], hold))
        assert self.book.wake_us > self.now, "a book that is due at once would spin"
        for ladder in step.ladders:
            self.ladders[ladder["pair"], ladder["tier"]] = ladder
        return step

    def wake(self):
        return self.send(after=self.book.wake_us - self.now)

    def run(self, seconds, half_spread_bp=0.05):
        """Step whenever the book asks, on steady rates, and return the orders."""
        end, orders = self.now + round(seconds * SECOND), []
        while self.now < end:
            after = min(self.book.wake_us, end) - self.now
            orders += self.send(*self.rates(half_spread_bp), after=after).orders
        return orders

    @property
    def position(self):
        return json.loads(encode(self.book.position()))

    @property
    def balances(self):
        """Those that are not zero."""
        balances = {code: Fraction(text) for code, text in self.position["balances"].items()}
        return {code: balance for code, balance in balances.items() if balance}

    @property
    def withdrawn(self):
        """Why each pair without prices has none."""
        empty = [x for x in self.ladders.values() if not x["bid"] and not x["ask"]]
        return {ladder["pair"]: ladder["reason"] for ladder in empty}

    @property
    def prices(self):
        return {key: (ladder["bid"], ladder["ask"]) for key, ladder in self.ladders.items()}

    def ladder(self, pair, tier="tier1"):
        return self.ladders[pair, tier]

    def inventory(self, orders=()):
        """In millions of the reference, were these orders filled at the usual rates."""
        inventory = self.position["inventory"]
        for order in orders:
            base, other = order["pair"][:3], order["pair"][3:]
            value = float(order["amount"]) / M * rate_of(base + self.desk.reference)
            value *= 1 if order["side"] == "buy" else -1
            inventory[base] += value
            inventory[other] -= value
        return inventory

    def policy(self, orders=()):
        """What the model alone wants."""
        return quote(self.desk, self.inventory(orders), solution(self.desk))

    def push(self, pair):
        solved, codes, inventory = solution(self.desk), self.desk.codes, self.inventory()
        Y = np.array([inventory[code] for code in codes])
        k = np.array([0, *(c.impact_bp * BP for c in self.desk.currencies.values())])
        g = -(2 * solved.A @ Y + solved.B)
        by_currency = g + k * Y * (1 + g)
        return by_currency[codes.index(pair[:3])] - by_currency[codes.index(pair[3:])]


def filled(order):
    """The venue's reports of an order that dealt whole."""
    terms = order["side"], order["amount"], order["limit_price"], order["pair"]
    return fill("f" + order["id"], *terms, order=order["id"]), done(order["id"], order["amount"])
