"""A Celery prefork worker that says when it is consuming, sweeps, and leaves cleanly."""

import gc
import logging
import os
import secrets
import socket
import threading
import time
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import psutil
from celery import Celery, bootsteps, signals
from celery.worker.consumer import Consumer
from celery.worker.state import maybe_shutdown
from redis.connection import parse_url

from workers.errors import StoreUnavailable
from workers.kernels import load_kernels
from workers.scripts import WAKEUPS
from workers.worker_store import PATIENCE_S, WorkerStore

log = logging.getLogger(__name__)

BEAT_EVERY_S = 1.0
BUSY_CPU_S = 0.025  # in one beat; an idle process uses less
FROZEN_FOR_S = 10.0
HARD_TIME_LIMIT_S = 900  # Behind the solver's deadline and the runner's own watch.
EXIT_WITHIN_S = 4.0


def broker_settings(url: str) -> dict[str, Any]:
    """A redis-py URL in Celery's terms."""
    options = parse_url(url)  # type: ignore[no-untyped-call]
    parts = urlsplit(url)
    settings: dict[str, Any] = {"broker_url": f"{parts.scheme}://{parts.netloc}"}
    database = options.get("db", 0)
    if parts.scheme == "unix":
        query = f"?virtual_host={database}" if database else ""
        settings["broker_url"] = f"redis+socket://{parts.netloc}{parts.path}{query}"
    else:
        settings["broker_url"] += f"/{database}"
    if parts.scheme == "rediss":
        # Left to itself, kombu would accept any certificate.
        tls = {name: value for name, value in options.items() if name.startswith("ssl_")}
        settings["broker_use_ssl"] = {"ssl_cert_reqs": "required"} | tls
    return settings


class PromptConsumer(Consumer):  # type: ignore[misc]
    def ensure_connected(self, conn: Any) -> Any:
        """Try again every second: Celery's own pauses grow to half a minute."""

        def report(error: Exception, _pause: float) -> None:
            log.warning("cannot reach Redis", extra={"cause": str(error)})

        conn.ensure_connection(report, interval_start=1, interval_step=0, callback=maybe_shutdown)
        self.first_connection_attempt = False
        return conn


class Heartbeat(bootsteps.StartStopStep):  # type: ignore[misc]
    """Beats in the consumer's own loop, so a worker counts as ready only while it consumes."""

    requires = ("celery.worker.consumer.tasks:Tasks",)

    def __init__(self, consumer: Consumer, **_: object) -> None:
        self._desk = WorkerStore(*consumer.app.conf.underlay_desk)
        self._timer: Any = None
        self._cpu_s: dict[int, float] = {}
        self._frozen_since: dict[int, float] = {}

    def start(self, consumer: Consumer) -> None:
        self._timer = consumer.timer.call_repeatedly(BEAT_EVERY_S, self._beat, (consumer,))
        self._beat(consumer)
        log.info("worker consuming", extra={"worker": self._desk.worker})

    def stop(self, consumer: Consumer) -> None:
        if self._timer is not None:
            self._timer.cancel()

    def _computing(self, pids: list[int]) -> list[int]:
        """A process cannot renew its own lease from inside a call that holds the GIL."""
        before, self._cpu_s = self._cpu_s, {}
        for pid in pids:
            with suppress(psutil.Error):
                self._cpu_s[pid] = sum(psutil.Process(pid).cpu_times()[:2])
        return [pid for pid, now in self._cpu_s.items() if now > before.get(pid, now) + BUSY_CPU_S]

    def _end_frozen(self, pids: list[int]) -> None:
        """A stopped process would hold its slot for ever. Celery replaces a dead one."""
        before, self._frozen_since, now = self._frozen_since, {}, time.monotonic()
        for pid in pids:
            with suppress(psutil.Error):
                if (solver := psutil.Process(pid)).status() == psutil.STATUS_STOPPED:
                    self._frozen_since[pid] = before.get(pid, now)
                    if now - self._frozen_since[pid] > FROZEN_FOR_S:
                        log.warning("solver is frozen, ending its process", extra={"solver": pid})
                        solver.kill()

    def _beat(self, consumer: Consumer) -> None:
        pids = consumer.pool.info["processes"]
        self._end_frozen(pids)
        try:
            self._desk.check_in(self._computing(pids))
            for job in self._desk.sweep():
                log.warning("lease ran out", extra={"job": job})
        except StoreUnavailable as error:
            log.warning("cannot check in", extra={"cause": str(error)})


def celery_app(url: str, worker: str, lease_s: float, cache_bytes: int) -> Celery:
    app = Celery("underlay", include=["workers.tasks"])
    app.conf.update(
        broker_settings(url),
        underlay_desk=(url, worker, lease_s),
        underlay_cache_bytes=cache_bytes,
        broker_transport_options={
            "ack_emulation": False,  # Leases recover jobs; acknowledgements would only cost fsyncs.
            "socket_timeout": PATIENCE_S,
            "socket_connect_timeout": PATIENCE_S,
            "health_check_interval": 5,
        },
        accept_content=["json"],
        task_default_queue=WAKEUPS,
        task_ignore_result=True,
        task_time_limit=HARD_TIME_LIMIT_S,
        worker_consumer=PromptConsumer,
        worker_disable_prefetch=True,
        worker_enable_prefetch_count_reduction=False,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=True,  # Touches only acks_late tasks.
        worker_proc_alive_timeout=60,
    )
    app.steps["consumer"].add(Heartbeat)
    return app


def _hand_back(desk: WorkerStore) -> None:
    with suppress(StoreUnavailable):  # Then the leases run out instead.
        for job in desk.hand_back():
            log.info("job handed back", extra={"job": job})


def _drain(desk: WorkerStore, stopping: threading.Event, grace_s: float) -> None:
    """Once told to stop, give running solves `grace_s` to finish, then hand them back."""
    stopping.wait()
    end = time.monotonic() + grace_s
    with suppress(StoreUnavailable):
        desk.check_out()
    time.sleep(max(end - time.monotonic(), 0))
    _hand_back(desk)
    time.sleep(max(end + EXIT_WITHIN_S - time.monotonic(), 0))
    os._exit(1)


def run_worker(
    url: str, *, processes: int, lease_s: float, grace_s: float, cache_bytes: int
) -> int:
    """Solve jobs until SIGTERM or SIGINT. Returns the exit status."""
    log.info("loading the solver, which is compiled on first use (a minute or two)")
    load_kernels()
    gc.freeze()  # Keeps the collector from copying, and walking, what the pool inherits.

    name = f"{socket.gethostname()}-{secrets.token_hex(4)}"
    desk = WorkerStore(url, name, lease_s)
    stopping = threading.Event()
    threading.Thread(target=_drain, args=(desk, stopping, grace_s), daemon=True).start()
    signals.worker_shutting_down.connect(lambda **_: stopping.set(), weak=False)
    signals.setup_logging.connect(lambda **_: None, weak=False)  # Ours is in place.
    worker = celery_app(url, name, lease_s, cache_bytes).Worker(
        hostname=name,
        pool="prefork",
        concurrency=processes,
        quiet=True,
        redirect_stdouts=False,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    worker.start()
    with suppress(StoreUnavailable):
        desk.check_out()
    _hand_back(desk)
    return 0 if stopping.is_set() else 1
