"""What the book believes of the market: rates, routes, their guards, and trading hours."""
