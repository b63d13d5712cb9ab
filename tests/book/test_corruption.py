"""Whichever field of whichever input is corrupted, the bounds of docs/trader/guards.md hold."""

import json
from copy import deepcopy
from decimal import Decimal
from itertools import count

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fxladder.book.risk.limits import limits_of
from fxladder.messages import encode
from tests.book.harness import (
    BP,
    SECOND,
    YEN,
    M,
    Rig,
    amend,
    around,
    bust,
    coefficients,
    command,
    filled,
    guarded,
    trade,
)
from tests.strategies import IN_DOLLARS, rate_of

# Hedging is quick, and its caps are lifted, so that only the guards stand in the way.
QUICK = {"psi_bp": 0.1, "eta_bp": 1e-8}
CHANGES = YEN | {
    "pairs.USDJPY": YEN["pairs.USDJPY"] | {"hedge": QUICK},
    **{f"pairs.{pair}.hedge": QUICK for pair in ("EURUSD", "GBPUSD", "EURGBP")},
    "pairs.EURGBP.own_rate": True,
    "currencies.EUR.drift_bp": 5,
    "limits": {"largest_order": 1e7, "hedged_per_minute": 1e7, "daily_loss": 1e7},
}
DESK = guarded(CHANGES)
TABLE = json.loads(encode(DESK))
LIMITS = limits_of(DESK).position
JUMP = 25 * BP
STEP_US, STEPS, FIRST_BAD_STEP, LONGEST_BURST = SECOND // 2, 14, 2, 5

FIELDS = {
    "rate": ["pair", "bid", "ask", ("bid", "ask"), "ts_us", "tradable"],
    "trade": ["id", "pair", "client_side", "amount", "price", "ts_us", "currency"],
    "amend": ["trade", "pair", "amount", "price", "counter_amount", ("amount", "counter_amount")],
    "bust": ["id", "trade", "ts_us"],
    "command": ["id", "amounts", "ts_us"],
    "hedge_fill": ["id", "order", "pair", "side", "amount", "price", ("amount", "price"), "ts_us"],
    "hedge_done": ["order", "filled", "reason", "ts_us"],
    "coefficients": ["A", "B", "currencies", "ts_us", "valid_until_us", "desk"],
}
POWERS = [-6, -3, -2, -1, 1, 2, 3, 6]
OTHERWISE = {"buy": "sell", "sell": "buy", "filled": "rejected", "USD": "JPY", "EUR": "USD"}
OTHERWISE |= {"EURUSD": "GBPUSD", "GBPUSD": "USDJPY", "USDJPY": "EURGBP", "EURGBP": "EURUSD"}


def spoiled(value, how):
    """A number scaled by 10^how, inverted or zero; a word swapped, reversed or emptied."""
    match value:
        case list():
            return value[::-1] if how == "swapped" else [spoiled(each, how) for each in value]
        case dict():
            return {key: spoiled(each, how) for key, each in value.items()}
        case bool():
            return not value
        case str() if not value.replace(".", "").isdigit():
            words = {"swapped": OTHERWISE.get(value, "other"), "inverted": value[3:] + value[:3]}
            return words.get(how, "" if how == "zero" else value)
    number = float(value)
    numbers = {"inverted": 1 / (number or 1), "zero": 0, "swapped": -number}
    number = numbers[how] if how in numbers else number * 10.0**how
    return f"{Decimal(f'{number:.12g}'):f}" if isinstance(value, str) else type(value)(number)


def corrupted(message, field, how):
    if how == "repeated":
        return [message] * 3
    message = deepcopy(message)
    if field == "desk":
        message["desk"]["currencies"] = spoiled(message["desk"]["currencies"], how)
    elif type(field) is tuple and how == "swapped":
        message[field[0]], message[field[1]] = message[field[1]], message[field[0]]
    else:
        for name in field if type(field) is tuple else [field]:
            message[name] = spoiled(message[name], how)
    return [message]


def sound_inputs(n, now_us):
    """All that comes in one step, but for the venue's reports."""
    euros, dollars = {"currency": "EUR"}, {"currency": "USD"}
    messages = [around(pair, tradable=True) for pair in DESK.feeds()]
    if FIRST_BAD_STEP - 1 <= n < FIRST_BAD_STEP + LONGEST_BURST:
        messages += [
            trade(f"t{n}", "sell", "8000000", "1.09995", **euros),
            trade(f"y{n}", "buy", "5000000", "147.06", "USDJPY", **dollars),
            trade(f"z{n}", "buy", "1000000", "1.1", **euros),
        ]
    if FIRST_BAD_STEP <= n < FIRST_BAD_STEP + LONGEST_BURST:
        messages += [
            amend(f"a{n}", f"t{n - 1}", "sell", "9000000", "1.1", counter_amount="9900000"),
            bust(f"b{n}", f"z{n - 1}"),
            command(f"c{n}", "adjust", amounts={"GBP": "2000000"}),
            coefficients(DESK, f"s{n}", desk=TABLE, valid_until_us=now_us + 60 * SECOND),
        ]
    return [message | {"ts_us": now_us} for message in messages]


