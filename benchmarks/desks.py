"""The paper's desk, widened to any number of currencies."""

from itertools import combinations, product

from fxladder.desk import parse_desk

TIERS = 5


def wide_desk(currency_count):
    """Every pair is quoted to five tiers in five sizes, and may be hedged."""
    codes = ["".join(letters) for letters in product("ABCD", repeat=3)][: currency_count - 1]

    def pair(n, share):
        per_day = [round(lam * share / (1 + n / 10), 1) for lam in (360, 216, 94, 36, 14)]
        tiers = {
            f"tier{t + 1}": {"per_day": per_day, "alpha": (t - 4) / 2, "beta_per_bp": 11 - 2 * t}
            for t in range(TIERS)
        }
        return {"tick": 1e-5, "hedge": {"psi_bp": 0.1 / share, "eta_bp": 1e-5}, "demand": tiers}

    direct = {code + "USD": pair(n, 1) for n, code in enumerate(codes)}
    crosses = {a + b: pair(codes.index(b), 0.1) for a, b in combinations(codes, 2)}
    currencies = {
        code: {"volatility_bp": 60 + 2 * n, "impact_bp": 0.005} for n, code in enumerate(codes)
    }
    return parse_desk(
        {
            "book": "wide",
            "reference": "USD",
            "risk_aversion": 20,
            "horizon_days": 0.05,
            "sizes": [1, 5, 10, 20, 50],
            "currencies": currencies,
            "correlations": dict.fromkeys(crosses, 0.4),
            "pairs": direct | crosses,
            "simulation": {"start": {name: 1 + n / 50 for n, name in enumerate(direct)}},
        }
    )
