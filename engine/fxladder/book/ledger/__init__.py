"""What the book holds and has made: balances, corrections, deduplication and P&L."""
