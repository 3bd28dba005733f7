"""Getting a process ready to solve."""

import fcntl
import os
from functools import cache
from pathlib import Path

from threadpoolctl import threadpool_limits

import underlay


@cache
def load_kernels() -> None:
    """Load the compiled solver, on one BLAS thread. Of many processes, one compiles it."""
    # Processes are the unit of parallelism, and BLAS's thread pools do not survive a fork.
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    from underlay import pipeline

    # Numba's cache belongs to the installation, so its directory is the thing to lock.
    lock = os.open(Path(underlay.__file__).parent, os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)
        pipeline.warm_up()
    finally:
        os.close(lock)
    threadpool_limits(1)
