"""The tables that the market's compiled rules work on."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from fxladder.compiling import Rows, columns
from fxladder.desk import Desk, legs, micros
from fxladder.model.parameters import BP, Floats

MOST_INCOMING = 1024
OUTCOMES = ("rates", "rates_held", "rates_out_of_order", "rates_unused")
TICKS_TO_FOLLOW_A_JUMP = 3
ORDINARY_FEED_BP = 20  # Of daily volatility. A pair with less is managed or pegged.
SLOTS_IN_A_MINUTE = 4  # Three of 20 s and the current one cover the last 60 to 80 s.

Route = list[tuple[str, int]]

TICK = columns(
    feed=int,
    arrived_us=int,
    bid=float,  # 0 until the feed's first tick.
    ask=float,
    ts_us=int,
    usable=bool,  # False while the feed's latest rate is not one to deal on.
    kept_mid=float,  # If not 0, the mid to use, because the spread is too wide to give one.
)
FEED = columns(
    own_pair=int,  # The index of the pair of the same name, or -1 if the desk has none.
    stale_after_us=int,
    frozen_after_us=int,
    unchanged_us=int,  # How long the feed has repeated one price.
    opening_rate=float,  # The rate that the first tick is checked against, or 0.
    crossed_tolerance=float,
    jump=float,
    jump_lasts_us=int,
    closed=bool,  # By the schedule.
    usual_spread=float,  # As a share of the mid; NaN until the second tick.
    held_count=int,  # How many ticks of a jump wait to be confirmed.
    away_since_us=int,  # When that jump began.
    level_since_us=int,  # Since when the held ticks have agreed with each other.
    ticks_at_level=int,
    implausible=bool,  # The jump has lasted, but is too large to follow without a `resume`.
    troubled=bool,  # The feed is frozen, its spread has blown out, or its breaker has tripped.
    moved=bool,  # Since the pairs were last repriced.
)
BREAKER = columns(
    fast_move=float,  # Infinite for a cross, which is checked against its legs instead.
    phase=int,
    began_at=float,  # The mid at which a fast market began, or 0.
    cautious_until_us=int,
    slots=int,  # How many of its ranges are in use.
)
RANGE = columns(slot=int, low=float, high=float)
REFUSALS = columns(since_us=int, count=int)
PAIR = columns(
    bid=float,
    mid=float,  # 0 until it has a market.
    ask=float,
    fresh_until_us=int,
    base=int,
    quote=int,
    largest_gap=float,  # How far a cross with its own feed may be from its legs; 0 for other pairs.
    gap=float,  # The cross's gap from its legs if that is too large, or else 0.
    unusable_from_us=int,
    jumped=bool,
    frozen=bool,
    blown_out=bool,
    fast=bool,
    cautious=bool,
    moved=bool,  # In this step.
)
HOP = columns(feed=int, power=int)  # A route ends at the first hop whose power is 0.


class MarketTables(NamedTuple):
    """The market's tables. Feeds are in the order of `Desk.feeds`; the rest in the desk's."""

    incoming: Rows  # The step's ticks, in order of arrival.
    outcomes: Rows  # The count of ticks for each of `OUTCOMES`.
    ticks: Rows  # By feed: the believed tick.
    feeds: Rows
    held: Rows  # By feed: the last few ticks of a jump.
    breakers: Rows
    ranges: Rows  # By feed: its lowest and highest mid in each recent slot of time.
    refusals: Rows  # By feed: its run of unusable ticks. The last is for those that name no feed.
    S: Floats  # By currency: its price in the reference, or 0 if it has had none.
    pairs: Rows
    currency_routes: Rows
    pair_routes: Rows
    leg_routes: Rows  # By pair: the route through its legs, ignoring any feed of its own.
    feeds_pair: Rows  # By feed and pair: whether the feed prices or checks the pair.
    withdraws_pair: Rows  # By feed and pair: whether the feed's breaker withdraws the pair.


def market_tables(desk: Desk) -> MarketTables:
    """The tables of a market that has had no rate yet."""
    feeds, count = desk.feeds(), len(desk.feeds())
    via_legs = {pair: through_legs(desk, pair) for pair in desk.pairs}
    routes = {pair: route_of(desk, pair) for pair in desk.pairs}
    pairs = np.zeros(len(desk.pairs), PAIR)
    feeds_pair = np.zeros((count, len(pairs)), bool)
    withdraws_pair = feeds_pair.copy()
    index = {name: n for names in (feeds, desk.codes) for n, name in enumerate(names)}
    source = {code: index[desk.route(code)[0][0]] for code in desk.currencies}
    for n, name in enumerate(desk.pairs):
        pairs[n]["base"], pairs[n]["quote"] = (index[code] for code in legs(name))
        pairs[n]["largest_gap"] = (
            desk.carry_bp_of(name) * BP if routes[name] != via_legs[name] else 0
        )
        feeds_pair[[index[feed] for feed, _ in routes[name] + via_legs[name]], n] = True
        withdraws_pair[[source[code] for code in legs(name) if code in source], n] = True
    return MarketTables(
        incoming=np.zeros(MOST_INCOMING, TICK),
        outcomes=np.zeros(len(OUTCOMES), np.int64),
        ticks=np.zeros(count, TICK),
        feeds=_feeds(desk),
        held=np.zeros((count, TICKS_TO_FOLLOW_A_JUMP), TICK),
        breakers=_breakers(desk),
        ranges=np.zeros((count, SLOTS_IN_A_MINUTE), RANGE),
        refusals=np.zeros(count + 1, REFUSALS),
        S=np.array([float(code == desk.reference) for code in desk.codes]),
        pairs=pairs,
        currency_routes=_hops([desk.route(code) for code in desk.codes], index),
        pair_routes=_hops(list(routes.values()), index),
        leg_routes=_hops(list(via_legs.values()), index),
        feeds_pair=feeds_pair,
        withdraws_pair=withdraws_pair | feeds_pair,
    )


def route_of(desk: Desk, pair: str) -> Route:
    """The feeds whose rates, each raised to its power, multiply to a pair's rate."""
    return [(pair, 1)] if desk.pairs[pair].own_rate else through_legs(desk, pair)


