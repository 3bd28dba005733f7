"""How large an input may be."""

import sys
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class ReadLimits:
    body_bytes: int = 128 * 2**20  # before and after inflating
    nesting: int = 16
    links: int = 120_000  # also bounds the cells, and each pilot pool
    gain_entries: int = 5_000_000
    id_length: int = 128


DEFAULT_LIMITS = ReadLimits()
NO_LIMITS = ReadLimits(*[sys.maxsize] * 5)
