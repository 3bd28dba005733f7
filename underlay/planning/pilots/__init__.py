"""Choosing which pilot each link sends."""
