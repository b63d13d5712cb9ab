"""Where 2A − diag(k) is not positive definite, the paper's policy buys without end; ours not."""

import numpy as np
import pytest
from msgspec.structs import replace

from fxladder.desk import load_desk
from fxladder.market.rates import Rates
from fxladder.model.parameters import MILLION, Model
from fxladder.model.riccati import solve
from fxladder.services.solver.coefficient_sets import coefficients
from fxladder.simulator.clients import Clients
from fxladder.simulator.feed import RandomFeed
from fxladder.simulator.venue import SimulatedVenue
from rig.books import EPOCH_US, new_book, record
from tests.services.harness import DAY, SECOND, with_settings
from tests.strategies import UNLIMITED

BOUND_M = 250
TICK_S = 20
SEED = 2  # Without the safeguard all three run away on this day; the quiet night does not on all.
G5 = with_settings(
    load_desk(),
    simulation={"tick_ms": TICK_S * 1000},
    ladders={"lifetime_s": 600},
    limits=UNLIMITED["limits"],
)
QUIET = {code: replace(c, volatility_bp=c.volatility_bp / 4) for code, c in G5.currencies.items()}
PEG = {"EURCHF": 0.99, "GBPCHF": 0.6, "CHFJPY": 0.3}
CASES = {
    "quiet night": replace(G5, currencies=QUIET),
    "gamma of one": replace(G5, risk_aversion=1.0),
    "pegged franc": replace(G5, correlations=G5.correlations | PEG),
}


def day(desk):
    """Yield each step's time, largest inventory and count of trades. Deals land at once."""
    feed_random, client_random, venue_random = np.random.default_rng(SEED).spawn(3)
    book, rates, feed = new_book(desk), Rates(desk), RandomFeed(desk, feed_random)
    clients = Clients(desk, rates, client_random, "day")
    venue = SimulatedVenue(desk, rates, venue_random, feed.absorb)
    ticks, requests = feed.rates(EPOCH_US), clients.requests(EPOCH_US)
    tick_us, request, feeds = EPOCH_US, next(requests), desk.feeds()
    balances = book.state.balances
    inbox = [record(desk, "control", coefficients(desk, solve(desk), EPOCH_US))]
    now_us = wake_us = EPOCH_US
    while now_us < EPOCH_US + DAY:
        now_us = max(now_us, min(tick_us, request.ts_us, wake_us))
        if now_us >= tick_us:
            for rate in [next(ticks) for _ in feeds]:
                rates.take(rate, now_us)
                inbox.append(record(desk, "market-rates", rate))
            rates.reprice()
            tick_us += TICK_S * SECOND
        if now_us >= request.ts_us:
            if trade := clients.deal(request, now_us):
                inbox.append(record(desk, "client-trades", trade))
            request = next(requests)
        while inbox or now_us >= wake_us:
            output = book.step(now_us, inbox)
            assert not output.dead_letters
            for ladder in output.ladders:
                clients.see(ladder)
            reports = [r for order in output.orders for r in venue.execute(order, now_us)]
            inbox, wake_us = [record(desk, "hedge-reports", r) for r in reports], book.wake_us
            values = (abs(float(balances[c])) * rates.prices[c] for c in desk.currencies)
            yield now_us, max(values) / MILLION, clients.trade_count


@pytest.mark.parametrize("desk", CASES.values(), ids=CASES)
def test_inventory_stays_bounded_for_a_day_with_no_limit_in_force(desk):
    model = Model.of(desk)
    assert np.linalg.eigvalsh((2 * solve(desk).A - np.diag(model.k))[1:, 1:])[0] < 0
    peak_m = trades = 0
    for now_us, inventory_m, trades in day(desk):
        peak_m = max(peak_m, inventory_m)
        assert peak_m < BOUND_M, f"after {(now_us - EPOCH_US) / SECOND:.0f} s and {trades} trades"
    assert trades > 5000  # A book that does not quote would stay bounded too.
    print(f"peak {peak_m:.0f} M")
