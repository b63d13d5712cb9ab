"""Comparing the book's deals with a back office's. See docs/trader/reconcile.md."""
