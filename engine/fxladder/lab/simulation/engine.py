"""The real book against the simulated market, scored as the Monte Carlo is.

A real book is slow, so the fees carry two terms that average to zero and cancel most of the luck:
what the ladders on offer were expected to gain, in wealth and in θ, less what the deals did gain;
and the change in θ over the batch. A poor θ would cost precision, but bring no bias.
"""

import heapq
from dataclasses import replace
from itertools import count, islice

import numpy as np
from msgspec import structs
from scipy.special import expit

from fxladder.book import Output
from fxladder.desk import Desk, legs, micros
from fxladder.desk.schema import Schedule
from fxladder.errors import UserError
from fxladder.lab.replay.world import World
from fxladder.lab.simulation.market import flows_of, relaxation_rates
from fxladder.lab.simulation.paths import MIN_SECONDS, Progress
from fxladder.lab.simulation.statistics import Simulation, Totals, summarise, tiers_of
from fxladder.messages import Trade
from fxladder.model.covariance import SECONDS_PER_DAY
from fxladder.model.parameters import MILLION, Floats, Model
from fxladder.model.policy import Policy
from fxladder.model.riccati import solve
from fxladder.runtime.clock import SIMULATED_EPOCH_US
from fxladder.simulator.feed import RandomFeed

MAX_SECONDS = 1e7
BATCHES = 20
# Shorter batches are not independent, and their spread would understate the error.
RELAXATIONS_IN_A_BATCH, DEALS_IN_A_BATCH = 4, 100
SAMPLE_US = 2_061_803  # Out of step with any round interval between ticks.


def simulate_engine(
    desk: Desk, seconds: float, seed: int, progress: Progress = lambda _: None
) -> Simulation:
    if not MIN_SECONDS <= seconds <= MAX_SECONDS:
        raise UserError(
            f"a run of the engine takes from {MIN_SECONDS:,.0f} to {MAX_SECONDS:,.0f} seconds, "
            f"not {seconds:g}"
        )
    desk = structs.replace(desk, schedule=Schedule())  # The model's market never closes.
    start_us, feed_count = SIMULATED_EPOCH_US, len(desk.feeds())
    feed = RandomFeed(desk, np.random.default_rng([seed, 1]))
    world = World(
        desk, start_us, seed, clients=True, ladders=False, impact=feed.absorb, foresee=feed.foresee
    )
    score, rates = _Score(desk, world), feed.rates(start_us)
    per_batch = round(micros(seconds) / SAMPLE_US / BATCHES)
    ticks = ((at_us, False) for at_us in count(start_us, desk.simulation.tick_ms * 1000))
    samples = ((at_us, True) for at_us in count(start_us + SAMPLE_US, SAMPLE_US))
    inventories: list[Floats] = []
    for at_us, is_sample in heapq.merge(ticks, samples):
        for _, output in world.run_until(at_us):
            score.note_deals(output)
        if not is_sample:
            world.step(at_us, list(islice(rates, feed_count)))
            continue
        inventories.append(score.sample(at_us))
        if len(inventories) % per_batch == 0:
            score.end_batch()
            progress(score.batch / BATCHES)
            if score.batch == BATCHES:
                break
    step_s, paths = SAMPLE_US / 1e6, np.array([inventories])
    seconds, model = len(inventories) * step_s, Model.of(desk)
    slowest_per_day = relaxation_rates(flows_of(desk, model), solve(desk).A).min(initial=np.inf)
    relaxations = slowest_per_day * seconds / SECONDS_PER_DAY / BATCHES
    deals = world.book.state.counts.get("trades", 0) / BATCHES
    settled = bool(relaxations >= RELAXATIONS_IN_A_BATCH and deals >= DEALS_IN_A_BATCH)
    as_dealt = summarise(desk, seconds, score.totals._replace(fees=score.fees_dealt), paths, step_s)
    result = summarise(desk, seconds, score.totals, paths, step_s, settled)
    return replace(result, profit_deviation=as_dealt.profit_deviation)


