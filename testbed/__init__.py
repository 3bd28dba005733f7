"""What tests and benchmarks share: seeded networks, and the service as real processes."""
