"""The outside world, for demos and tests: rates, clients and a hedge venue."""

from fxladder.simulator.service import SimulatedMarket

__all__ = ["SimulatedMarket"]
