"""Getting a process ready to solve: one thread, a steady heap, and the compiled kernels."""

import os
from functools import cache

from threadpoolctl import threadpool_limits

from workers.heap import keep_freed_memory


def use_one_thread() -> None:
    """Call before NumPy is imported. Processes are our parallelism, and threads do not fork."""
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"


@cache
def load_kernels() -> None:
    """Load the compiled solver, on one BLAS thread.

    If it is not compiled yet, have that done meanwhile. Each process then loads a kernel at its
    first call after the kernel has reached the cache.
    """
    use_one_thread()
    keep_freed_memory()
    from underlay import pipeline
    from underlay.model.kernels.compilation import background, uncompiled

    background.ATTACHED.set()  # Nothing may outlive `underlay serve`.
    if background.compile_meanwhile():
        uncompiled.announce()
    else:
        pipeline.warm_up()
    threadpool_limits(1)
