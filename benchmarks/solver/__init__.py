"""Benchmarks of the library, in one process and on one thread."""
