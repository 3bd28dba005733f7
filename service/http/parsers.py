"""Processes that do the intake of large bodies, which would hold the event loop's GIL."""

import asyncio
import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from typing import Any, Concatenate, ParamSpec, TypeVar

import uvloop

from service.http.errors import NotReady
from service.http.intake import Intake
from service.logs import configure_logs
from service.settings import Settings
from workers.kernels import load_kernels

P = ParamSpec("P")
T = TypeVar("T")
Step = Callable[Concatenate[Intake, P], Coroutine[Any, Any, T]]


class Parsers:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        # Forking saves seconds of imports, but is safe only now, with no loop, thread or client.
        self._start("fork" if sys.platform == "linux" else "spawn")

    def _start(self, method: str = "spawn") -> None:
        count = self._settings.parsers
        context = multiprocessing.get_context(method)
        self._pool = ProcessPoolExecutor(count, context, _prepare, (self._settings,))
        # The pool starts a process only for a task, and the first request should find one warm.
        self._greetings: list[Future[int]] = [self._pool.submit(os.getpid) for _ in range(count)]

    def ready(self) -> bool:
        if any(greeting.done() and greeting.exception() for greeting in self._greetings):
            self._start()
        return all(greeting.done() for greeting in self._greetings)

    async def run(self, step: Step[P, T], *args: P.args, **_: P.kwargs) -> T:
        """Call a method of a parser's own `Intake`, which talks to Redis itself."""
        try:
            future = self._pool.submit(_run, self._settings, step, *args)
        except BrokenProcessPool:  # One died earlier, through no fault of this request.
            self._start()
            future = self._pool.submit(_run, self._settings, step, *args)
        try:
            return await asyncio.wrap_future(future)
        except BrokenProcessPool as error:
            raise NotReady("The process that was reading the request died.") from error

    def close(self) -> None:
        # Nobody awaits them any more, and a parser may be in the middle of a minute's compiling.
        for process in multiprocessing.active_children():
            process.kill()
        self._pool.shutdown(cancel_futures=True)


def _prepare(settings: Settings) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    configure_logs(settings)
    load_kernels()
    gc.freeze()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(0)


@cache
def _home(settings: Settings) -> tuple[asyncio.Runner, Intake]:
    return asyncio.Runner(loop_factory=uvloop.new_event_loop), Intake(settings)


def _run(settings: Settings, step: Step[..., T], *args: Any) -> T:
    runner, intake = _home(settings)
    return runner.run(step(intake, *args))
