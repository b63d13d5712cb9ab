"""The deals that stand in the book, against a back office's. See docs/trader/reconcile.md."""
