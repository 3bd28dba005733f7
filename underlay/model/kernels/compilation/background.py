"""Compiling in other processes, of which the kernel cache allows one for each task."""

import logging
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from threading import Event, Thread

import numba

from underlay.model.kernels.compilation.cache import build_digest, source_digest
from underlay.model.kernels.compilation.places import PACKAGE, cache_root, places, read, write

if sys.platform != "win32":
    import fcntl

log = logging.getLogger("underlay")

WAIT = "UNDERLAY_WAIT_FOR_COMPILER"
_TASKS = "underlay.pipeline.precompile"  # the module whose functions these processes run
_LONGEST_S = 1800  # after which one is ended. What it has compiled by then is kept.
_NICENESS = 5
_begun: set[str] = set()
ATTACHED = Event()
"""Set it to have a compiler end with this process group. Otherwise it outlives a short command."""


def told_to_wait() -> bool:
    return os.environ.get(WAIT, "").lower() not in ("", "0", "false")


@cache
def _receipt() -> str:
    """The name of the file that says that all of this code has been compiled for this processor."""
    source = source_digest(PACKAGE.parent.joinpath(*_TASKS.split(".")).with_suffix(".py"))
    return f"complete-{build_digest(source)}"


def is_complete() -> bool:
    return read(_receipt()) is not None


def note_completion() -> None:
    if not (numba.config.DISABLE_JIT or is_complete()):
        write(_receipt())


def _has_work() -> bool:
    """Whether another process could compile anything for this one."""
    can_start = sys.platform != "win32" and sys.executable and not hasattr(sys, "frozen")
    return bool(can_start and not numba.config.DISABLE_JIT and not is_complete() and cache_root())


def _begin(task: str, detached: bool) -> subprocess.Popen[bytes] | None:
    """Run a function of `_TASKS` in a new process, unless this one has tried that before.

    Raises `BlockingIOError` while any process runs it: its error log is also its lock.
    """
    with Path(str(cache_root()), f"{task}.log").open("ab") as errors:
        fcntl.flock(errors, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if task in _begun:
            return None
        _begun.add(task)
        errors.truncate(0)
        limits = f"import os, signal; signal.alarm({_LONGEST_S}); os.nice({_NICENESS})"
        paths = os.pathsep.join(str(Path(path).absolute()) for path in sys.path)
        env = os.environ | {"PYTHONPATH": paths}
        if env.get("NUMBA_CACHE_DIR"):  # It may be relative to our directory.
            env["NUMBA_CACHE_DIR"] = str(places()[0])
        return subprocess.Popen(
            [sys.executable, "-Pc", f"{limits}; from {_TASKS} import {task}; {task}()"],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=errors,
            cwd=cache_root(),
            env=env,
            start_new_session=detached,
        )


def compile_meanwhile() -> bool:
    """See that a process is compiling everything. False if this one must compile what it lacks."""
    if told_to_wait() or not _has_work():
        return False
    try:
        process = _begin("warm_up", detached=not ATTACHED.is_set())
    except BlockingIOError:
        return True
    except OSError as error:
        log.warning("The solver cannot be compiled in the background: %s", error)
        return False
    if process is not None:
        Thread(target=_report, args=(process,), name="compiler", daemon=True).start()
    return process is not None


def _report(process: subprocess.Popen[bytes]) -> None:
    if status := process.wait():
        log.warning(
            "Compiling in the background ended with status %d (see %s/warm_up.log), so the rest "
            "will be compiled when a request needs it.",
            status,
            cache_root(),
        )
    else:
        log.info("The solver is compiled, and no further request runs uncompiled.")


@contextmanager
def assisted_by(task: str) -> Iterator[None]:
    """While this process compiles, let a second one run a function of `_TASKS`, on a spare core."""
    process = None
    if _has_work() and numba.config.NUMBA_DEFAULT_NUM_THREADS > 1:  # the cores that we may run on
        with suppress(OSError):
            process = _begin(task, detached=False)
    try:
        yield
    finally:
        if process is not None:
            process.kill()
            process.wait()
