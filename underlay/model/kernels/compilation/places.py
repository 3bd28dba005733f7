"""The folders in which compiled kernels are kept. All are read, and the first that can is written.

So a cache that is read-only, full or another user's still gives what it holds.
"""

import os
import stat
import tempfile
import warnings
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[3]
LOCK = "kernels.lock"


def _lasting_places() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen).absolute()]
    found = [PACKAGE / "__pycache__" / "kernels"]
    with suppress(RuntimeError):  # The user has no home.
        found.append(Path("~/.cache/underlay").expanduser())
    return found


def _temporary_place() -> Path:
    """What is in the cache gets run, so no other user may be able to write there."""
    if not hasattr(os, "getuid"):  # Windows gives each user a temporary directory.
        return Path(tempfile.gettempdir(), "underlay-kernels")
    folder = Path(tempfile.gettempdir(), f"underlay-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid != os.getuid() or found.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        raise PermissionError(folder)
    return folder


@cache
def places() -> list[Path]:
    found = _lasting_places()
    with suppress(OSError):
        found.append(_temporary_place())
    return found


def _checksum(content: bytes) -> bytes:
    return b"%08x" % zlib.crc32(content)


def read(name: str) -> bytes | None:
    """What was written under this name. A file that is damaged or unfinished counts as missing."""
    for place in places():
        with suppress(OSError):
            stored = (place / name).read_bytes()
            if stored[:8] == _checksum(content := stored[8:]):
                return content
    return None


def write(name: str, content: bytes = b"") -> Path | None:
    """Returns the place that took it."""
    cause = ""
    for place in places():
        try:
            (place / name).parent.mkdir(parents=True, exist_ok=True)
            (place / name).write_bytes(_checksum(content) + content)
        except OSError as error:
            cause = cause or f"{place} ({error.strerror})"
            continue
        if cause and place not in _lasting_places():
            _warn(cause, f"kept in {place}")
        return place
    _warn(cause, "not kept, and each process compiles it again")
    return None


@cache
def _warn(cause: str, outcome: str) -> None:
    warnings.warn(
        f"Cannot write to {cause}, so the compiled solver is {outcome}. "
        "Set NUMBA_CACHE_DIR to a writable directory that lasts.",
        RuntimeWarning,
        stacklevel=1,
    )


@cache
def cache_root() -> Path | None:
    """Where compiling processes keep their locks and logs. None if no place can be written."""
    return write(LOCK)
