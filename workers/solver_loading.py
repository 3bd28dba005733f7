"""Getting a process ready to solve: one thread, a steady heap, and the compiled kernels."""

import ctypes
import fcntl
import os
import platform
from functools import cache
from pathlib import Path

from threadpoolctl import threadpool_limits

import underlay

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # glibc's numbers for these mallopt parameters


def use_one_thread() -> None:
    """Call before NumPy is imported. Processes are our parallelism, and threads do not fork."""
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"


def _keep_freed_memory() -> None:
    """Stop glibc from returning freed arrays to the system: the next job needs much the same ones.

    Getting fresh pages from the system takes longer than the solver needs to fill them.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(M_TRIM_THRESHOLD, 128 * 2**20)


@cache
def load_kernels() -> None:
    """Load the compiled solver, on one BLAS thread. Of many processes, one compiles it."""
    use_one_thread()
    _keep_freed_memory()
    from underlay import pipeline

    # Numba's cache belongs to the installation, so its directory is the thing to lock.
    lock = os.open(Path(underlay.__file__).parent, os.O_RDONLY)
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:  # The first fills the cache, and then the rest read it together.
            fcntl.flock(lock, fcntl.LOCK_SH)
        pipeline.warm_up()
    finally:
        os.close(lock)
    threadpool_limits(1)
