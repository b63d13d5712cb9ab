"""Deriving each currency's price and each pair's market from the feeds' believed ticks."""

from fxladder.compiling import Row, Rows, compiled
from fxladder.market import reason_codes as why
from fxladder.market.circuit_breaker import CAUTIOUS, FAST, HALTED, NORMAL
from fxladder.market.feeds import EVERY_FEED, broken_from_us, is_blown_out, is_frozen, mid_of
from fxladder.market.tables import MarketTables


@compiled
def reprice(market: MarketTables) -> bool:
    """Update prices and markets from the believed ticks. True if a currency got its first price."""
    first_price = False
    for code in range(1, len(market.S)):
        _, mid, _, _ = _along(market, market.currency_routes[code])
        first_price |= mid > 0 and market.S[code] == 0
        market.S[code] = mid
    for n in range(len(market.pairs)):
        market.pairs[n].moved = first_price
    for n in range(len(market.feeds)):
        if market.feeds[n].moved:
            _mark_its_pairs(market, n)
    for n in range(len(market.pairs)):
        if market.pairs[n].moved:
            _remake_market(market, n)
    return first_price


@compiled
def _mark_its_pairs(market: MarketTables, n: int) -> None:
    feed = market.feeds[n]
    troubled = market.breakers[n].phase != NORMAL or is_blown_out(feed, market.ticks[n])
    troubled |= is_frozen(feed)
    touched = market.withdraws_pair if troubled or feed.troubled else market.feeds_pair
    for pair in range(len(market.pairs)):
        market.pairs[pair].moved |= touched[n, pair]
    feed.moved, feed.troubled = False, troubled


@compiled
def _remake_market(market: MarketTables, n: int) -> None:
    pair, route = market.pairs[n], market.pair_routes[n]
    _note_guards(market, n)
    bid, mid, ask, fresh_until_us = _along(market, route)
    if mid and market.S[pair.base] and market.S[pair.quote]:
        pair.bid, pair.mid, pair.ask, pair.fresh_until_us = bid, mid, ask, fresh_until_us
        if pair.largest_gap:
            _hold_cross_to_its_legs(market, n)


@compiled
def _note_guards(market: MarketTables, n: int) -> None:
    """Copy the guards' state from a pair's feeds to the pair."""
    pair = market.pairs[n]
    pair.jumped = pair.frozen = pair.fast = pair.cautious = pair.blown_out = False
    for feed in range(len(market.feeds)):
        if market.withdraws_pair[feed, n]:
            phase = market.breakers[feed].phase
            pair.fast |= phase in (FAST, HALTED)
            pair.cautious |= phase == CAUTIOUS
            pair.jumped |= market.feeds_pair[feed, n] and market.feeds[feed].held_count > 0
    pair.unusable_from_us = broken_from_us(market.refusals[EVERY_FEED])
    for hop in market.pair_routes[n]:
        if hop.power:
            pair.blown_out |= is_blown_out(market.feeds[hop.feed], market.ticks[hop.feed])
            pair.frozen |= is_frozen(market.feeds[hop.feed])
            its_us = broken_from_us(market.refusals[hop.feed])
            pair.unusable_from_us = min(pair.unusable_from_us, its_us)


@compiled
def _hold_cross_to_its_legs(market: MarketTables, n: int) -> None:
    """Make a cross's own rate stale while it has jumped, or its legs contradict it."""
    cross, own_tick = market.pairs[n], market.ticks[market.pair_routes[n, 0].feed]
    _, implied_mid, _, implied_until_us = _along(market, market.leg_routes[n])
    cross.gap = 0.0
    if cross.jumped:
        cross.fresh_until_us = 0
    elif implied_mid and cross.fresh_until_us and implied_until_us > own_tick.ts_us:
        gap = cross.mid / implied_mid - 1
        if abs(gap) > cross.largest_gap:
            cross.gap, cross.fresh_until_us = gap, 0


@compiled
def _along(market: MarketTables, route: Rows) -> tuple[float, float, float, int]:
    """The bid, mid, ask and expiry implied by a route; zeros if one of its feeds has no tick."""
    bid = mid = ask = 1.0
    fresh_until_us = broken_from_us(market.refusals[EVERY_FEED])
    for hop in route:
        if not hop.power:
            break
        tick = market.ticks[hop.feed]
        if not tick.bid:
            return 0.0, 0.0, 0.0, 0
        if hop.power > 0:
            bid, mid, ask = bid * tick.bid, mid * mid_of(tick), ask * tick.ask
        else:
            bid, mid, ask = bid / tick.ask, mid / mid_of(tick), ask / tick.bid
        stale_us = tick.ts_us + market.feeds[hop.feed].stale_after_us if tick.usable else 0
        fresh_until_us = min(fresh_until_us, stale_us, broken_from_us(market.refusals[hop.feed]))
    return bid, mid, ask, fresh_until_us


@compiled
def why_unfit(pair: Row, now_us: int) -> int:
    """The reason code for not quoting on a pair's market, or 0 if the market is fit."""
    if not pair.mid:
        return why.NO_RATE
    if pair.fast:
        return why.FAST_MARKET
    if pair.fresh_until_us > now_us:
        return why.WIDE_SPREAD if pair.blown_out else 0
    if pair.jumped:
        return why.RATE_JUMP
    if pair.frozen:
        return why.FROZEN_RATE
    if pair.unusable_from_us <= now_us:
        return why.UNUSABLE_RATES
    return why.CROSS_GAP if pair.gap else why.STALE_RATE


@compiled
def half_spread(pair: Row) -> float:
    """The distance from the mid to the further side, as a share of the mid."""
    return float(max(pair.ask - pair.mid, pair.mid - pair.bid) / pair.mid)


@compiled
def last_fresh_us(market: MarketTables) -> int:
    """When every market will be stale, if no rate comes."""
    last_us = 0
    for n in range(len(market.pairs)):
        last_us = max(last_us, market.pairs[n].fresh_until_us)
    return last_us
