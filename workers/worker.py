"""The Celery worker: it forks the solver processes, checks in each second, and stops cleanly."""

import gc
import logging
import os
import secrets
import socket
import threading
import time
from contextlib import suppress
from typing import Any

import psutil
from celery import Celery, bootsteps, signals
from celery.concurrency.prefork import TaskPool
from celery.worker import state
from celery.worker.consumer import Consumer
from kombu.entity import Queue
from redis import ResponseError

from workers.addresses import broker_settings
from workers.errors import StoreDenied, StoreUnavailable
from workers.scripts import WAKEUPS
from workers.solver_loading import load_kernels
from workers.worker_store import PATIENCE_S, WorkerStore

log = logging.getLogger(__name__)

BEAT_EVERY_S = 1.0
BUSY_CPU_S = 0.025  # CPU time in one beat from which a solver counts as computing
FROZEN_FOR_S = 10.0  # A solver that stays stopped for longer is replaced.
HARD_TIME_LIMIT_S = 1800  # Celery's last resort: past the runner's limits and a wait for compiling
EXIT_WITHIN_S = 4.0  # after the grace period


class ReconnectingConsumer(Consumer):  # type: ignore[misc]
    def ensure_connected(self, conn: Any) -> Any:
        """Try again every second: Celery's own pauses grow to half a minute."""

        def report(error: Exception, _pause: float) -> None:
            log.warning("cannot reach Redis", extra={"cause": str(error)})

        conn.ensure_connection(
            report, interval_start=1, interval_step=0, callback=state.maybe_shutdown
        )
        self.first_connection_attempt = False
        return conn

    def on_connection_error_after_connected(self, exc: Exception) -> None:
        super().on_connection_error_after_connected(exc)
        if isinstance(exc, ResponseError):  # Redis answers, so reconnecting would not pause.
            time.sleep(BEAT_EVERY_S)


class TolerantPool(TaskPool):  # type: ignore[misc]
    def did_start_ok(self) -> bool:
        """Celery would exit if a solver process died at start-up. This way it is just replaced."""
        return True


class Heartbeat(bootsteps.StartStopStep):  # type: ignore[misc]
    """Checks in with the store, sweeps it, and watches over the solver processes.

    It runs in the consumer's own loop, so a worker counts as ready only while it consumes.
    """

    requires = ("celery.worker.consumer.tasks:Tasks",)

    def __init__(self, consumer: Consumer, **_: object) -> None:
        self._store = WorkerStore(*consumer.app.conf.underlay_store)
        self._timer: Any = None
        self._consuming, self._trouble = False, ""
        self._cpu_s: dict[int, float] = {}
        self._frozen_since: dict[int, float] = {}

    def start(self, consumer: Consumer) -> None:
        self._timer = consumer.timer.call_repeatedly(BEAT_EVERY_S, self._beat, (consumer,))
        self._consuming = False
        self._beat(consumer)

    def stop(self, consumer: Consumer) -> None:
        if self._timer is not None:
            self._timer.cancel()

    def _computing(self, pids: list[int]) -> list[int]:
        """The solvers that are using the CPU, and so may be unable to renew their own leases."""
        before, self._cpu_s = self._cpu_s, {}
        for pid in pids:
            with suppress(psutil.Error):
                self._cpu_s[pid] = sum(psutil.Process(pid).cpu_times()[:2])
        return [pid for pid, now in self._cpu_s.items() if now > before.get(pid, now) + BUSY_CPU_S]

    def _end_frozen(self, pids: list[int]) -> None:
        """Kill a solver that stays stopped: Celery replaces a dead one, but not a frozen one."""
        before, self._frozen_since, now = self._frozen_since, {}, time.monotonic()
        for pid in pids:
            with suppress(psutil.Error):
                if (solver := psutil.Process(pid)).status() == psutil.STATUS_STOPPED:
                    self._frozen_since[pid] = before.get(pid, now)
                    if now - self._frozen_since[pid] > FROZEN_FOR_S:
                        log.warning("solver is frozen, ending its process", extra={"solver": pid})
                        solver.kill()

    def _beat(self, consumer: Consumer) -> None:
        if state.should_stop is not None:  # It has checked out, so its solvers take no more jobs.
            return
        pids = consumer.pool.info["processes"]
        self._end_frozen(pids)
        try:
            self._store.check_in(self._computing(pids))
            lost = self._store.sweep()
        except StoreUnavailable as error:
            self._report(error)
            return
        if not self._consuming:
            log.info("worker consuming", extra={"worker": self._store.worker})
        self._consuming, self._trouble = True, ""
        for job in lost:
            log.warning("lease ran out", extra={"job": job})

    def _report(self, error: StoreUnavailable) -> None:
        if str(error) != self._trouble:
            log.warning("cannot check in", extra={"cause": str(error)})
        self._consuming, self._trouble = False, str(error)
        if isinstance(error, StoreDenied):
            with suppress(StoreUnavailable):
                self._store.report_obstacle(str(error))


