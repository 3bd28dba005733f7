"""How compiled kernels are kept, and how several processes share the work of compiling them."""

import hashlib
import os
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching

from underlay.model.kernels.compilation.places import (
    LOCK,
    PACKAGE,
    cache_root,
    places,
    write_somewhere,
)

if sys.platform != "win32":
    import fcntl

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


class _SourceLocator(caching.InTreeCacheLocator):
    """Names a kernel's folder by the content of its source, wherever the package is installed."""

    def get_cache_path(self) -> str:
        source = Path(self._py_file)
        return f"{source.stem}-{source_digest(source)}"

    def ensure_cache_path(self) -> None:
        """`_Entries` does, in whichever place can be written."""


class _Files(caching.IndexDataCacheFile):
    """A kernel's files in one place. One that cannot be read counts as missing."""

    def _load_index(self) -> Any:
        with suppress(Exception):
            return super()._load_index()
        return {}

    def _load_data(self, name: str) -> Any:
        with suppress(Exception):
            return super()._load_data(name)

    def save(self, key: Any, data: Any) -> None:
        Path(self._cache_path).mkdir(exist_ok=True)
        super().save(key, data)


class _Entries:
    """A kernel's files in every place."""

    def __init__(self, impl: Any) -> None:
        self._impl = impl

    def _files(self, place: Path) -> _Files:
        locator = self._impl.locator
        folder = str(place / locator.get_cache_path())
        return _Files(folder, self._impl.filename_base, locator.get_source_stamp())

    def load(self, key: Any) -> Any:
        return next(filter(None, (self._files(place).load(key) for place in places())), None)

    def save(self, key: Any, data: Any) -> None:
        write_somewhere(lambda place: self._files(place).save(key, data))


class _BySource(caching.CompileResultCacheImpl):
    _locator_classes = [_SourceLocator]  # noqa: RUF012


class OutdatedEntry(Exception):
    """A cached kernel calls machine code that has since been replaced."""


@cache
def _lock_file() -> int:
    """It stays open, since closing any copy of it would release all of this process's locks."""
    return os.open(Path(str(cache_root()), LOCK), os.O_WRONLY)


class KernelCache(caching.FunctionCache):
    """The compiled forms of one kernel, one for each tuple of argument types."""

    _impl_class = _BySource

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _Entries(self._impl)

    def holds(self, types: tuple[Any, ...], codegen: Any) -> bool:
        return self._cache_file.load(self._index_key(types, codegen)) is not None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OutdatedEntry):
            return super().load_overload(sig, target_context)
        return None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other processes from compiling this kernel too: they wait, and then load it.

        Each kernel locks its own byte of one file. No kernel is recursive, so none can deadlock.
        """
        byte = zlib.crc32(f"{self.cache_path}/{self._impl.filename_base}".encode())
        with ExitStack() as held:
            if sys.platform != "win32" and cache_root():
                with suppress(OSError):  # Without locks, work may only be done twice.
                    fcntl.lockf(_lock_file(), fcntl.LOCK_EX, 1, byte)
                    held.callback(fcntl.lockf, _lock_file(), fcntl.LOCK_UN, 1, byte)
            yield
