"""The yardsticks. Each runs as `python -m benchmarks.peers.NAME DESK BOOTSTRAP`."""
