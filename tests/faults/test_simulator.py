"""The engine keeps its promises through every kind of fault. For more seeds, see __main__.py."""

import pytest

from tests.faults.dice import KINDS
from tests.faults.simulator import simulate

SEEDS = 250


@pytest.fixture(scope="module")
def outcomes():
    return [simulate(seed) for seed in range(SEEDS)]


def test_no_seed_breaks_a_promise(outcomes):
    failures = [outcome.report() for outcome in outcomes if outcome.broken]
    assert not failures, "\n".join(failures)


def test_every_kind_of_fault_strikes(outcomes):
    assert {kind for outcome in outcomes for _, kind, _ in outcome.strikes} == set(KINDS)


def test_most_seeds_have_hedge_orders_at_stake(outcomes):
    assert sum(outcome.orders > 0 for outcome in outcomes) > SEEDS / 2


def test_a_seed_repeats_exactly(outcomes):
    assert [simulate(seed) for seed in range(5)] == outcomes[:5]
    assert len({outcome.digest for outcome in outcomes}) == SEEDS