class _Score:
    def __init__(self, desk: Desk, world: World) -> None:
        self.totals, self.batch = Totals.zeros(desk, BATCHES), 0
        self.fees_dealt = np.zeros_like(self.totals.fees)  # As dealt, without the zero-mean terms.
        self._book = world.book
        self._model = Model.of(desk)
        policy = Policy.of(self._model, solve(desk))
        self._A, self._B = policy.A, policy.B
        self._pairs, self._tiers = list(desk.pairs), tiers_of(desk)
        self._opening_theta = 0.0
        flows = self._model.flows
        self._ladders = [(pair, tier) for pair, f in flows.items() for tier in range(len(f.tiers))]
        self._pair_of_row = np.array([self._pairs.index(pair) for pair, _ in self._ladders])
        places = self._model.table.places
        self._place_of_row = np.repeat(np.arange(len(places)), places[:, 1] - places[:, 0])
        self._lam = np.zeros_like(self._model.table.alpha)
        for row, (pair, tier) in enumerate(self._ladders):
            self._lam[row, :, : len(flows[pair].sizes)] = flows[pair].lam[tier]

    def note_deals(self, output: Output) -> None:
        """Add a step's deals to the totals, walking back from the inventory after it."""
        if not output.postings:
            return
        totals, batch, codes = self.totals, self.batch, self._model.currencies
        after, S = self._book.inventory(), self._book.rates.S
        totals.peak[batch] = max(totals.peak[batch, 0], np.abs(after[1:]).max())
        for deal, posting in zip(output.deals[::-1], output.postings[::-1], strict=True):
            terms = posting.terms
            (base, quote), move = map(codes.index, legs(terms.pair)), np.zeros(len(S))
            move[base], move[quote] = terms.base_amount, terms.quote_amount
            move *= S / MILLION
            pair, before = self._pairs.index(terms.pair), after - move
            if isinstance(deal, Trade):
                tier = self._tiers.index(deal.tier or "")
                totals.client_volume[batch, pair, tier] += abs(move[base])
                self.fees_dealt[batch, pair] += move.sum()
                totals.fees[batch, pair] -= self._theta(after) - self._theta(before)
            else:
                totals.hedged_volume[batch, pair] += abs(move[base])
                totals.hedge_cost[batch, pair] -= move.sum()
                totals.impact_cost[batch] -= self._model.k * move * (before + after) / 2
            after = before

    def sample(self, now_us: int) -> Floats:
        """Add what the book earns and risks from one sample to the next, and return Y."""
        model, Y, days = self._model, self._book.inventory(), SAMPLE_US / 1e6 / SECONDS_PER_DAY
        self.totals.variance[self.batch] += Y @ model.Sigma @ Y * days
        self.totals.drift[self.batch] += model.mu * Y * days
        gains = self._expected_gains(Y, now_us) * days
        self.totals.fees[self.batch] += np.bincount(self._pair_of_row, gains, len(self._pairs))
        return Y

    def end_batch(self) -> None:
        theta = self._theta(self._book.inventory())
        self.totals.fees[self.batch] += (theta - self._opening_theta) / len(self._pairs)
        self._opening_theta, self.batch = theta, self.batch + 1

    def _expected_gains(self, Y: Floats, now_us: int) -> Floats:
        """Σ λ f(δ) (zδ + θ(Y + ze) − θ(Y)) a day, for each ladder as it stands."""
        table, A, rates = self._model.table, self._A, self._book.rates
        prices, mids = np.full_like(self._lam, np.nan), []
        for row, (pair, tier) in enumerate(self._ladders):
            ladder = self._book.ladder(pair, self._model.flows[pair].tiers[tier])
            if ladder.valid_until_us > now_us:
                prices[row, 0, : len(ladder.bid)] = ladder.bid
                prices[row, 1, : len(ladder.ask)] = ladder.ask
            mids.append(rates.markets[pair].mid)
        outward, g = np.array([-1, 1])[:, None], -(2 * A @ Y + self._B)
        delta = outward * (prices / np.array(mids)[:, None, None] - 1)
        _, _, i, j, unit = table.places[self._place_of_row].T[:, :, None, None]
        z = table.sizes[self._place_of_row, None] * rates.S[unit]
        cost = z * (A[i, i] + A[j, j] - 2 * A[i, j]) + outward * (g[i] - g[j])
        gains = (
            self._lam * expit(-table.alpha - table.beta * delta) * z * (delta - table.zeta - cost)
        )
        return np.asarray(np.nansum(gains, axis=(1, 2)))

    def _theta(self, Y: Floats) -> float:
        return float(-Y @ self._A @ Y - Y @ self._B)
