"""One read-only web page, fed from a book's topics. See docs/trader/dashboard.md."""

from fxladder.operations.dashboard.service import Dashboard

__all__ = ["Dashboard"]
