"""The `kernel` decorator: how Numba compiles our inner loops, and what happens until it has."""

from underlay.model.kernels.compilation.clock import working_time
from underlay.model.kernels.compilation.dispatcher import kernel
from underlay.model.kernels.compilation.uncompiled import uncompiled_if_sooner

__all__ = ["kernel", "uncompiled_if_sooner", "working_time"]
