"""Real ticks and FIX logs. They are not ours to publish, so tests skip without them."""

import os
from pathlib import Path

_BESIDE_THE_CHECKOUT = Path(__file__).resolve().parents[2] / "shared" / "market-data"
DATA = Path(os.environ.get("FXLADDER_MARKET_DATA", _BESIDE_THE_CHECKOUT))