def through_legs(desk: Desk, pair: str) -> Route:
    """The route of a pair through its legs. Shared sources cancel: NOKSEK needs no EURUSD."""
    base, quote = legs(pair)
    powers = Counter(dict(desk.route(base)))
    powers.subtract(dict(desk.route(quote)))
    return [(feed, power) for feed, power in powers.items() if power]


def _feeds(desk: Desk) -> Rows:
    feeds = np.zeros(len(desk.feeds()), FEED)
    for feed, name in zip(feeds, desk.feeds(), strict=True):
        own = desk.pairs.get(name)
        feed["own_pair"] = list(desk.pairs).index(name) if own else -1
        feed["stale_after_us"] = micros((own and own.stale_after_s) or desk.rates.stale_after_s)
        # A calm pair needs longer to move as far as an ordinary one.
        calm = ORDINARY_FEED_BP / min(max(desk.volatility_bp_of(name), 1), ORDINARY_FEED_BP)
        frozen_s = (own and own.frozen_after_s) or desk.rates.frozen_after_s * calm**2
        feed["frozen_after_us"] = micros(frozen_s)
        feed["jump"] = desk.jump_bp_of(name) * BP
    feeds["crossed_tolerance"] = desk.rates.crossed_tolerance_bp * BP
    feeds["jump_lasts_us"] = micros(desk.rates.jump_lasts_s)
    feeds["usual_spread"], feeds["moved"] = math.nan, True
    return feeds


def _breakers(desk: Desk) -> Rows:
    breakers = np.zeros(len(desk.feeds()), BREAKER)
    for breaker, name in zip(breakers, desk.feeds(), strict=True):
        priced = [c for code, c in desk.currencies.items() if desk.source_of(code) == name]
        volatility_bp = max([desk.volatility_bp_of(name), *(c.volatility_bp for c in priced)])
        # A move that is allowed between two ticks must not count as fast over a minute.
        fast_bp = max(desk.rates.fast_market_volatilities * volatility_bp, desk.jump_bp_of(name))
        breaker["fast_move"] = fast_bp * BP if priced else math.inf
    return breakers


def _hops(routes: list[Route], index: dict[str, int]) -> Rows:
    hops = np.zeros((len(routes), max(map(len, routes))), HOP)
    for row, route in zip(hops, routes, strict=True):
        row[: len(route)] = [(index[feed], power) for feed, power in route]
    return hops
