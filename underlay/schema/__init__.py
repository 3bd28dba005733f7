"""Requests, changes and results as users write and read them."""
