"""The `kernel` decorator: how Numba compiles our inner loops, and where it keeps the result."""

import hashlib
import os
import re
import stat
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import UserProvidedCacheLocator

Function = TypeVar("Function", bound=Callable[..., object])

_PACKAGE = Path(__file__).parents[2]
_OWN_IMPORT = re.compile(rb"^from underlay([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
}


@cache
def _imported_by(module: Path, package: Path) -> list[Path]:
    """The package's own modules that a module imports directly."""
    candidates = []
    for dotted, names in _OWN_IMPORT.findall(module.read_bytes()):
        origin = package.joinpath(*dotted.decode().split("."))
        candidates += [origin, *(origin / name for name in re.findall(r"\w+", names.decode()))]
    return [path for stem in candidates if (path := stem.with_suffix(".py")).is_file()]


@cache
def source_digest(module: Path, package: Path = _PACKAGE) -> str:
    """A hash of a module and of all that it imports from the package, at any depth.

    Numba notices a change only in a kernel's own file, though it compiles the kernel's callees
    and constants into it. So each version of those gets a cache folder of its own.
    """
    found, unread = {module}, [module]
    while unread:
        new = set(_imported_by(unread.pop(), package)) - found
        found |= new
        unread += new
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(found))).hexdigest()[:16]


def _beside_the_package() -> Path:
    if not os.access(_PACKAGE, os.W_OK):
        raise PermissionError(_PACKAGE)
    return _PACKAGE / "__pycache__" / "kernels"


def _in_the_home() -> Path:
    return Path("~/.cache/underlay").expanduser()


def _among_temporary_files() -> Path:
    """Numba runs what it finds in its cache, so no other user may be able to write there."""
    if not hasattr(os, "getuid"):  # Windows gives each user a temporary directory.
        return Path(tempfile.gettempdir(), "underlay-kernels")
    folder = Path(tempfile.gettempdir(), f"underlay-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid != os.getuid() or found.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        raise PermissionError(folder)
    return folder


def _first_writable(*places: Callable[[], Path]) -> Path | None:
    for place in places:
        with suppress(OSError, RuntimeError):  # RuntimeError: the user has no home.
            (folder := place()).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


@cache
def _cache_root() -> Path | None:
    """Where compiled kernels are kept, or None if nowhere can be written."""
    chosen = os.environ.get("NUMBA_CACHE_DIR", "")
    usual = (lambda: Path(chosen),) if chosen else (_beside_the_package, _in_the_home)
    if folder := _first_writable(*usual):
        return folder
    folder = _first_writable(_among_temporary_files)
    warnings.warn(
        f"Cannot write to {chosen or 'the installation or to ~/.cache'}, so the compiled solver is "
        + (f"kept in {folder}" if folder else "not kept, and each process compiles it again")
        + ". Set NUMBA_CACHE_DIR to a writable directory that lasts.",
        RuntimeWarning,
        stacklevel=1,
    )
    return folder


class SourceLocator(UserProvidedCacheLocator):
    """Finds a kernel's cache by the content of its source, wherever the package is installed."""

    @classmethod
    def get_suitable_cache_subpath(cls, py_file: str) -> str:
        return f"{Path(py_file).stem}-{source_digest(Path(py_file))}"


def kernel(function: Function) -> Function:
    """Compile on first use. Sums may be reordered, so that they vectorise."""
    # These settings are global, and read here only: leave them as the host program had them.
    settings = vars(numba.config)
    ours = {"CACHE_DIR": str(_cache_root()), "CACHE_LOCATOR_CLASSES": f"{__name__}.SourceLocator"}
    theirs = {name: settings[name] for name in ours}
    settings.update(ours)
    try:
        return cast(Function, numba.njit(cache=_cache_root() is not None, **_OPTIONS)(function))
    finally:
        settings.update(theirs)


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
