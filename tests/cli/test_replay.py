"""`replay` of a file of messages."""

import json

import pytest

from rig.books import EPOCH_US
from tests.services.harness import REFERENCE, SECOND


@pytest.mark.parametrize("price", [0, -1, None])
def test_an_untradable_rate_withdraws_its_pair_whatever_its_prices(fxladder, tmp_path, price):
    good = {"type": "rate", "pair": "EURUSD", "bid": 1.25, "ask": 1.25002}
    rates = [good, good | {"bid": price, "ask": price, "tradable": False}, good]
    file, out = tmp_path / "rates.jsonl", tmp_path / "out.jsonl"
    lines = (json.dumps(rate | {"ts_us": EPOCH_US + n * SECOND}) for n, rate in enumerate(rates))
    file.write_text("\n".join(lines))

    result = fxladder("replay", REFERENCE / "g2.toml", file, "--out", out, "--json").json()
    assert (result["skipped"], result["rejected"]) == (0, 0)
    ladders = [m for m in map(json.loads, out.read_text().splitlines()) if m.get("tier") == "tier1"]
    assert [(x["ts_us"] - EPOCH_US, bool(x["bid"]), x.get("reason")) for x in ladders] == [
        (0, True, None),
        (SECOND, False, "stale_rate"),
        (2 * SECOND, True, None),
    ]
