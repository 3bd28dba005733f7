"""How kernels are compiled and cached."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., object])


def _cache_directory() -> str:
    """A folder for this version of the kernels.

    Numba notices a change only in a kernel's own file, but compiles its callees into it.
    """
    model = Path(__file__).parent
    files = (path.read_bytes() for path in sorted(model.parent.glob("*/*.py")))
    sources = b"".join(source for source in files if b"@kernel" in source)
    beside = model / "__pycache__" if os.access(model, os.W_OK) else None
    root = os.environ.get("NUMBA_CACHE_DIR") or beside or Path("~/.cache/underlay").expanduser()
    return str(Path(root, f"kernels-{hashlib.sha256(sources).hexdigest()[:16]}"))


_CACHE = _cache_directory()
_OPTIONS: dict[str, Any] = {
    "cache": True,
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
}


def kernel(function: Function) -> Function:
    """Compile on first use. Sums may be reordered, so that they vectorise."""
    # The setting is global, and read here only: leave it as the host program had it.
    settings = vars(numba.config)
    before, settings["CACHE_DIR"] = settings["CACHE_DIR"], _CACHE
    try:
        return cast(Function, numba.njit(**_OPTIONS)(function))
    finally:
        settings["CACHE_DIR"] = before


class _Pauses(event.Listener):
    """Adds up the time spent compiling or loading kernels. The calls nest."""

    def __init__(self) -> None:
        self.seconds, self._depth, self._since = 0.0, 0, 0.0

    def on_start(self, _: object) -> None:
        self._depth += 1
        if self._depth == 1:
            self._since = perf_counter()

    def on_end(self, _: object) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += perf_counter() - self._since


_PAUSES = _Pauses()
event.register("numba:compiler_lock", _PAUSES)  # type: ignore[no-untyped-call]


def working_time() -> float:
    """A clock in seconds that leaves out compiling, so that a first solve keeps its time limit."""
    return perf_counter() - _PAUSES.seconds
