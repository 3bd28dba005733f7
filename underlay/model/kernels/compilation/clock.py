"""A clock that stands still while kernels are compiled, loaded, or run uncompiled."""

from threading import Lock
from time import perf_counter

from numba.core import event


class _Pauses(event.Listener):
    """Pauses may nest, and may overlap between threads."""

    def __init__(self) -> None:
        self.seconds, self._depth, self._since = 0.0, 0, 0.0
        self._lock = Lock()

    def on_start(self, _: object = None) -> None:
        with self._lock:
            if not self._depth:
                self._since = perf_counter()
            self._depth += 1

    def on_end(self, _: object = None) -> None:
        with self._lock:
            if self._depth == 1:
                self.seconds += perf_counter() - self._since
            self._depth -= 1

    def working_time(self) -> float:
        return (self._since if self._depth else perf_counter()) - self.seconds


PAUSES = _Pauses()
event.register("numba:compiler_lock", PAUSES)


def working_time() -> float:
    """Seconds that leave out compiling, so that a first solve has all of its time limit."""
    return PAUSES.working_time()
