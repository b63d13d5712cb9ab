"""The solver: it solves the desk's model, and publishes the coefficients that price it."""
