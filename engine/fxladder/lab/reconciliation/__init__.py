"""The deals that stand in the book, against those of a back office. See docs/reconcile.md."""
