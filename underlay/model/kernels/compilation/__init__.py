"""The `kernel` decorator: how Numba compiles our inner loops, and what happens until it has."""

from underlay.model.kernels.compilation.clock import working_time
from underlay.model.kernels.compilation.dispatcher import kernel

__all__ = ["kernel", "working_time"]
