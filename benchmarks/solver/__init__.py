"""Benchmarks of `underlay.solve` without the service, in one process and on one thread."""
