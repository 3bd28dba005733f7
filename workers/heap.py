"""Stopping glibc from returning freed memory to the system: the next job needs much the same.

Getting fresh pages from the system takes longer than it takes to fill them.
"""

import ctypes
import platform

# The second holds a stored request of 120,000 links. An older glibc may refuse it.
MMAP_THRESHOLDS = 32 * 2**20, 64 * 2**20
TRIM_THRESHOLD = 256 * 2**20
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # glibc's numbers for these mallopt parameters

KEEP_FREED_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(TRIM_THRESHOLD)}
"""The embedded store's environment. It needs no threshold, as the limits bound what it is sent."""


def keep_freed_memory() -> None:
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        for threshold in MMAP_THRESHOLDS:
            mallopt(M_MMAP_THRESHOLD, threshold)
        mallopt(M_TRIM_THRESHOLD, TRIM_THRESHOLD)
