"""One read-only web page, fed from a book's topics. See docs/trader/dashboard.md."""

from fxladder.dashboard.service import Dashboard

__all__ = ["Dashboard"]
