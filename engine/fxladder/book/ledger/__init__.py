"""The book's accounts: balances, corrections, deduplication and P&L."""
