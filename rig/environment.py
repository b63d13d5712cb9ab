"""Keeps tests and benchmarks, and all that they start, away from the user's own cluster."""

import os

_FOR_TESTS = ("FXLADDER_TEST_", "FXLADDER_REQUIRE_", "FXLADDER_SOAK_", "FXLADDER_MARKET_DATA")


def forget_user_settings():
    for name in list(os.environ):
        if name.startswith("FXLADDER_") and not name.startswith(_FOR_TESTS):
            del os.environ[name]
