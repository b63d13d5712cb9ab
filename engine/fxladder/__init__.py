"""An FX market-making engine."""

__version__ = "0.1.0"
