import datetime
import math

import pytest

from fxladder import DeskError
from fxladder.desk import parse_desk
from tests.model.helpers import table_of

TIER = "pairs.EURUSD.demand.tier1"
NOK = {"currencies.NOK.volatility_bp": 70}


def complaint(changes):
    """What is said of `g5` with these dotted keys set, or removed where the value is None."""
    desk = table_of("g5")
    for path, value in changes.items():
        *parents, key = path.split(".")
        table = desk
        for parent in parents:
            table = table.setdefault(parent, {})
        if value is None:
            del table[key]
        else:
            table[key] = value
    with pytest.raises(DeskError) as caught:
        parse_desk(desk)
    return str(caught.value)


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("risk_aversoin", 1, "unknown key; did you mean risk_aversion?"),
        ("pairs.EURUSD.hedge.psi", 1, "unknown key; did you mean psi_bp?"),
        ("ladders.xyz", 1, "unknown key; the keys here are lifetime_s"),
        ("topics.quote", "prices", "unknown key; did you mean quotes?"),
        ("pairs.EURUSD.book", "b", "it belongs at the top level, before the first [table]"),
        ("book", None, "this key is missing"),
        ("settlement.NOK", {}, "NOK is neither USD nor one of the desk's currencies"),
        ("settlement.EUR.open", [datetime.date(2026, 12, 26)], "2026-12-26 is at a weekend"),
        (f"{TIER}.alpha", None, "this key is missing"),
        ("risk_aversion", "20", "expected a number above 0 and up to 1e+06, not the text '20'"),
        ("risk_aversion", True, "not true"),
        ("risk_aversion", math.nan, "expected a number above 0 and up to 1e+06, not nan"),
        ("horizon_days", math.inf, "expected a number above 0 and up to 366, not inf"),
        (f"{TIER}.alpha", -math.inf, "from -50 to 50, or a list of them, not -inf"),
        ("correlations.EURGBP", 60, "expected a number from -1 to 1, not 60"),
        ("engine.commit_ms", 12.5, "expected a whole number from 10 to 10000, not 12.5"),
        ("pairs.EURUSD.own_rate", "yes", "expected true or false, not the text 'yes'"),
        ("pairs.EURUSD.hedge", True, "expected a table, not true"),
        ("pairs.EUR/USD", {"tick": 1e-5}, "expected six capital letters, as in EURUSD"),
        ("reference", "usd", "expected three capital letters, as in EUR"),
        ("sizes_in", "quote", "expected 'base' or 'reference'"),
        ("solver.closing_time", datetime.time(17), 'as "17:00", not 17:00:00 without quotes'),
        ("solver.timezone", 1, "expected text in quotes, not 1"),
        ("currencies", {}, "expected a table of 1 to 64 entries, not a table of 0"),
        ("sizes", [], "expected a list of 1 to 32 numbers, not a list of 0"),
        ("sizes", [1, 5, 5, 20, 50], "each size must be larger than the one before"),
        ("pairs.EURUSD.sizes", [2, 1], "each size must be larger than the one before"),
        (f"{TIER}.per_day", [9, 5], "each size (5) or a single number, not a list of 2"),
        (f"{TIER}.bid.alpha", [0], "each size (5) or a single number, not a list of 1"),
        ("currencies.USD", {"volatility_bp": 0}, "the reference currency has no volatility"),
        ("pairs.EURNOK", {"tick": 1e-4}, "NOK is not under [currencies]"),
        ("pairs.EUREUR", {"tick": 1e-4}, "a pair needs two different currencies"),
        ("currencies.NOK", {"volatility_bp": 70}, "it has no rate; add its pair with USD"),
        ("currencies.EUR.source", "GBPUSD", "GBPUSD does not pair EUR with another"),
        ("currencies.EUR.source", "EUREUR", "EUREUR does not pair EUR with another"),
        ("currencies.EUR.source", "USDEUR", "write it as EURUSD, as it is under [pairs]"),
        ("correlations.EURUSD", 0.3, "so USD has none of its own"),
        ("simulation.start.EURNOK", 11, "NOK is not under [currencies]"),
        ("topics.quotes", "g5.events", "g5.events is also the name of another topic"),
        ("topics.quotes", "..", "Kafka does not allow '..' as a name"),
        ("engine.lease_ms", 300, "at least 400, four times engine.commit_ms"),
    ],
)
def test_a_bad_key_is_named_with_its_cause(key, value, cause):
    sentence = complaint({key: value})
    assert sentence.startswith(f"{key}: ")
    assert cause in sentence
    assert "\n" not in sentence


@pytest.mark.parametrize(
    ("changes", "start"),
    [
        ({"sizes": [1, math.nan]}, "sizes, value 2: expected a number from 1e-06 to 1e+07"),
        ({f"{TIER}.per_day": [5, 4, -3, 2, 1]}, f"{TIER}.per_day, value 3: expected a number"),
        ({"pairs.EURUSD.sizes": [1, "5"]}, "pairs.EURUSD.sizes, value 2: expected a number"),
        ({"rates.a\nb": 1}, r"rates.'a\nb': unknown key"),
        ({"pairs.USDEUR.tick": 1e-5}, "pairs.EURUSD: it is also there as USDEUR; keep one"),
        ({"correlations.GBPEUR": 0.6}, "correlations.EURGBP: it is also there as GBPEUR"),
        (
            {f"{TIER}.alpha": None, f"{TIER}.bid.alpha": 0},
            f"{TIER}.alpha: this key is missing for the ask",
        ),
        (
            {"correlations": {"EURGBP": 0.9, "EURCHF": 0.9, "GBPCHF": -0.9}},
            "correlations: no market could have these (the matrix is not positive semi-definite); "
            "look first at those between EUR, GBP, CHF",
        ),
        (
            {"currencies.EUR.source": "EURGBP", "currencies.GBP.source": "EURGBP"},
            "currencies.EUR.source: it has no rate, because the sources from EURGBP on go round",
        ),
        (NOK | {"pairs.USDNOK.tick": 1e-4}, "currencies.NOK: it has no client flow"),
        (
            NOK
            | {"pairs.USDNOK.tick": 1e-4}
            | {"pairs.USDNOK.demand.all": {"per_day": [0] * 5, "alpha": 0, "beta_per_bp": 1}},
            "currencies.NOK: it has no client flow",
        ),
        ({"sizes_in": "base", "simulation": None}, "simulation.start: EUR has no rate here"),
        (
            {"solver.closing_time": "17:00", "solver.timezone": "London"},
            "solver.timezone: 'London' is not a zone such as 'Europe/London'",
        ),
        (
            {"solver.closing_time": "17:00"},
            "currencies.EUR.terminal_penalty_bp: solver.closing_time needs one on every currency",
        ),
    ],
)
def test_a_fault_in_a_list_or_between_keys_says_where_to_look(changes, start):
    assert complaint(changes).startswith(start)
