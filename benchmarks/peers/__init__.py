"""The yardsticks. Each runs in a process of its own, as `python -m benchmarks.peers.NAME`."""
