"""The outside world, for demos and tests: rates, clients and a hedge venue."""
