"""What a call of a kernel runs."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from underlay.model.kernels.compilation import uncompiled
from underlay.model.kernels.compilation.cache import OPTIONS, KernelCache

Function = TypeVar("Function", bound=Callable[..., object])


@contextmanager
def without_collections() -> Iterator[None]:
    """Numba keeps millions of objects, which full collections would walk again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Kernel(CPUDispatcher):
    """A function that is compiled on first use, by one process of all that share the cache."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function, targetoptions=dict(OPTIONS))
        self._cache = KernelCache(function)

    def needs_compiling(self, arguments: tuple[Any, ...]) -> bool:
        return arguments not in self.overloads and not self._cache.holds(arguments)

    def compile(self, sig: tuple[Any, ...]) -> Any:
        with global_compiler_lock, without_collections():
            if not self.needs_compiling(sig):
                return super().compile(sig)
            with self._cache.locked():
                compiled = super().compile(sig)
            gc.collect(0)  # only what this kernel left
            return compiled

    def _compile_for_args(self, *arguments: Any) -> Any:
        """Numba calls what this returns, if Python's arguments fit nothing that is loaded."""
        return uncompiled.stand_in(self, arguments) or super()._compile_for_args(*arguments)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """For a call from a kernel. Numba would compile anew for each constant argument."""
        return super().get_call_template([types.unliteral(each) for each in args], kws)


def kernel(function: Function) -> Function:
    """Compile a module's function on first use, and keep the result for later processes."""
    return function if numba.config.DISABLE_JIT else cast(Function, Kernel(function))
