"""Stopping glibc from returning freed memory to the system: the next job needs much the same.

Getting fresh pages from the system takes longer than it takes to fill them.
"""

import ctypes
import platform

MMAP_THRESHOLD, TRIM_THRESHOLD = 32 * 2**20, 128 * 2**20
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # glibc's numbers for these mallopt parameters

KEEP_FREED_MEMORY = {
    "MALLOC_MMAP_THRESHOLD_": str(MMAP_THRESHOLD),
    "MALLOC_TRIM_THRESHOLD_": str(TRIM_THRESHOLD),
}
"""The same for another program, as its environment."""


def keep_freed_memory() -> None:
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_MMAP_THRESHOLD, MMAP_THRESHOLD)
        mallopt(M_TRIM_THRESHOLD, TRIM_THRESHOLD)
