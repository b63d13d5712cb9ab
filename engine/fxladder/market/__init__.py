"""The market: its feeds, the guards on them, and the prices and crosses that follow."""
