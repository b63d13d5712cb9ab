"""The archive: a file for each trading day, which outlives Kafka. See docs/operator/archive.md."""
