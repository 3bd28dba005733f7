"""One solver process: it claims a job, keeps the lease alive while it solves, and reports."""

import logging
import math
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from underlay.errors import SolveCancelled, UnderlayError
from underlay.model.kernels.compilation import uncompiled_if_sooner, working_time
from underlay.network.checked_request import CheckedRequest
from underlay.pipeline.build_result import result_json
from underlay.pipeline.history_item import history_item
from underlay.pipeline.solving import solve_once, solve_version
from workers.errors import StoreUnavailable
from workers.network_cache import VersionCache, rebuilt
from workers.worker_store import Failure, Lease, Success, WorkerStore

log = logging.getLogger(__name__)

T = TypeVar("T")
RENEW_EVERY_S = 0.25
STOP_WITHIN_S = 2.0  # for a solve whose lease is lost, before its process is ended
OVERRUN_S = 60.0  # past a request's time limit, before its job is failed
INSIST_FOR_S = 60.0  # on fetching a request or storing an outcome, while Redis is busy or away
LINGER_S = 0.5  # for the next job, before the process goes back to Celery
SHIFT_S = 60.0  # after which a Celery task takes no further job, since the task has a time limit


@dataclass
class Attempt:
    """One run of a job, as the solving thread and the lease thread share it."""

    lease: Lease
    overrun_at: float = math.inf  # by `working_time`, which leaves out waiting for the compiler
    lost_at: float = math.inf
    started_at: float = field(default_factory=time.monotonic)

    def lost(self) -> bool:
        return self.lost_at < math.inf

    def log(self, level: int, event: str, **fields: object) -> None:
        log.log(level, event, extra={"job": self.lease.job, "attempt": self.lease.attempt} | fields)


def _insist(call: Callable[[], T]) -> T:
    give_up_at = time.monotonic() + INSIST_FOR_S
    while time.monotonic() < give_up_at:
        with suppress(StoreUnavailable):
            return call()
        time.sleep(RENEW_EVERY_S)
    return call()


class Runner:
    def __init__(self, store: WorkerStore, cache_bytes: int) -> None:
        self._store, self._recent = store, VersionCache(cache_bytes)
        self._attempt: Attempt | None = None
        self._ending_attempt = threading.Lock()
        threading.Thread(target=self._keep_leases, name="lease", daemon=True).start()

    def work(self) -> None:
        """Run the next job in line, and then any that follow closely, which so bypass Celery."""
        shift_ends_at = time.monotonic() + SHIFT_S
        try:
            lease = self._store.claim()
            while lease is not None:
                self._run(lease)
                if time.monotonic() > shift_ends_at:
                    return
                lease = self._store.claim_within(LINGER_S)
        except StoreUnavailable as error:  # The sweep will send another wake-up.
            log.warning("cannot claim a job", extra={"cause": str(error)})

    def _run(self, lease: Lease) -> None:
        attempt = self._attempt = Attempt(lease)
        try:
            self._report(attempt, self._outcome(attempt))
        except SolveCancelled:
            attempt.log(logging.INFO, "job called off")
        except StoreUnavailable as error:  # The lease will run out.
            attempt.log(logging.WARNING, "job left to run again", cause=str(error))
        finally:
            with self._ending_attempt:
                self._attempt = None

    @uncompiled_if_sooner()
    def _solve(self, attempt: Attempt) -> Success:
        request, warm_start = self._fetch(attempt.lease)
        attempt.log(logging.DEBUG, "job started")
        attempt.overrun_at = working_time() + request.options.time_limit_s + OVERRUN_S
        if not attempt.lease.network:
            return Success(result_json(solve_once(request, attempt.lost)))
        result, next_start = solve_version(request, warm_start, attempt.lost)
        item_since = partial(history_item, request, result)
        return Success(result_json(result), next_start, item_since(warm_start), item_since)

    def _fetch(self, lease: Lease) -> tuple[CheckedRequest, bytes | None]:
        held = self._recent.get(lease.network) if lease.network else None
        bodies, warm_start = _insist(lambda: self._store.fetch(lease, held.job if held else None))
        if bodies is None:
            raise SolveCancelled
        held = rebuilt(lease.job, held, bodies)
        if lease.network:
            self._recent.keep(lease.network, held)
        return held.request, warm_start

    def _outcome(self, attempt: Attempt) -> Success | Failure:
        try:
            return self._solve(attempt)
        except (SolveCancelled, StoreUnavailable):
            raise
        except UnderlayError as error:
            return Failure("solver-failed", str(error))
        except MemoryError:
            return Failure("solver-failed", "The worker ran out of memory.")
        except Exception as error:
            log.exception("solve crashed", extra={"job": attempt.lease.job})
            detail = f"The solve raised {type(error).__name__}. The worker's log has the trace."
            return Failure("internal-error", detail)

    def _report(self, attempt: Attempt, outcome: Success | Failure) -> None:
        attempt.overrun_at = math.inf
        accepted = _insist(lambda: self._store.finish(attempt.lease, outcome))
        seconds = round(time.monotonic() - attempt.started_at, 4)
        if not accepted:
            attempt.log(logging.INFO, "job no longer ours")
        elif isinstance(outcome, Failure):
            attempt.log(logging.WARNING, "job failed", seconds=seconds, cause=outcome.detail)
        else:
            attempt.log(logging.INFO, "job succeeded", seconds=seconds)

    def _keep_leases(self) -> None:
        """Renew the lease and enforce the time limit, in a thread beside the solver.

        While a compiled call holds the GIL this cannot run, and the worker's check-in renews.
        """
        while True:
            time.sleep(RENEW_EVERY_S)
            attempt, now = self._attempt, time.monotonic()
            if attempt is None or now < attempt.started_at + RENEW_EVERY_S:
                continue
            if attempt.lost():
                if now > attempt.lost_at + STOP_WITHIN_S:
                    self._abandon(attempt)
                continue
            with suppress(StoreUnavailable):
                if working_time() > attempt.overrun_at:
                    detail = f"The solver was still running {OVERRUN_S:.0f} s past time_limit_s."
                    self._report(attempt, Failure("overran", detail))
                if not self._store.renew(attempt.lease):
                    attempt.lost_at = now

    def _abandon(self, attempt: Attempt) -> None:
        """Nothing interrupts a compiled call, so end the process. Celery starts another."""
        with self._ending_attempt:
            if self._attempt is attempt:
                attempt.log(logging.WARNING, "solver does not stop, ending its process")
                os._exit(1)
