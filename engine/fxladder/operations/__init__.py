"""What a desk's people use on a running book: status, commands, reconciliation, the dashboard."""
