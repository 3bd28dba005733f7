"""How compiled kernels are kept, and how several processes share the work of compiling them.

Numba's own cache notices a change only in a kernel's own file, though it compiles the kernel's
callees and constants into it. It also runs whatever a damaged file holds.
"""

import hashlib
import logging
import os
import pickle
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize, sigutils
from numba.core.registry import cpu_target

from underlay.model.kernels.compilation import places

if sys.platform != "win32":
    import fcntl

log = logging.getLogger("underlay")

OPTIONS: dict[str, Any] = {
    "nopython": True,
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",  # Division by zero gives an infinity, and needs no check.
    "fastmath": {"reassoc": True, "contract": True},  # Sums may be reordered, and so vectorise.
}
_OWN_IMPORT = re.compile(rb"^from underlay([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _imported_by(module: Path, package: Path) -> list[Path]:
    """The package's own modules that a module imports directly."""
    candidates = []
    for dotted, names in _OWN_IMPORT.findall(module.read_bytes()):
        origin = package.joinpath(*dotted.decode().split("."))
        candidates += [origin, *(origin / name for name in re.findall(r"\w+", names.decode()))]
    return [path for stem in candidates if (path := stem.with_suffix(".py")).is_file()]


@cache
def source_digest(module: Path, package: Path = places.PACKAGE) -> str:
    """A hash of a module and of all that it imports from the package, at any depth."""
    found, unread = {module}, [module]
    while unread:
        new = set(_imported_by(unread.pop(), package)) - found
        found |= new
        unread += new
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(found))).hexdigest()[:16]


def build_digest(what: object) -> str:
    """A hash of `what` and of all besides the source that decides the machine code."""
    processor = cpu_target.target_context.codegen().magic_tuple()
    build = what, OPTIONS, processor, numba.__version__, sys.version_info[:2]
    return hashlib.sha256(repr(build).encode()).hexdigest()[:16]


@cache
def _lock_file() -> int:
    """It stays open, since closing any copy of it would release all of this process's locks."""
    return os.open(Path(str(places.cache_root()), places.LOCK), os.O_WRONLY)


class KernelCache(caching.NullCache):
    """The compiled forms of one kernel: a file for each tuple of argument types."""

    def __init__(self, function: Callable[..., object]) -> None:
        source = Path(function.__code__.co_filename)
        self._name = f"{source.stem}-{source_digest(source)}/{function.__qualname__}"

    def _file(self, signature: Any) -> str:
        arguments, _ = sigutils.normalize_signature(signature)
        return f"{self._name}-{build_digest([str(each) for each in arguments])}"

    def holds(self, signature: Any) -> bool:
        return places.read(self._file(signature)) is not None

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if (content := places.read(self._file(signature))) is None:
            return None
        log.debug("Loading the kernel %s", self._name)
        return compiler.CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        log.debug("Compiled the kernel %s", self._name)
        if not compiled.library.has_dynamic_globals:  # addresses that only this process has
            places.write(self._file(signature), serialize.dumps(compiled._reduce()))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other processes from compiling this kernel too: they wait, and then load it.

        Each kernel locks its own byte of one file. No kernel is recursive, so none can deadlock.
        """
        byte = zlib.crc32(self._name.encode())
        with ExitStack() as held:
            if sys.platform != "win32" and places.cache_root():
                with suppress(OSError):  # Without locks, work may only be done twice.
                    fcntl.lockf(_lock_file(), fcntl.LOCK_EX, 1, byte)
                    held.callback(fcntl.lockf, _lock_file(), fcntl.LOCK_UN, 1, byte)
            yield
