"""Decisions around a solve: which links to serve, on which pilots, and rounding the powers."""