def celery_app(url: str, worker: str, lease_s: float, cache_bytes: int) -> Celery:
    app = Celery("underlay", include=["workers.tasks"], fixups=[])  # No Django, whatever is set.
    app.conf.update(
        broker_settings(
            url,
            ack_emulation=False,  # Leases recover jobs; acknowledgements would only cost fsyncs.
            priority_steps=[0],
            socket_timeout=PATIENCE_S,
            socket_connect_timeout=PATIENCE_S,
            health_check_interval=PATIENCE_S,  # Also how soon a silent primary is given up.
        ),
        underlay_store=(url, worker, lease_s),
        underlay_cache_bytes=cache_bytes,
        accept_content=["json"],
        broker_channel_error_retry=True,  # A failover answers UNBLOCKED and then READONLY.
        # Declaring a queue is a write, which a full Redis refuses. A list needs no declaring.
        task_queues=[Queue(WAKEUPS, routing_key=WAKEUPS, no_declare=True)],  # type: ignore[no-untyped-call]
        task_default_queue=WAKEUPS,
        task_ignore_result=True,
        task_time_limit=HARD_TIME_LIMIT_S,
        worker_consumer=ReconnectingConsumer,
        worker_disable_prefetch=True,
        worker_enable_prefetch_count_reduction=False,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=True,  # Touches only acks_late tasks.
        worker_proc_alive_timeout=60,
    )
    app.steps["consumer"].add(Heartbeat)
    return app


def _drop_celery_variables() -> None:
    """They are another application's, and Celery would prefer them to our configuration."""
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]
        log.info("variable ignored", extra={"variable": name})


def _hand_back(store: WorkerStore) -> None:
    with suppress(StoreUnavailable):  # Then the leases run out instead.
        for job in store.hand_back():
            log.info("job handed back", extra={"job": job})


def _drain(store: WorkerStore, stopping: threading.Event, grace_s: float) -> None:
    """Once told to stop, give running solves `grace_s` to finish, then hand them back."""
    stopping.wait()
    end = time.monotonic() + grace_s
    with suppress(StoreUnavailable):
        store.check_out()
    time.sleep(max(end - time.monotonic(), 0))
    _hand_back(store)
    time.sleep(max(end + EXIT_WITHIN_S - time.monotonic(), 0))
    os._exit(1)


def run_worker(
    url: str, *, processes: int, lease_s: float, grace_s: float, cache_bytes: int
) -> int:
    """Solve jobs until SIGTERM or SIGINT. Returns the exit status."""
    _drop_celery_variables()
    log.info("loading the solver")
    load_kernels()
    gc.freeze()  # Keeps the collector from copying, and walking, what the pool inherits.

    name = f"{socket.gethostname()}-{secrets.token_hex(4)}"
    store = WorkerStore(url, name, lease_s)
    stopping = threading.Event()
    threading.Thread(target=_drain, args=(store, stopping, grace_s), daemon=True).start()
    signals.worker_shutting_down.connect(lambda **_: stopping.set(), weak=False)
    signals.setup_logging.connect(lambda **_: None, weak=False)  # Ours is in place.
    worker = celery_app(url, name, lease_s, cache_bytes).Worker(
        hostname=name,
        pool=TolerantPool,
        concurrency=processes,
        quiet=True,
        redirect_stdouts=False,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    worker.start()
    with suppress(StoreUnavailable):
        store.check_out()
    _hand_back(store)
    return 0 if stopping.is_set() else 1
