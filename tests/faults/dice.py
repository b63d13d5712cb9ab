"""Which faults a seed brings, and a record of those that struck."""

import asyncio
from random import Random

# Each call on the bus, and how prone it is to faults: the rarer the call, the more.
CALLS = {
    "extents": 1,
    "ensure_topics": 1,
    "open_reader": 1,
    "open_writer": 1,
    "fence": 3,
    "report_progress": 40,
    "commit": 0.7,
    "send": 0.3,
    "read": 0.04,
}
MOMENTS = ("before", "during", "after")
UNKNOWN_OUTCOMES = ("commit failed but landed", "commit failed and was lost", "commit landed late")
CHANCES = {
    "crash": 0.007,
    "pause": 0.01,
    "sigterm": 0.01,
    "slow call": 0.06,
    "unknown outcome": 0.04,
    "outage": 0.05,
    "compaction": 0.3,
    "partial read": 0.5,
    "repeated input": 0.3,
    "clock skew": 0.8,
    "clock step": 0.15,
}
KINDS = (
    *(f"crash {moment} {call}" for call in CALLS for moment in MOMENTS),
    *UNKNOWN_OUTCOMES,
    *("sigterm", "handover", "pause past the lease", "outage", "slow call", "repeated input"),
    *("partial read", "reordering", "clock skew", "racing leaders", "compaction"),
    *("clock step of a host", "clock step of the site"),
)


class Dice(Random):
    """With no chances set, nothing goes wrong."""

    def __init__(self, seed):
        super().__init__(seed)
        self.chances = {}
        self.strikes = []

    def choose_faults(self):
        """Leave some out and double others, or the common ones would always hide the rare."""
        force = self.choice((0.2, 1, 1))  # Only in a mild storm does a term grow old.
        self.chances = {fault: p * force * self.choice((0, 1, 2)) for fault, p in CHANCES.items()}

    def brings(self, fault, call=None):
        # Were the rarest call as prone to every fault, none would ever get to its end.
        proneness = CALLS.get(call, 1) if fault == "crash" else min(CALLS.get(call, 1), 3)
        return self.random() < self.chances.get(fault, 0) * proneness

    def struck(self, kind, whom=""):
        self.strikes.append((asyncio.get_running_loop().time(), kind, whom))
