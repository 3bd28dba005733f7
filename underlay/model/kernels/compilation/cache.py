"""Where compiled kernels are kept, and how several processes share the work of compiling them."""

import hashlib
import os
import re
import stat
import sys
import tempfile
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching

if sys.platform != "win32":
    import fcntl

PACKAGE = Path(__file__).parents[3]
_OWN_IMPORT = re.compile(rb"^from underlay([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# Of this folder, only these decide what machine code a kernel becomes.
_CODE_GENERATION = [Path(__file__).with_name(name) for name in ("options.py", "lean_compiler.py")]


@cache
def _imported_by(module: Path, package: Path) -> list[Path]:
    """The package's own modules that a module imports directly."""
    candidates = []
    for dotted, names in _OWN_IMPORT.findall(module.read_bytes()):
        origin = package.joinpath(*dotted.decode().split("."))
        candidates += [origin, *(origin / name for name in re.findall(r"\w+", names.decode()))]
    return [path for stem in candidates if (path := stem.with_suffix(".py")).is_file()]


@cache
def source_digest(module: Path, package: Path = PACKAGE) -> str:
    """A hash of a module and of all that it imports from the package, at any depth.

    Numba notices a change only in a kernel's own file, though it compiles the kernel's callees
    and constants into it. So each version of those gets a cache folder of its own.
    """
    found, unread = {module}, [module]
    while unread:
        new = set(_imported_by(unread.pop(), package)) - found
        found |= new
        unread += new
    sources = (path.read_bytes() for path in (*sorted(found), *_CODE_GENERATION))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:16]


def _beside_the_package() -> Path:
    if not os.access(PACKAGE, os.W_OK):
        raise PermissionError(PACKAGE)
    return PACKAGE / "__pycache__" / "kernels"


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
def cache_root() -> Path | None:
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


class _SourceLocator(caching.InTreeCacheLocator):
    """Finds a kernel's cache by the content of its source, wherever the package is installed."""

    def get_cache_path(self) -> str:
        source = Path(self._py_file)
        return str(Path(str(cache_root()), f"{source.stem}-{source_digest(source)}"))


class _BySource(caching.CompileResultCacheImpl):
    _locator_classes = [_SourceLocator]  # noqa: RUF012


class OutdatedEntry(Exception):
    """A cached kernel calls machine code that has since been replaced."""


@cache
def _lock_file() -> int:
    """It stays open, since closing any copy of it would release all of this process's locks."""
    return os.open(Path(str(cache_root()), "kernels.lock"), os.O_WRONLY | os.O_CREAT, 0o666)


class KernelCache(caching.FunctionCache):
    """The compiled forms of one kernel, one for each tuple of argument types."""

    _impl_class = _BySource

    def holds(self, types: tuple[Any, ...], codegen: Any) -> bool:
        name = self._cache_file._load_index().get(self._index_key(types, codegen))
        return name is not None and Path(self.cache_path, name).exists()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OutdatedEntry):
            return super().load_overload(sig, target_context)
        return None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other processes from compiling this kernel too: they wait, and then load it.

        Each kernel locks its own byte of one file. No kernel is recursive, so none can deadlock.
        """
        byte = zlib.crc32(f"{Path(self.cache_path).name}/{self._impl.filename_base}".encode())
        with ExitStack() as held:
            if sys.platform != "win32":
                with suppress(OSError):  # Without locks, work may only be done twice.
                    fcntl.lockf(_lock_file(), fcntl.LOCK_EX, 1, byte)
                    held.callback(fcntl.lockf, _lock_file(), fcntl.LOCK_UN, 1, byte)
            yield
