"""Answering small requests before the kernels are compiled.

Python runs a kernel some hundred times slower than machine code does, which for tens of links is
still far sooner than the compiler is done. Both forms work on the same arrays, so a solve can go
from one to the other between any two calls.
"""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from time import thread_time
from typing import Any

import numpy as np
from numba.core.dispatcher import OmittedArg
from numba.core.types import Omitted

from underlay.model.kernels.compilation import background
from underlay.model.kernels.compilation.as_python import Call, as_numpy_floats, as_python
from underlay.model.kernels.compilation.clock import PAUSES

log = logging.getLogger("underlay")

LONGEST_VECTOR = 10_000  # of a request that runs uncompiled. Its longest is that of its gains.
PATIENCE_S = 5.0  # of CPU time, after which a request waits for the compiler after all


@dataclass
class _Request:
    missing: set[object] = field(default_factory=set)  # kernels that the cache was found to lack
    patient_until: float | None = None
    waits: bool = False

    def is_patient(self) -> bool:
        if self.patient_until is None:
            self.patient_until = thread_time() + PATIENCE_S
        return thread_time() < self.patient_until


class _Current(threading.local):
    request: _Request | None = None


_current = _Current()


@contextmanager
def uncompiled_if_sooner() -> Iterator[None]:
    """Around one request. Anywhere else, a call of a kernel waits until that is compiled."""
    outer, _current.request = _current.request, _Request()
    try:
        yield
    finally:
        _current.request = outer


def stand_in(kernel: Any, arguments: tuple[Any, ...]) -> Call | None:
    """What to run for a kernel that is not loaded. None means to load or compile it."""
    request = _current.request
    if request is None or request.waits or background.told_to_wait():
        return None
    is_new = kernel not in request.missing
    if is_new and not kernel.needs_compiling(tuple(_type_of(kernel, each) for each in arguments)):
        return None
    request.missing.add(kernel)
    if is_new and not background.compile_meanwhile():
        log.warning("Compiling the parts of the solver that this request needs.")
    elif _longest_vector(arguments) > LONGEST_VECTOR or not request.is_patient():
        log.warning(
            "This request is too much work for the uncompiled solver, so it waits for the "
            "compiler. That takes about a minute, and does not count against its time limit."
        )
    else:
        announce()
        return partial(_run, kernel)
    request.waits = True
    return None


@cache
def announce() -> None:
    log.warning(
        "The solver is being compiled in the background, which takes about a minute, once. "
        "Until then, small requests are solved uncompiled: as accurately, but more slowly."
    )


def _type_of(kernel: Any, argument: Any) -> Any:
    is_default = isinstance(argument, OmittedArg)
    return Omitted(argument.value) if is_default else kernel.typeof_pyval(argument)


def _longest_vector(value: object) -> int:
    if isinstance(value, tuple):
        return max(map(_longest_vector, value), default=0)
    return len(value) if isinstance(value, np.ndarray) else 0


def _run(kernel: Any, *arguments: Any) -> Any:
    """The solver's clock stands still, or a time limit would give a worse answer than compiled."""
    given = tuple(each.value if isinstance(each, OmittedArg) else each for each in arguments)
    PAUSES.on_start()
    try:
        with np.errstate(all="ignore"):
            return _python(kernel)(*as_numpy_floats(given))
    finally:
        PAUSES.on_end()


@cache
def _python(kernel: Any) -> Call:
    return as_python(kernel.py_func, _callee)


def _callee(kernel: Any) -> Call:
    """One call of a kernel can be a whole search, so patience may end within it."""
    python = _python(kernel)

    def call(*arguments: Any) -> Any:
        request = _current.request
        return (python if request and request.is_patient() else kernel)(*arguments)

    return call
