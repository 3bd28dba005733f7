"""The one Celery task. Its message, a wake-up, names no job: it only says that one is queued."""

from functools import cache

from celery import Task, shared_task, signals

from workers.runner import Runner
from workers.scripts import TASK
from workers.solver_loading import load_kernels
from workers.worker_store import WorkerStore


@cache
def _runner(url: str, worker: str, lease_s: float, cache_bytes: int) -> Runner:
    return Runner(WorkerStore(url, worker, lease_s), cache_bytes)


def work(task: Task) -> None:
    _runner(*task.app.conf.underlay_store, task.app.conf.underlay_cache_bytes).work()


def _prepare_process(**_: object) -> None:
    load_kernels()  # Already done, unless the platform spawns instead of forking.


shared_task(name=TASK, bind=True)(work)
signals.worker_process_init.connect(_prepare_process)
