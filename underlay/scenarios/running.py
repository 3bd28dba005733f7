"""Solving a study's drops side by side, here or on a service. They come back in order."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from threading import Thread

from threadpoolctl import threadpool_limits

import underlay
from underlay.errors import SolverFailed
from underlay.scenarios.study import Drop, solve_drop


def solve_here(seed: int, drops: int, processes: int) -> Generator[Drop]:
    from underlay.pipeline import solve, warm_up

    warm_up()  # or each process would compile for itself
    spawn = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(min(processes, drops), spawn, initializer=_prepare_process)
    yield from _in_order(pool, partial(solve_drop, solve, seed), drops)


def solve_on(url: str, seed: int, drops: int, connections: int) -> Generator[Drop]:
    with underlay.Client(url) as client:
        pool = ThreadPoolExecutor(connections)
        yield from _in_order(pool, partial(solve_drop, client.solve, seed), drops)


def _in_order(pool: Executor, solve: Callable[[int], Drop], drops: int) -> Generator[Drop]:
    try:
        yield from pool.map(solve, range(drops))
    except BrokenExecutor as error:
        raise SolverFailed("A solver process died. If memory ran out, use fewer jobs.") from error
    finally:
        pool.shutdown(cancel_futures=True)


def _prepare_process() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    Thread(target=_end_with_parent, daemon=True).start()
    from underlay.pipeline import warm_up

    warm_up()  # loads every BLAS, so that the limit reaches them all
    threadpool_limits(1)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
