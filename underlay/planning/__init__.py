"""Decisions around a solve: pilots, admission, rounding and network changes."""
