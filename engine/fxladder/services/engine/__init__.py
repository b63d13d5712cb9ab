"""The engine: it stands by until the book has no leader, and then leads it."""

from fxladder.services.engine.service import EngineService

__all__ = ["EngineService"]
