"""The outside world, for demos and tests: rates, clients and a hedge venue."""

from fxladder.services.market.service import SimulatedMarket

__all__ = ["SimulatedMarket"]
