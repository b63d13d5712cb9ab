"""What every service stands on: leadership, the clock, logs and HTTP."""
