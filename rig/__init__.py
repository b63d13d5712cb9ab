"""What tests and benchmarks share. It imports from neither."""
