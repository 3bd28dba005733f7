"""Readers of file formats. They give rows of text or arrays, and know nothing of radio."""
