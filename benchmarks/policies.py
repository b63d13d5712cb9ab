"""Is the refined policy ever worse than the paper's? `python -m benchmarks.policies [DESK...]`.

With desk files of two or three currencies, it gives each policy's shortfall from the exact optimum.
Without, it sets the two against each other by Monte Carlo, on seeded random desks under stress.
"""

import argparse
import itertools
from collections import Counter
from pathlib import Path

import numpy as np

from fxladder import UserError, load_desk, simulate, solve
from fxladder.desk import parse_desk
from fxladder.lab.figures.shortfall import shortfall
from fxladder.lab.simulation.statistics import standard_error
from fxladder.model.parameters import Model

CODES = ("EUR", "GBP", "CHF", "JPY")
REQUESTS_IN_A_RUN = 100_000
ALLOWED_ERRORS, ALLOWED_SHARE_OF_FEES = 3, 0.005


def random_desk(seed):
    """Flow down to a thirtieth of the paper's, volatility up to fourfold, and uneven sides."""
    random = np.random.default_rng(seed)

    def spread(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    codes, flow, wildness = CODES[: random.integers(1, 5)], spread(0.03, 1), spread(0.7, 4)
    crosses = [a + b for a, b in itertools.combinations(codes, 2) if random.random() < 0.5]
    pairs = {}
    for name in [code + "USD" for code in codes] + crosses:
        per_day = flow * spread(0.1, 1) * np.array([900, 540, 234, 90, 36])
        keenness, lean = spread(0.3, 1.2), spread(0.5, 2) if random.random() < 0.4 else 1
        demand = {
            tier: {"per_day": per_day.tolist(), "alpha": alpha, "beta_per_bp": keenness * beta}
            | {"bid": {"per_day": (lean * per_day).tolist()}}
            for tier, alpha, beta in (("tier1", -1.9, 11), ("tier2", -0.3, 3.5))
        }
        pairs[name] = {"tick": 1e-5, "demand": demand}
        if random.random() < 0.85:
            phi = float(random.choice([1, 1, 0.5, 1.5]))
            eta_bp = spread(1e-5, 1e-4) * 1000 ** (1 - phi)  # As dear at 1,000 M a day.
            pairs[name]["hedge"] = {"psi_bp": spread(0.05, 0.8), "eta_bp": eta_bp, "phi": phi}
    loadings = {code: random.uniform(-0.3, 0.95) for code in codes}
    currencies = {
        code: {
            "volatility_bp": wildness * spread(50, 100),
            "impact_bp": spread(0.001, 0.015),
            "drift_bp": float(random.normal(0, 5) * (random.random() < 0.2)),
        }
        for code in codes
    }
    correlations = {a + b: loadings[a] * loadings[b] for a, b in itertools.combinations(codes, 2)}
    book = {"book": "random", "reference": "USD", "sizes": [1, 5, 10, 20, 50], "horizon_days": 3}
    model = {"currencies": currencies, "correlations": correlations, "pairs": pairs}
    return parse_desk(
        book | model | {"risk_aversion": spread(5, 60), "solver": {"policy": "refined"}}
    )


def against_each_other(count):
    endings, gains = Counter(), []
    for seed in range(count):
        desk = random_desk(seed)
        if reason := solve(desk).fallback:
            print(f"{seed:4} fell back: {reason}", flush=True)
            endings["fell back"] += 1
            continue
        per_day = sum(flows.lam.sum() for flows in Model.of(desk).flows.values())
        seconds = REQUESTS_IN_A_RUN / per_day * 86_400
        refined, paper = (simulate(desk, seconds, seed, policy=p) for p in ("portfolio", "paper"))
        gaps = refined.objectives - paper.objectives
        gain, error, fees = gaps.mean(), standard_error(gaps), abs(paper.fees_per_day)
        worse = gain < -ALLOWED_ERRORS * error - ALLOWED_SHARE_OF_FEES * fees
        if gain < -ALLOWED_ERRORS * error:
            print(f"{seed:4} loses {-gain:,.0f} ± {error:,.0f} of {fees:,.0f} in fees", flush=True)
        endings["WORSE" if worse else "better" if gain > ALLOWED_ERRORS * error else "level"] += 1
        gains.append((100 * gain / fees, 100 * error / fees))
    gain, error = np.median(gains, axis=0)
    print(f"{dict(endings)}; median gain {gain:.1f}% of the fees, and median error {error:.1f}%")


def against_the_optimum(paths):
    for path in paths:
        try:
            _, optimum, paper, refined = shortfall(load_desk(path))
            print(f"{path.stem:20}{optimum:10,.0f}{paper:z8.2f}%{refined:z8.2f}%", flush=True)
        except UserError as error:
            print(f"{path.stem:20}{error}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("desks", type=Path, nargs="*")
    parser.add_argument("--count", type=int, default=200, help="of random desks")
    args = parser.parse_args()
    against_the_optimum(args.desks) if args.desks else against_each_other(args.count)
