"""Simulated networks, and the experiments of the paper on them."""
