"""Stopping glibc from returning freed memory to the system: the next job needs much the same.

Getting fresh pages from the system takes longer than it takes to fill them.
"""

import ctypes
import platform

MMAP_THRESHOLD, TRIM_THRESHOLD = 32 * 2**20, 128 * 2**20
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # glibc's numbers for these mallopt parameters

KEEP_FREED_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2 * TRIM_THRESHOLD)}
"""The embedded store's environment. It copies a request four times, and keeps room for that."""


def keep_freed_memory() -> None:
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_MMAP_THRESHOLD, MMAP_THRESHOLD)
        mallopt(M_TRIM_THRESHOLD, TRIM_THRESHOLD)
