"""Bytes in and out: request bodies, and the forms in which the service stores them."""
