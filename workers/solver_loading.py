"""Getting a process ready to solve: one thread, a steady heap, and the compiled kernels."""

import fcntl
import os
from functools import cache
from pathlib import Path

from threadpoolctl import threadpool_limits

import underlay
from workers.heap import keep_freed_memory


def use_one_thread() -> None:
    """Call before NumPy is imported. Processes are our parallelism, and threads do not fork."""
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"


@cache
def load_kernels() -> None:
    """Load the compiled solver, on one BLAS thread. Of many processes, one compiles it."""
    use_one_thread()
    keep_freed_memory()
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