def believable_m(message):
    """The size that a message claims to deal, in M of dollars, unless it is beyond belief."""
    if message["type"] == "command":
        amounts = message["amounts"]
    elif "amount" in message:
        amounts = {message.get("currency") or message["pair"][:3]: message["amount"]}
    else:
        return 0
    value_m = sum(abs(float(x)) * IN_DOLLARS.get(code, 0) for code, x in amounts.items()) / M
    return value_m if value_m <= 3 * max(LIMITS.values()) else 0


def play(desk, kind=None, field=None, how=None, burst=0, skip=0):
    """Corrupt a burst of one kind's messages. Returns the M ordered, and the M that they claim."""
    rig, reports, seen = Rig.open(desk), [], count()
    ordered_m = claimed_m = 0
    for n in range(STEPS):
        rig.now += STEP_US
        messages = []
        for message in sound_inputs(n, rig.now) + [x | {"ts_us": rig.now} for x in reports]:
            chosen = n >= FIRST_BAD_STEP and message["type"] == kind
            if kind == "rate":  # One feed, in each step of the burst.
                chosen = chosen and message["pair"] == DESK.feeds()[skip]
            if chosen and 0 <= next(seen) - skip * (kind != "rate") < burst:
                bad = corrupted(message, field, how)
                claimed_m += max(believable_m(message), believable_m(bad[0]))
                messages += bad
            else:
                messages.append(message)
        step = rig.send(*messages)
        reports = [report for order in step.orders for report in filled(order)]
        for order in step.orders:
            ordered_m += float(order["amount"]) / M * IN_DOLLARS[order["pair"][:3]]
            stray = float(order["limit_price"]) / rate_of(order["pair"]) - 1
            assert abs(stray) <= JUMP + 2 * BP, "an order's limit has strayed"
        for ladder in step.ladders:
            gifts = [bid / rate_of(ladder["pair"]) - 1 for bid in ladder["bid"]]
            gifts += [1 - ask / rate_of(ladder["pair"]) for ask in ladder["ask"]]
            assert max(gifts, default=0) <= JUMP, "a price has strayed"
    return ordered_m, claimed_m


@pytest.fixture(scope="module")
def sound_m():
    """What the book orders when nothing is corrupted."""
    ordered_m, _ = play(DESK)
    assert ordered_m > 50
    return ordered_m


def check(desk, sound_m, kind, field, how, burst, skip=0):
    ordered_m, claimed_m = play(desk, kind, field, how, burst, skip)
    if field in ("price", "counter_amount"):
        claimed_m = 0  # The amount that was dealt is still known.
    # Each of a deal's two legs may be hedged and hedged back, and so may a small view.
    allowed_m = 4 * claimed_m + 2 * 0.1 * sum(LIMITS.values()) * (kind == "coefficients")
    # A withdrawn pair's hedges may go through other pairs, which later deal them back.
    assert ordered_m <= 2 * sound_m + allowed_m, "too much was ordered"


@pytest.mark.parametrize("kind", FIELDS)
@settings(max_examples=40)
@given(data=st.data())
def test_a_corrupted_field_moves_prices_and_orders_only_within_the_bounds(sound_m, kind, data):
    field = data.draw(st.sampled_from(FIELDS[kind]))
    how = data.draw(st.sampled_from([*POWERS, "inverted", "swapped", "zero", "repeated"]))
    burst, skip = data.draw(st.integers(1, LONGEST_BURST)), data.draw(st.integers(0, 3))
    check(DESK, sound_m, kind, field, how, burst, skip)


@pytest.mark.parametrize(
    ("guard_off", "corruption", "broken"),
    [
        ({"rates.jump_bp": 1e6}, ("rate", ("bid", "ask"), "inverted", 1), "has strayed"),
        ({"trades.off_market_bp": 1e6}, ("trade", "price", 1, 5, 1), "too much"),
        ({"limits.position": 1e7, "limits.risk": 1e7}, ("trade", "amount", 3, 1, 1), "too much"),
        ({"limits.position": 1e7, "limits.risk": 1e7}, ("coefficients", "B", 3, 5), "too much"),
    ],
)
def test_without_its_guard_a_corruption_breaks_the_bounds(sound_m, guard_off, corruption, broken):
    check(DESK, sound_m, *corruption)
    with pytest.raises(AssertionError, match=broken):
        check(guarded(deepcopy(CHANGES) | guard_off), sound_m, *corruption)
