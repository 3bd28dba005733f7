"""Processes that read and store large bodies, which would hold the event loop's GIL."""

import asyncio
import gc
import multiprocessing
import os
import pickle
import signal
import socket
import sys
import threading
import traceback
from collections.abc import AsyncIterator, Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from ctypes import c_int64
from io import BufferedRWPair
from typing import Any, Concatenate, ParamSpec, TypeVar

import uvloop

from service.http.errors import NotReady
from service.http.submissions import Submission, Submitter
from service.logs import configure_logs
from service.settings import Settings
from underlay.model.kernels.compilation import uncompiled_if_sooner
from workers.solver_loading import load_kernels

P = ParamSpec("P")
T = TypeVar("T")
Step = Callable[Concatenate[Submitter, P], Coroutine[Any, Any, T]]

_CUT_OFF = (EOFError, OSError, pickle.UnpicklingError)  # The process at the other end has gone.


class Parser:
    """One process, and the thread that talks to it.

    A standard process pool would not let us pick the process that has a network in its cache.
    """

    def __init__(self, settings: Settings, backlog: c_int64) -> None:
        self._settings, self._backlog = settings, backlog
        self._thread = ThreadPoolExecutor(1, "parser")
        # Forking saves seconds of imports, but is safe only now, with no loop, thread or client.
        self._start("fork" if sys.platform == "linux" else "spawn")

    def _start(self, method: str) -> None:
        context: Any = multiprocessing.get_context(method)
        (ours, theirs), self._warm = socket.socketpair(), context.RawValue("b")
        arguments = self._settings, theirs, self._warm, self._backlog
        self._process = context.Process(target=_serve, args=arguments, daemon=True)
        self._process.start()
        theirs.close()
        with ours:  # It stays open for as long as its file does.
            self._pipe = ours.makefile("rwb")

    def restart_if_dead(self) -> None:
        if not self._process.is_alive():
            self._start("spawn")

    @property
    def warm(self) -> bool:
        return bool(self._warm.value)

    async def run(self, step: Step[P, T], *args: P.args, **_: P.kwargs) -> T:
        """Call a method of the parser's own `Submitter`, which talks to Redis itself."""
        size = sum(len(sent.body) for sent in args if isinstance(sent, Submission))
        self._backlog.value += size
        try:
            answer: T | Exception = await asyncio.wrap_future(
                self._thread.submit(_ask, self._pipe, step, args)
            )
        finally:
            self._backlog.value -= size
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        # Killed, not asked: no request waits for it any more, and it may be compiling.
        self._process.kill()
        self._thread.shutdown(cancel_futures=True)


class Parsers:
    """The parsers of one API process, each lent to one request at a time."""

    def __init__(self, settings: Settings) -> None:
        self.backlog: c_int64 = multiprocessing.RawValue(c_int64)
        """The bytes of the bodies that they are working on, in memory that they share."""
        self._all = [Parser(settings, self.backlog) for _ in range(settings.parsers)]
        self._idle, self._free = self._all.copy(), asyncio.Semaphore(settings.parsers)

    @property
    def all_idle(self) -> bool:
        return len(self._idle) == len(self._all)

    def ready(self) -> bool:
        for parser in self._all:
            parser.restart_if_dead()
        return all(parser.warm for parser in self._all)

    @asynccontextmanager
    async def borrowed(self, network: str | None) -> AsyncIterator[Parser]:
        """An idle parser: if it can be, the one that holds this network's newest version."""
        async with self._free:
            for parser in self._idle:
                parser.restart_if_dead()
            usual = network and self._all[hash(network) % len(self._all)]
            parser = max(reversed(self._idle), key=lambda idle: (idle.warm, idle is usual))
            self._idle.remove(parser)
            try:
                yield parser
            finally:
                self._idle.append(parser)

    def close(self) -> None:
        for parser in self._all:
            parser.close()


def _send(pipe: BufferedRWPair, message: object) -> None:
    """Pickle writes a body straight to a file and reads it straight back. A `Pipe` copies it."""
    pickle.dump(message, pipe)
    pipe.flush()


def _ask(pipe: BufferedRWPair, step: Step[..., Any], args: tuple[Any, ...]) -> Any:
    try:
        _send(pipe, (step, args))
        return pickle.load(pipe)
    except _CUT_OFF as error:
        raise NotReady("The process that was reading the request died.") from error


def _serve(settings: Settings, connection: socket.socket, warm: Any, backlog: c_int64) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    configure_logs(settings)
    load_kernels()
    runner, submitter = asyncio.Runner(loop_factory=uvloop.new_event_loop), Submitter(settings)
    submitter.store.connection.backlog = backlog
    gc.freeze()
    warm.value = True

    def answer(step: Step[..., Any], args: tuple[Any, ...]) -> Any:
        gc.disable()  # A body's many objects hold no cycle, and would be searched many times over.
        try:
            with uncompiled_if_sooner():
                return runner.run(step(submitter, *args))
        except Exception as error:
            error.add_note(traceback.format_exc())  # A pickled exception loses its trace.
            # The trace's frames hold the body, in a cycle that is seldom collected.
            error.__context__ = error.__cause__ = None
            return error.with_traceback(None)
        finally:
            gc.enable()

    with suppress(*_CUT_OFF), connection.makefile("rwb") as pipe:
        while True:
            _send(pipe, answer(*pickle.load(pipe)))


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(0)
