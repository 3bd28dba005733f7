"""One BLAS thread for the length of a solve.

The matrices are small, and waking more threads for them costs many times the work itself.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from threading import Lock

import scipy.linalg  # noqa: F401  (It loads SciPy's BLAS, which is to be limited too.)
from threadpoolctl import ThreadpoolController


class _OneThread:
    """The setting is the process's, so the last solve restores it."""

    def __init__(self) -> None:
        self._blas = ThreadpoolController().select(user_api="blas")
        self._lock, self._solves, self._limit = Lock(), 0, ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._solves:
                self._limit.enter_context(self._blas.limit(limits=1))
            self._solves += 1
        try:
            yield
        finally:
            with self._lock:
                self._solves -= 1
                if not self._solves:
                    self._limit.close()


one_thread = _OneThread()
